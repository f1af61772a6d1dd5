"""The config of a resumed run: the stored one, with the few changes that leave it the same run."""

import importlib.util
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, OmegaConf

from marl_torch.app import overrides
from marl_torch.app.build import locate
from marl_torch.app.run_folder import RunFolder, is_sweep
from marl_torch.app.settings import CIRCUMSTANCES, HORIZONS, flattened, read_settings
from marl_torch.errors import InputError

CHANGEABLE = (*HORIZONS, *CIRCUMSTANCES)


def require_same_run(stored: Any, wanted: Any) -> None:
    """Refuse a whole config that differs from the stored one in more than a resume may change. Both are nested."""
    before = flattened(stored)
    refuse_changes(before, dict.fromkeys(before) | flattened(wanted))


def refuse_changes(stored: Mapping[str, Any], wanted: Mapping[str, Any]) -> None:
    """Refuse any entry of `wanted` that would make another run. Both have dotted keys."""
    for key, value in wanted.items():
        if key not in stored:
            raise InputError(f"The run has no setting {key}. A resume can change only: {', '.join(CHANGEABLE[:-1])}.")
        if key not in CHANGEABLE and stored[key] != value:
            raise InputError(
                f"A resume cannot change {key}: the run has {stored[key]!r}, not {value!r}. "
                "Leave it as it was, or start a new run; start_policy=DIR starts one from this run's policy."
            )


def continued_config(folder: RunFolder, typed: DictConfig) -> DictConfig:
    """The run's stored config, with the overrides on the command line that it allows."""
    settings, choices = read_settings(folder.path), folder.record().get("choices", {})
    if any("${" in str(value) for value in flattened(settings).values()):
        raise InputError(
            f"{folder.path / 'config.yaml'} holds a ${{...}}, which no run writes. Restore it from a copy."
        )
    if missing := [key for key in ("game", "trainer", "metrics") if not isinstance(settings.get(key), dict)]:
        raise InputError(f"{folder.path / 'config.yaml'} is damaged: it has no {missing[0]}. Restore it from a copy.")
    wanted = {}
    for override in overrides.parse(HydraConfig.get().overrides.task):
        key = override.key_or_group
        if key in choices:
            refuse_changes(choices, {key: override.value()})
        else:
            value = OmegaConf.select(typed, key)
            wanted |= flattened({key: OmegaConf.to_container(value) if OmegaConf.is_config(value) else value})
    refuse_changes(flattened(settings), wanted)
    config = OmegaConf.create(settings)
    for key in wanted.keys() & set(CHANGEABLE) - {"resume"}:
        OmegaConf.update(config, key, wanted[key])
    return config


def refuse_foreign_code(config: DictConfig, folder: Path, builds_game: bool) -> None:
    """A stored config may name installed modules of torch's kind, but no function that could do something else."""
    from torch import nn, optim

    typed = [override.lstrip("+") for override in HydraConfig.get().overrides.task]
    for key, target in _targets(OmegaConf.to_container(config), ""):
        if (key.startswith("game.") and not builds_game) or f"{key}={target}" in typed:
            continue
        if _may_import(target, folder):
            found = locate(target)
            if isinstance(found, type) and issubclass(found, nn.Module | optim.Optimizer):
                continue
            if key == "game._target_" and found.__module__.startswith("marl_torch.games.") and _makes_game(target):
                continue
        raise InputError(
            f"The run's {key} is {target}, and a stored run may not call code by itself. "
            f"If you trust it, say so by adding {key}={target}"
        )


def _may_import(target: str, folder: Path) -> bool:
    """An import runs code too. So it must not be of a script, or of a file that came with the run or its sweep."""
    parts = target.split(".")
    if not all(part.isidentifier() for part in parts) or "__main__" in parts or parts[0] in sys.stdlib_module_names:
        return False
    spec = None if parts[0] == "marl_torch" else importlib.util.find_spec(parts[0])
    places = [] if spec is None else [spec.origin, *(spec.submodule_search_locations or [])]
    received = folder.parent if is_sweep(folder.parent) else folder
    # A namespace package may reach down into the folder from above it.
    places += [Path(place, *parts[1:]) for place in places if place]
    return not any(Path(place).resolve().is_relative_to(received) for place in places if place)


def _makes_game(target: str) -> bool:
    from marl_torch import games

    name = target.rpartition(".")[2]
    return name in games.__all__ and not name.startswith(("save", "from_"))


def _targets(node: Any, prefix: str) -> Iterator[tuple[str, str]]:
    entries = node.items() if isinstance(node, dict) else enumerate(node) if isinstance(node, list) else ()
    for key, value in entries:
        if key == "_target_":
            yield f"{prefix}{key}", str(value)
        else:
            yield from _targets(value, f"{prefix}{key}.")
