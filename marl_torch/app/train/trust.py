"""What a stored config may call. A run folder can come from anyone, and a `_target_` can name any function."""

import importlib.util
import re
import shlex
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, OmegaConf
from torch import nn, optim

from marl_torch import games
from marl_torch.app import overrides
from marl_torch.app.build import locate
from marl_torch.errors import InputError
from marl_torch.runs.folder import is_sweep
from marl_torch.runs.settings import flattened

# An ID in PettingZoo's registry, or one of its own environment modules. Any other `game.env` could be any function.
_PUBLISHED_ENVIRONMENT = re.compile(r"\w+/\w+-v\d+|(pettingzoo\.\w+|mpe2)\.\w+_v\d+")


def refuse_foreign_code(config: DictConfig, folder: Path, builds_game: bool) -> None:
    """Allow installed torch modules and optimizers, the built-in games, and what the command line repeats."""
    typed = [override.lstrip("+") for override in HydraConfig.get().overrides.task]
    _refuse_metrics(config)
    for key, target in _targets(OmegaConf.to_container(config), ""):
        if (key.startswith("game.") and not builds_game) or f"{key}={target}" in typed:
            continue
        if key == "game._target_" and _is_built_in(config.game):
            continue
        found = locate(target) if _may_import(target, folder) else None
        if not (isinstance(found, type) and issubclass(found, nn.Module | optim.Optimizer)):
            raise InputError(
                f"The run's {key} is {target}, and a stored run may not call code by itself. "
                f"If you trust it, say so by adding {key}={target}"
            )


def _refuse_metrics(config: DictConfig) -> None:
    """An extra metric is any function, so each must be repeated."""
    typed: dict[str, Any] = {}
    for override in overrides.parse(HydraConfig.get().overrides.task):
        typed |= flattened({overrides.key_of(override): override.value()})
    stored = flattened({"extra_metrics": config.extra_metrics})
    if untyped := [f"{key}={name}" for key, name in stored.items() if typed.get(key) != name]:
        raise InputError(
            "The run has extra_metrics, and a stored run may not call code by itself. "
            f"If you trust them, say so by adding {shlex.join(untyped)}"
        )


def _is_built_in(game: DictConfig) -> bool:
    package, _, name = str(game._target_).rpartition(".")
    if package != games.__name__ or name not in games.__all__:
        return False
    if name == "from_pettingzoo":
        return _PUBLISHED_ENVIRONMENT.fullmatch(str(game.get("env"))) is not None
    return not name.startswith(("save", "from_", "to_"))


def _may_import(target: str, folder: Path) -> bool:
    """An import runs code too. So it must not be of a script, or of a file that came with the run or its sweep."""
    parts = target.split(".")
    if not all(part.isidentifier() for part in parts) or "__main__" in parts or parts[0] in sys.stdlib_module_names:
        return False
    spec = None if parts[0] == "marl_torch" else importlib.util.find_spec(parts[0])
    places = [] if spec is None else [spec.origin, *(spec.submodule_search_locations or [])]
    received = folder.parent if is_sweep(folder.parent) else folder
    # The whole name counts, since a package above the folder can reach down into it.
    return not any(Path(place).resolve().joinpath(*parts[1:]).is_relative_to(received) for place in places if place)


def _targets(node: Any, prefix: str) -> Iterator[tuple[str, str]]:
    entries = node.items() if isinstance(node, dict) else enumerate(node) if isinstance(node, list) else ()
    for key, value in entries:
        if key == "_target_":
            yield f"{prefix}{key}", str(value)
        else:
            yield from _targets(value, f"{prefix}{key}.")
