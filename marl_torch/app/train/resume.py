"""The config of a resumed run: the stored one, with the few changes that leave it the same run."""

from typing import Any, cast

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, OmegaConf

from marl_torch.app import overrides
from marl_torch.app.train.origin import chosen, typed_keys
from marl_torch.errors import InputError
from marl_torch.runs.folder import RunFolder
from marl_torch.runs.settings import (
    CHANGEABLE,
    LATER_KEYS,
    flattened,
    only_in_python,
    read_settings,
    refuse_changes,
    released_values,
    require_same_run,
)


def repeated_config(folder: RunFolder, config: DictConfig) -> DictConfig:
    """The config of a job whose command is given again, by a resumed sweep or a requeue. It must be the same run."""
    stored = read_settings(folder.path)
    before = released_values() | flattened(stored)
    today = flattened(cast(dict[str, Any], OmegaConf.to_container(config, resolve=True)))
    for later in LATER_KEYS:
        # A default that has changed since the run began is no change that the user asked for.
        defaulted = later.key in today and today[later.key] == later.default and later.key not in typed_keys()
        if defaulted and before.get(later.key) == later.released:
            OmegaConf.update(config, later.key, later.released)
    require_same_run(stored, cast(dict[str, Any], OmegaConf.to_container(config, resolve=True)))
    return config


def continued_config(folder: RunFolder, typed: DictConfig) -> DictConfig:
    """The run's stored config, with the overrides on the command line that it allows."""
    settings = read_settings(folder.path)
    choices = folder.record().get("choices", {})
    if any("${" in str(value) for value in flattened(settings).values()):
        raise InputError(
            f"{folder.path / 'config.yaml'} holds a ${{...}}, which no run writes. Restore it from a copy."
        )
    if missing := [key for key in ("game", "trainer", "metrics") if not isinstance(settings.get(key), dict)]:
        raise InputError(f"{folder.path / 'config.yaml'} is damaged: it has no {missing[0]}. Restore it from a copy.")
    if parts := only_in_python(settings):
        raise InputError(
            f"This run began in Python, and the command cannot build its {', '.join(parts[:3])}. To go on, call "
            f"marl_torch.train again as before, with folder={str(folder.path)!r} and more steps."
        )
    wanted: dict[str, Any] = {}
    for override in overrides.parse(HydraConfig.get().overrides.task):
        group = overrides.key_of(override)
        if group in choices:
            refuse_changes(choices, {group: chosen(override.value())})
        else:
            key = override.package or override.key_or_group
            value = OmegaConf.select(typed, key)
            wanted |= flattened({key: OmegaConf.to_container(value) if OmegaConf.is_config(value) else value})
    refuse_changes(released_values() | flattened(settings), wanted)
    config = OmegaConf.create(settings)
    for key in wanted.keys() & set(CHANGEABLE) - {"resume"}:
        OmegaConf.update(config, key, wanted[key])
    return config
