"""Joint actions, for the solvers that must list them."""

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from marl_torch.errors import InputError
from marl_torch.games import Game, TabularGame
from marl_torch.games.aggregative.game import AggregativeGame
from marl_torch.games.policies import checked_profiles


def as_table(game: Game) -> TabularGame:
    """The game with its joint actions listed. One that is too large for that is refused."""
    if isinstance(game, TabularGame):
        return game
    if isinstance(game, AggregativeGame):
        return game.table()
    raise InputError(f"This needs a table of joint actions, and a {type(game).__name__} has none. Use a TabularGame.")


def base_profile(game: Game, base: ArrayLike | Tensor | None) -> Tensor:
    """One checked profile, uniform play if none is given."""
    if base is None:
        return game.uniform_profile()
    profiles = checked_profiles(base, game, "The base profile").reshape(-1, *game.legal.shape)
    if len(profiles) > 1:
        raise InputError(f"The base is a stack of {len(profiles)} profiles. Give one.")
    return profiles[0]


def pure_at(game: TabularGame, base: Tensor, states: np.ndarray, joints: np.ndarray) -> Tensor:
    """For each state and joint action, the profile that plays it there and `base` elsewhere."""
    actions = torch.from_numpy(np.stack(np.unravel_index(joints, game.action_counts), -1))
    profiles = base.repeat(len(states), 1, 1, 1)
    profiles[np.arange(len(states)), states] = torch.nn.functional.one_hot(actions, base.shape[-1]).to(base)
    return profiles
