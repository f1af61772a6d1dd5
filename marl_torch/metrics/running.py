"""AMCR for a training loop that is not ours."""

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from marl_torch.errors import InputError
from marl_torch.games import Game
from marl_torch.games.adapters.pettingzoo.conventions import Observer
from marl_torch.games.policies import checked_profiles
from marl_torch.games.validation import real_array
from marl_torch.metrics.bellman import advantages, values
from marl_torch.metrics.checked import require_model
from marl_torch.metrics.gaps import total_regret
from marl_torch.metrics.tolerances import without_offsets

_GIVE_STATES = "Give the number of each state in which the players acted, as env.state() has it before the step."


class RunningRegret:
    """The exact AMCR of play that happens elsewhere, in memory that does not grow with the steps.

    Args:
        game: Any game with a model.
    """

    def __init__(self, game: Game) -> None:
        require_model(game)
        self._game = without_offsets(game)[0]
        self._feature_size = Observer(game, "features").size
        self._advantages = torch.zeros_like(game.legal, dtype=torch.float64)
        self._steps = 0

    def add(self, profile: ArrayLike | Tensor, states: ArrayLike | Tensor) -> None:
        """Count some steps that were played under one profile. It takes one solve, however many they are.

        Args:
            profile: What the players drew their actions from, with any exploration, [state, player, action].
            states: The number of the state at each of those steps, in any order and shape.
        """
        checked = checked_profiles(profile, self._game)
        if checked.ndim != 3:
            raise InputError(f"This is a stack of {len(checked)} profiles. Add one at a time, each with its states.")
        visits = self._visits(states)
        mdps = self._game.induced_mdps(checked)
        self._advantages = self._advantages + visits[:, None, None] * advantages(mdps, values(mdps))
        self._steps += int(visits.sum())

    def amcr(self) -> Tensor:
        """The adaptive Markov coarse regret of all the steps so far, in the game's own units."""
        if not self._steps:
            raise InputError("AMCR is a mean over steps, and none has been added. Call add(profile, states) first.")
        return total_regret(self._advantages, self._game.legal) / self._steps

    def _visits(self, states: ArrayLike | Tensor) -> Tensor:
        """How often each state occurs, [state]."""
        count = self._game.num_states
        path = real_array("states", states)
        given = np.asarray(states.detach().cpu() if isinstance(states, Tensor) else states)
        if given.dtype == bool:
            raise InputError(f"states holds true and false. {_GIVE_STATES}")
        # One-hot observations would pass for visits to the states 0 and 1.
        is_vector = given.dtype == np.float32 or (given.dtype.kind == "f" and given.ndim > 1)
        if is_vector and given.shape[-1:] == (self._feature_size,) and count > 1:
            raise InputError(
                f"states holds floats of shape {list(given.shape)}, as observed features do. {_GIVE_STATES} "
                "If these are such numbers, give them as integers."
            )
        path = path.ravel()
        for step in np.flatnonzero(~((path >= 0) & (path < count) & (path == path.round())))[:1]:
            raise InputError(
                f"states holds {path[step]:g} at step {step}, and the game has the states 0 to {count - 1}. "
                f"{_GIVE_STATES}"
            )
        return torch.from_numpy(np.bincount(path.astype(np.int64), minlength=count)).to(self._game.legal.device)
