"""A game as the arguments of a command, for the next step that another command suggests."""

import json
import re
import shlex
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from typing import Any

from omegaconf import DictConfig, OmegaConf

from marl_torch.app.train.origin import this_job
from marl_torch.runs.folder import began_in_python
from marl_torch.runs.settings import flattened, read_settings
from marl_torch.runs.summary import read_json

_PLAIN_TEXT = re.compile(r"(?!(null|true|false|inf|nan)$)[a-z_/][\w./-]*", re.ASCII | re.IGNORECASE)


def of_job(config: DictConfig) -> str:
    """The game of the command at hand."""
    job = this_job()
    settings: Any = OmegaConf.to_container(config.game, resolve=True)
    return _arguments(job.command, job.choices, settings)


def of_run(folder: Path) -> str:
    """The game of a stored run, which a resume does not repeat."""
    if began_in_python(folder):
        return ""  # No setting names its game, and `evaluate` takes the folder's copy.
    record = read_json(folder / "run.json")
    return _arguments(record.get("command") or "", record.get("choices", {}), read_settings(folder)["game"])


def _arguments(command: str, choices: Mapping[str, str | None], settings: dict[str, Any]) -> str:
    """The game's option, and the settings that differ from those of the built-in option."""
    option = choices.get("game")
    file = resources.files("marl_torch.conf") / "game" / f"{option}.yaml"
    preset: Any = OmegaConf.to_container(OmegaConf.create(file.read_text("utf-8"))) if file.is_file() else {}
    defaults = flattened(preset)
    words = [word for word in shlex.split(command) if word.startswith("--config-dir=")] + [f"game={option}"]
    for key, value in flattened(settings).items():
        if key not in defaults or defaults[key] != value:
            words.append(f"{'++' * (key not in defaults)}game.{key}={_as_typed(value)}")
    return shlex.join(words)


def _as_typed(value: object) -> str:
    if isinstance(value, str) and _PLAIN_TEXT.fullmatch(value):
        return value
    return json.dumps(value, ensure_ascii=False, separators=(",", ":"))
