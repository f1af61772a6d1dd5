"""A user's own metrics, which are logged beside ours."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import torch
from torch import Tensor

from marl_torch._randomness import global_generators_kept
from marl_torch.errors import InputError
from marl_torch.games import Game
from marl_torch.referee.snapshots import Snapshot


@dataclass(frozen=True)
class LoggedPlay:
    """What a function in `extra_metrics` gets at each logged round. The arrays are its own copies.

    Attributes:
        game: The game, as the trainer was given it.
        target: [replica, state, player, action].
        behavior: [replica, state, player, action].
        average: The behavior policy's mean over the visits to each state, [replica, state, player, action].
        visits: [replica, state].
    """

    game: Game
    target: Tensor
    behavior: Tensor
    average: Tensor
    visits: Tensor


ExtraMetrics: TypeAlias = Mapping[str, Callable[[LoggedPlay], Any]]


def checked_extras(given: object) -> ExtraMetrics:
    """The option `extra_metrics`, if it maps tags to functions."""
    if given is None:
        return {}
    if not isinstance(given, Mapping) or not all(map(callable, given.values())):
        raise InputError('extra_metrics must map each tag to a function, as in {"own/entropy": entropy}.')
    for tag in given:
        if not isinstance(tag, str) or not tag.isprintable() or not tag[:1].isalnum() or set(tag) & set(',"'):
            raise InputError(
                f"extra_metrics has the tag {tag!r}. Give text that starts with a letter or a digit, "
                "and has no comma or double quote."
            )
    return dict(given)


def measure_extras(extras: ExtraMetrics, game: Game, snapshot: Snapshot) -> dict[str, Tensor]:
    """Each function's values, [replica]."""
    replicas = len(snapshot.stages)
    found = {}
    for tag, function in extras.items():
        arrays = (snapshot.target, snapshot.behavior, snapshot.average, snapshot.visits)
        with global_generators_kept():  # A metric must not change play.
            given = function(LoggedPlay(game, *(array.clone() for array in arrays)))
        try:
            found[tag] = torch.as_tensor(given, dtype=torch.float64).detach().clone()
            problem = None if found[tag].shape == (replicas,) else f"shape {list(found[tag].shape)}"
        except (TypeError, ValueError, RuntimeError):
            problem = type(given).__name__
        if problem:
            raise InputError(
                f'extra_metrics["{tag}"] gave {problem}. It must give a number for each replica, [{replicas}].'
            )
    return found
