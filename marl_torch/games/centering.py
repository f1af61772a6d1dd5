"""Taking a large common part out of the payoffs, which would otherwise use up the digits of every value.

In a game that never ends, adding c to a player's payoffs adds c·H to her values, and changes no advantage or gap.
"""

import copy
import warnings
from typing import TypeVar, cast

import torch
from torch import Tensor

from marl_torch.games.base import Game
from marl_torch.games.tabular import TabularGame

G = TypeVar("G", bound=Game)

_LARGE_OFFSET = 100
_ROUNDING = 2.0**-52


def centered(game: G) -> tuple[G, Tensor]:
    """The game without the offsets that dwarf a player's range of payoffs, and those offsets, [player].

    An ordinary game comes back itself, with zeros. So does one that is not a plain table.
    """
    offsets = large_offsets(game)
    if type(game) is not TabularGame or not offsets.any():
        return game, torch.zeros_like(offsets)
    table = cast(TabularGame, game)
    moved = copy.copy(game)
    moved._buffers = game._buffers | {
        "payoffs": (table.payoffs - offsets) * table.playable.unsqueeze(-1),
        "payoff_range": game.payoff_range - offsets,
    }
    return moved, offsets


def large_offsets(game: Game) -> Tensor:
    """Each player's least payoff where it dwarfs her range, and else 0. A game that ends has 0 in its range."""
    low, high = game.payoff_range
    return torch.where(low.abs() > _LARGE_OFFSET * (high - low), low, 0.0)


def warn_of_rounding(game: Game) -> None:
    """Warn if a game that could not be centered leaves its gaps fewer than six digits."""
    low, high = game.payoff_range
    errors = _ROUNDING * torch.maximum(low.abs(), high.abs()) * game.effective_horizon
    if ((errors > 1e-6 * (high - low)) & (high > low)).any():
        warnings.warn(
            f"The payoffs are large beside their differences, so regrets and gaps may be off by {errors.max():.1g} "
            "or more through rounding. Subtract a constant from them.",
            stacklevel=2,
        )
