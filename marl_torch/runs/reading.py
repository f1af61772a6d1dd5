"""Finding run folders, and reading whatever each of them holds."""

import csv
import json
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from marl_torch.errors import InputError
from marl_torch.runs.settings import HORIZONS, flattened, read_settings
from marl_torch.runs.summary import read_json


@dataclass(frozen=True)
class StoredRun:
    """One run folder.

    Attributes:
        name: Its path below the folder that was searched.
        path: Where it is.
        status: "finished", "unfinished" (running, stopped or killed), "failed" or "unreadable".
        error: Why it failed, or cannot be read.
        record: The content of `run.json`.
        settings: The option of each config group, then every setting under its dotted key.
        curves: The content of `metrics.csv`.
        notes: For a tag that is undefined, approximate or about only some players, why.
    """

    name: str
    path: Path
    status: str
    error: str | None = None
    record: dict[str, Any] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)
    curves: pd.DataFrame = field(default_factory=pd.DataFrame)
    notes: dict[str, str] = field(default_factory=dict)

    def approximates(self, tag: str) -> bool:
        """Whether the run's values of this tag are not exact."""
        return "approximate" in self.notes.get(tag, "") or "upper bound" in self.notes.get(tag, "")

    def covers_some_players(self, tag: str) -> bool:
        """Whether the run's values of this tag leave out players of its lineup."""
        return self.notes.get(tag, "").startswith("covers only the players")


def read_runs(folder: Path) -> list[StoredRun]:
    """The runs at any depth under a folder, with job 10 after job 9. One that cannot be read costs no other."""
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Name the folder of a run or of a sweep, such as outputs.")
    # The second pattern also finds runs that were gathered with symbolic links.
    paths = sorted(
        {record.parent for glob in ("**/run.json", "*/**/run.json") for record in folder.glob(glob)}, key=_order
    )
    if not paths:
        raise InputError(f"{folder} holds no run: there is no run.json under it. Name a folder that train wrote.")
    runs = []
    for path in paths:
        name = folder.resolve().name if path == folder else path.relative_to(folder).as_posix()
        try:
            runs.append(_read_run(name, path))
        except (InputError, OSError) as error:
            runs.append(StoredRun(name, path, "unreadable", str(error)))
    _tell_inputs_apart(runs)
    _name_common_players(runs)
    return runs


def read_seconds(run: StoredRun) -> dict[int, float]:
    """The seconds of play and learning until each logged round; none if the run did not keep them."""
    path = run.path / "seconds.csv"
    if not path.exists():
        return {}
    try:
        _, *rows = csv.reader(path.read_text("utf-8-sig").splitlines())
        return {int(done): float(seconds or "nan") for done, seconds in rows}
    except (ValueError, csv.Error) as error:
        raise InputError(f"{path} is damaged ({error}). A resume of the run writes it again.") from None


def _order(path: Path) -> list[str]:
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", str(path))]


def _read_run(name: str, path: Path) -> StoredRun:
    record = read_json(path / "run.json")
    settings = {key: _cell(key, value) for key, value in flattened(read_settings(path)).items()}
    if settings.get("trainer.batch") == 1 and not _has_networks(settings):
        settings["trainer.batch"] = "auto"  # To tables they are the same, and a run from before that key has 1.
    status = record.get("status") if record.get("status") in ("finished", "failed") else "unfinished"
    summary = read_json(path / "summary.json") if (path / "summary.json").exists() else {}
    curves = _read_curves(path / "metrics.csv") if (path / "metrics.csv").exists() else _last_row(record, summary)
    if status == "finished" and (curves.empty or curves["step"].max() != record.get("horizon")):
        raise InputError(f"{path / 'metrics.csv'} stops short of the run's end. A resume of the run writes it again.")
    if settings.get("replicas") is not None and len(curves) % settings["replicas"]:
        raise InputError(f"{path / 'metrics.csv'} lacks rows. A resume of the run writes it again.")
    choices = {group: _cell(group, option) for group, option in record.get("choices", {}).items()}
    return StoredRun(
        name, path, str(status), record.get("error"), record, choices | settings, curves, summary.get("notes", {})
    )


def _has_networks(settings: dict[str, Any]) -> bool:
    """Whether any part has a network, or is a user's own and so may have one."""
    parts = {key: str(value) for key, value in settings.items() if key.endswith("_target_") and key != "game._target_"}
    return any(key.endswith(".network._target_") or not name.startswith("marl_torch.") for key, name in parts.items())


def _cell(key: str, value: Any) -> Any:
    if isinstance(value, list):
        return json.dumps(value, ensure_ascii=False, default=str)
    return int(value) if key in HORIZONS and isinstance(value, float) and value.is_integer() else value


def _read_curves(path: Path) -> pd.DataFrame:
    try:
        content = path.read_text("utf-8-sig")
        if not content.endswith("\n"):
            raise ValueError("its last line is cut off")
        header, *rows = csv.reader(content.splitlines())
        # Python's own float gives back every bit, which pandas' parser does not in all its versions.
        numbers = np.array([[float(cell or "nan") for cell in row] for row in rows]).reshape(len(rows), len(header))
        return pd.DataFrame(numbers, columns=header).astype({"step": "int64", "replica": "int64"})
    except (ValueError, KeyError, csv.Error) as error:
        raise InputError(f"{path} is damaged ({error}). A resume of the run writes it again.") from None


def _last_row(record: dict[str, Any], summary: dict[str, Any]) -> pd.DataFrame:
    """What is left of the curves where only the summary was kept."""
    finals = pd.DataFrame(summary.get("metrics", {}), dtype=float)
    return finals.assign(step=summary.get(record.get("unit", "steps")), replica=finals.index)


def _name_common_players(runs: list[StoredRun]) -> None:
    """Where some runs give a player a learner of her own, say of the others that they give her none."""
    groups = {key for run in runs for key in run.settings if key.startswith("learner@")}
    for run in runs:
        if run.settings:
            run.settings.update(dict.fromkeys(sorted(groups - run.settings.keys())))


def _tell_inputs_apart(runs: list[StoredRun]) -> None:
    """Add a setting for the content of a game's or a policy's file, where one path stood for several."""
    for name in sorted({name for run in runs for name in run.record.get("digests", {})}):
        key = "game.path" if name == "game" else name
        users = [run for run in runs if run.settings.get(key) is not None and name in run.record.get("digests", {})]
        digests: dict[tuple[Any, ...], set[str]] = {}
        for run in users:
            source = tuple(value for own, value in run.settings.items() if name in (own, own.partition(".")[0]))
            digests.setdefault(source, set()).add(run.record["digests"][name])
        if any(len(found) > 1 for found in digests.values()):
            for run in users:
                run.settings[f"{name}.digest"] = run.record["digests"][name][:8]
