"""What Hydra knows of the job at hand, in the terms of `run.json`."""

import json
import re
import shlex
from importlib import resources
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from omegaconf import OmegaConf

from marl_torch.runs.provenance import Origin
from marl_torch.runs.settings import flattened, read_settings
from marl_torch.runs.summary import read_json


def this_job() -> Origin:
    """How the job at hand was asked for."""
    job = HydraConfig.get()
    folders = [source.path for source in job.runtime.config_sources if source.provider == "command-line"]
    program = ["marl-torch", "train", *(f"--config-dir={folder}" for folder in folders)]
    overrides = [override for override in job.overrides.task if not override.startswith("resume=")]
    return Origin(
        command=shlex.join([*program, *overrides]),
        resume_command=shlex.join([*program, *job.overrides.task]),
        overrides=overrides,
        choices={group: chosen(name) for group, name in job.runtime.choices.items() if not group.startswith("hydra")},
    )


def chosen(option: Any) -> Any:
    """A config group's option, or None for the one that stands for none."""
    return None if option == "null" else option


def typed_keys() -> list[str]:
    """The keys and groups that the job's overrides name."""
    return [override.lstrip("+").partition("=")[0] for override in HydraConfig.get().overrides.task]


def game_arguments(folder: Path) -> str:
    """What gives another command the game of a run: its option, and the settings that differ from that option's."""
    record = read_json(folder / "run.json")
    option = record.get("choices", {}).get("game")
    file = resources.files("marl_torch.conf") / "game" / f"{option}.yaml"
    preset: Any = OmegaConf.to_container(OmegaConf.create(file.read_text("utf-8"))) if file.is_file() else {}
    defaults = flattened(preset)
    words = [word for word in shlex.split(record.get("command") or "") if word.startswith("--config-dir=")]
    words.append(f"game={option}")
    for key, value in flattened(read_settings(folder)["game"]).items():
        if key not in defaults or defaults[key] != value:
            words.append(f"{'++' * (key not in defaults)}game.{key}={_as_typed(value)}")
    return shlex.join(words)


def _as_typed(value: object) -> str:
    if isinstance(value, str) and re.fullmatch(r"(?!null$|true$|false$)[A-Za-z_/][\w./-]*", value, re.ASCII):
        return value
    return json.dumps(value, ensure_ascii=False, separators=(",", ":"))
