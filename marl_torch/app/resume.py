"""The config of a resumed run: the stored one, with the few changes that leave it the same run."""

from collections.abc import Mapping
from typing import Any

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, OmegaConf

from marl_torch.app import overrides
from marl_torch.app.run_folder import RunFolder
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
    wanted: dict[str, Any] = {}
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
