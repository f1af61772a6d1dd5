"""What `solve` and `evaluate` share: the request, the findings, and the output folder."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml
from omegaconf import DictConfig, OmegaConf

from marl_torch import _checks
from marl_torch._arrays import write_arrays
from marl_torch.app.build import build_game
from marl_torch.errors import InputError
from marl_torch.games import Game
from marl_torch.games.policies import name_arrays
from marl_torch.metrics import Smoothness
from marl_torch.runs.library.digests import game_digest
from marl_torch.runs.summary import FORMAT, read_json, write_summary

_OWN_FIGURES = ("region.png", "region.pdf", "deviation.png", "deviation.pdf")
_OWN_FILES = ("summary.json", "solution.npz", "unconverged.npz", "evaluation.npz", *_OWN_FIGURES)


@dataclass(frozen=True)
class Request:
    """The game and the settings that every solver and evaluation takes."""

    game: Game
    config: DictConfig
    folder: Path
    smoothness: Smoothness | None
    rows: int

    def warn_of_another_game(self, folder: Path) -> None:
        """Warn if an input's folder was made for another game. Equal shapes would hide the mistake."""
        try:
            stored = dict(yaml.safe_load((folder / "config.yaml").read_bytes())["game"])
        except (OSError, yaml.YAMLError, TypeError, KeyError, ValueError):
            return
        if "digest" in stored:  # The game was built in Python.
            if stored["digest"] != game_digest(self.game):
                warnings.warn(f"{folder} was made with another game than this command has.", stacklevel=2)
            return
        current: Any = OmegaConf.to_container(self.config.game, resolve=True)
        if differing := [key for key in stored if key in current and stored[key] != current[key]]:
            key = differing[0]
            warnings.warn(
                f"{folder} was made with game.{key}={stored[key]}, and this command has game.{key}={current[key]}. "
                "If that is not meant, repeat the game's settings here.",
                stacklevel=2,
            )


@dataclass(frozen=True)
class Findings:
    """A command's results.

    Attributes:
        sections: Paragraphs and tables to print.
        metrics: For `summary.json`: each tag has a value for each policy.
        arrays: For the `.npz` file.
        facts: Further entries of `summary.json`.
        answer: The paragraphs in plain words that the command ends with.
    """

    sections: list[str]
    metrics: Mapping[str, list[float | None]]
    arrays: Mapping[str, Any]
    facts: Mapping[str, Any] = field(default_factory=dict)
    answer: list[str] = field(default_factory=list)

    def __add__(self, other: "Findings") -> "Findings":
        return Findings(
            [*self.sections, *other.sections],
            {**self.metrics, **other.metrics},
            {**self.arrays, **other.arrays},
            {**self.facts, **other.facts},
            [*self.answer, *other.answer],
        )


def read_request(command: str, config: DictConfig, folder: Path) -> Request:
    """Check the shared settings and the output folder, and build the game."""
    summary = folder / "summary.json"
    if (folder / "metrics.csv").exists() or (summary.exists() and read_json(summary).get("command") != command):
        raise InputError(f"{folder} holds another command's results, which {command} would overwrite. Choose another.")
    rows = _checks.whole("rows", config.rows)
    pair = config.smoothness
    if pair is not None and not (OmegaConf.is_list(pair) and len(pair) == 2):
        raise InputError(f"smoothness is {pair!r}. Give λ and ν as a list, such as 'smoothness=[0.5,1]', or null.")
    smoothness = None if pair is None else Smoothness(*pair)
    return Request(build_game(config), config, folder, smoothness, rows)


def publish(command: str, request: Request, findings: Findings, seconds: float, name: str) -> None:
    """Write the findings, with the arrays as `name`, and print them."""
    folder = request.folder
    folder.mkdir(parents=True, exist_ok=True)
    # An earlier result must not pass for this one's.
    for stale in set(_OWN_FILES) - set(findings.facts.get("figures", ())):
        (folder / stale).unlink(missing_ok=True)
    (folder / "config.yaml").write_text(OmegaConf.to_yaml(request.config, resolve=True), encoding="utf-8")
    write_arrays(folder / name, {"format": FORMAT, **findings.arrays, **name_arrays(request.game)})
    write_summary(folder, seconds, findings.metrics, engine=None, steps=None, command=command, **findings.facts)
    written = ", ".join([name, *findings.facts.get("figures", ()), "summary.json"])
    print("\n\n".join([*findings.sections, *findings.answer, f"Wrote {written} in {folder}"]))
