"""A run's settings under dotted keys, and which of them make it the run that it is."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from marl_torch.errors import InputError

HORIZONS = ("trainer.steps", "trainer.episodes")
# These say how a run is carried out, and not what it computes.
CIRCUMSTANCES = ("threads", "device", "checkpoint_seconds", "objective", "resume")


def flattened(settings: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested settings under dotted keys."""
    flat: dict[str, Any] = {}
    for key, value in settings.items():
        flat |= flattened(value, f"{prefix}{key}.") if isinstance(value, Mapping) else {f"{prefix}{key}": value}
    return flat


def read_settings(folder: Path) -> dict[str, Any]:
    """The content of a run's `config.yaml`, as plain data."""
    path = folder / "config.yaml"
    try:
        settings = yaml.load(path.read_bytes(), getattr(yaml, "CSafeLoader", yaml.SafeLoader))
    except yaml.YAMLError as error:
        raise InputError(f"{path} is damaged ({' '.join(str(error).split())}). Restore it from a copy.") from None
    if not isinstance(settings, dict):
        raise InputError(f"{path} is damaged: it holds no settings. Restore it from a copy.")
    return settings
