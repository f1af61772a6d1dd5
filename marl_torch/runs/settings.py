"""A run's settings under dotted keys, and which of them make it the run that it is."""

import copy
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from marl_torch.errors import InputError

HORIZONS = ("trainer.steps", "trainer.episodes")
# These say how a run is carried out, and not what it computes.
CIRCUMSTANCES = ("threads", "device", "checkpoint_seconds", "objective", "resume")
CHANGEABLE = (*HORIZONS, "engine", *CIRCUMSTANCES)
# Only `marl_torch.train` writes these keys. One marks a node that no config can build. The other stands in the place
# of a player's learner, and gives an earlier player who shares it.
ONLY_IN_PYTHON = "_python_"
LIKE = "_like_"


@dataclass(frozen=True)
class LaterKey:
    """A setting that came after the first release, so that a stored or copied config may lack it.

    Attributes:
        key: Its dotted name.
        released: The value that means what was done before there was such a key.
        default: The value that `conf` gives it today.
        targets: For a key in a config group, the `_target_` of each option that has it; none if all have it.
    """

    key: str
    released: Any
    default: Any
    targets: tuple[str, ...] = ()


_TRAINERS = tuple(f"marl_torch.trainers.{kind}Trainer" for kind in ("Continuing", "Episodic", "QLearning"))
_LOGIT = ("marl_torch.games.logit_pricing",)
_Q_LEARNING = {
    **dict.fromkeys(("init_range", "init_values", "temperature")),
    **dict.fromkeys(("rematch", "synchronous", "own_turns"), False),
    "temperature_rate": 0.0,
}
LATER_KEYS = [
    LaterKey("learner", released=None, default=None),
    LaterKey("players", released={}, default={}),
    LaterKey("extra_metrics", released={}, default={}),
    LaterKey("metrics.tolerance", released=0.01, default=0.01),
    LaterKey("trainer.patience", released=None, default=None, targets=("marl_torch.trainers.ContinuingTrainer",)),
    LaterKey("trainer.batch", released=1, default="auto", targets=_TRAINERS),
    LaterKey("game.price_range", released=None, default=None, targets=_LOGIT),
    LaterKey("game.moves", released="simultaneous", default="simultaneous", targets=_LOGIT),
    LaterKey("game.shocks", released=None, default=None, targets=_LOGIT),
    LaterKey("game.shock_chances", released=None, default=None, targets=_LOGIT),
    *(LaterKey(f"trainer.{name}", off, off, targets=_TRAINERS[2:]) for name, off in _Q_LEARNING.items()),
    LaterKey("game.max_copies", released=32, default=32, targets=("marl_torch.games.from_pettingzoo",)),
]


def with_later_keys(settings: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of nested settings, in which each later key that they lack has its released value."""
    completed = copy.deepcopy(dict(settings))
    for later in LATER_KEYS:
        group, _, name = later.key.rpartition(".")
        node = completed.get(group) if group else completed
        if isinstance(node, dict) and (not later.targets or node.get("_target_") in later.targets):
            node.setdefault(name, copy.deepcopy(later.released))
    return completed


def released_values() -> dict[str, Any]:
    """What each later key means by its absence, under dotted keys."""
    return flattened({later.key: later.released for later in LATER_KEYS})


def require_same_run(stored: Mapping[str, Any], wanted: Mapping[str, Any]) -> None:
    """Refuse a whole config that differs from the stored one in more than a resume may change. Both are nested."""
    before = released_values() | flattened(stored)
    refuse_changes(before, dict.fromkeys(before) | released_values() | flattened(wanted))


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


def only_in_python(settings: Any, key: str = "") -> list[str]:
    """The keys of the nodes in nested settings that the command cannot build."""
    if isinstance(settings, list):
        settings = dict(enumerate(settings))
    if not isinstance(settings, Mapping):
        return []
    if ONLY_IN_PYTHON in settings:
        return [key]
    return [found for name, node in settings.items() for found in only_in_python(node, f"{key}.{name}".lstrip("."))]


def flattened(settings: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested settings under dotted keys."""
    flat: dict[str, Any] = {}
    for key, value in settings.items():
        flat |= flattened(value, f"{prefix}{key}.") if isinstance(value, Mapping) else {f"{prefix}{key}": value}
    return flat


def settings_text(settings: Mapping[str, Any]) -> str:
    """What `read_settings` reads."""
    return yaml.dump(dict(settings), Dumper=_Dumper, allow_unicode=True, sort_keys=False)


class _Dumper(yaml.SafeDumper):
    """Writes each value in its place, and quotes the text that Hydra would take for a number, such as 1e3."""

    def ignore_aliases(self, data: Any) -> bool:
        return True


_Dumper.add_implicit_resolver(
    "tag:yaml.org,2002:float", re.compile(r"[-+]?[\d_.]+[eE][-+]?\d+$"), list("-+.0123456789")
)


def read_settings(folder: Path) -> dict[str, Any]:
    """The content of a run's `config.yaml`, as plain data, with the later keys that it lacks."""
    path = folder / "config.yaml"
    try:
        settings = yaml.load(path.read_bytes(), getattr(yaml, "CSafeLoader", yaml.SafeLoader))
    except yaml.YAMLError as error:
        raise InputError(f"{path} is damaged ({' '.join(str(error).split())}). Restore it from a copy.") from None
    if not isinstance(settings, dict):
        raise InputError(f"{path} is damaged: it holds no settings. Restore it from a copy.")
    return with_later_keys(settings)
