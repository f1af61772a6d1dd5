"""The pictures of `Result.plot` for a few runs of a report, drawn from their folders."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from marl_torch import games
from marl_torch._arrays import read_arrays
from marl_torch.errors import InputError
from marl_torch.games.names import Names
from marl_torch.runs.plots import figures, panels
from marl_torch.runs.plots.results import DRAW
from marl_torch.runs.plots.subject import PathOfPlay, Subject
from marl_torch.runs.reading import StoredRun
from marl_torch.runs.report.curves import Drawn
from marl_torch.runs.report.policies import stored_names
from marl_torch.runs.settings import read_settings

_HEADINGS = {"policy": "Policy", "values": "Values", "shares": "Long-run shares", "path": "Path of play"}
# A report does not wait for a larger game to be built and solved.
_MOST_STATES = 10_000
_UNREADABLE = (InputError, OSError, KeyError, IndexError, ValueError, TypeError)


@dataclass(frozen=True)
class Portrait:
    """One run's pictures, and why some are missing."""

    name: str
    figures: list[Drawn]
    remarks: list[str]


def portray(folder: Path, run: StoredRun, kinds: Sequence[str], prefix: str) -> Portrait:
    """Save each kind of picture that the run allows, as `prefix` plus the kind."""
    drawn, remarks = [], []
    try:
        subject = _subject(run)
    except _UNREADABLE as error:
        return Portrait(run.name, [], [f"The policy cannot be read: {error}"])
    if subject.game is None and {"values", "shares"} & set(kinds):
        kinds = [kind for kind in kinds if kind not in ("values", "shares")]
        remarks.append(
            f"Values and shares need a game of at most {_MOST_STATES:,} states that is built in or stored in the run's "
            "folder. For any other with a model, use Result.plot in Python."
        )
    folder.mkdir(exist_ok=True)
    for kind in kinds:
        path = folder / f"{prefix}{kind}"
        try:
            with figures.drawing(path) as figure:
                panels.fill(figure, [DRAW[kind](subject)])
        except _UNREADABLE as error:
            remarks.append(f"{_HEADINGS[kind]}: {str(error).partition(' Plot ')[0]}")
        else:
            drawn.append(Drawn(_HEADINGS[kind], path, figure.get_figwidth(), []))
    return Portrait(run.name, drawn, remarks)


def _subject(run: StoredRun) -> Subject:
    policy = read_arrays(run.path / "policy.npz")
    labels = stored_names(run, policy)
    actions = tuple(tuple(str(action) for action in own if action != "") for own in labels["actions"])
    names = Names(tuple(map(str, labels["states"])), tuple(map(str, labels["players"])), actions)
    snapshots, regrets = (
        read_arrays(path) if path.exists() else {} for path in (run.path / "snapshots.npz", run.path / "regrets.npz")
    )
    kinds = ("target", "average") if snapshots else ()
    return Subject(
        names=names,
        game=_game(run, names) if len(names.states) <= _MOST_STATES else None,
        which="target",
        profiles=policy["target"],
        replica=0,
        unit=run.record["unit"],
        paths={kind: PathOfPlay(snapshots["steps"], np.asarray(snapshots[kind][:, 0])) for kind in kinds},
        standing=policy.get("states"),
        visits=regrets.get("visits"),
    )


def _game(run: StoredRun, names: Names) -> games.Game | None:
    """The stored game, or one of our catalogue built again. Nothing else that a folder names is ever called."""
    settings = dict(read_settings(run.path).get("game") or {})
    package, _, name = str(settings.pop("_target_", "")).rpartition(".")
    build = getattr(games, name) if package == games.__name__ and name in games.__all__ else None
    try:
        if (run.path / "game.npz").exists():
            game: games.Game = games.load_game(run.path / "game.npz")
        elif build and getattr(build, "__module__", "").startswith(f"{games.__name__}.catalog."):
            game = build(**settings)
        else:
            return None
    except _UNREADABLE:
        return None
    return game if game.names == names else None
