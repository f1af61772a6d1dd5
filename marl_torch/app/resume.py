"""The config of a resumed run: the stored one, with the few changes that leave it the same run."""

import importlib.util
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, OmegaConf

from marl_torch.app import overrides
from marl_torch.app.build import locate
from marl_torch.app.run_folder import RunFolder
from marl_torch.errors import InputError

CHANGEABLE = ("trainer.steps", "trainer.episodes", "threads", "device", "checkpoint_seconds", "objective", "resume")


def flattened(settings: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested settings under dotted keys."""
    flat = {}
    for key, value in settings.items():
        flat |= flattened(value, f"{prefix}{key}.") if isinstance(value, Mapping) else {f"{prefix}{key}": value}
    return flat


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
    settings, choices = folder.settings(), folder.record().get("choices", {})
    if any("${" in str(value) for value in flattened(settings).values()):
        raise InputError(f"{folder.path / 'config.yaml'} is not a resolved config: its run never started. Run it anew.")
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

    typed = " ".join(HydraConfig.get().overrides.task)
    for key, target in _targets(OmegaConf.to_container(config), ""):
        if (key.startswith("game.") and not builds_game) or f"{key}={target}" in typed:
            continue
        spec = importlib.util.find_spec(target.partition(".")[0]) if target[:1].isidentifier() else None
        places = [] if spec is None else [spec.origin or "", *(spec.submodule_search_locations or [])]
        if not any(Path(place).resolve().is_relative_to(folder) for place in places if place):
            found = locate(target)
            if isinstance(found, type) and issubclass(found, nn.Module | optim.Optimizer):
                continue
            if key == "game._target_" and found.__module__.startswith("marl_torch.games.") and _makes_game(target):
                continue
        raise InputError(
            f"The run's {key} is {target}, and a stored run may not call code by itself. "
            f"If you trust it, say so by adding {key}={target}"
        )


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
