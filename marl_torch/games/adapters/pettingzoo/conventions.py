"""What the agents of `to_pettingzoo` observe, and what their actions count as. It needs no extra."""

import numpy as np

from marl_torch import _checks
from marl_torch.games.base import Game


class Observer:
    """Turns states into observations.

    Args:
        game: The game.
        observe: "state" for the state's number, or "features" for its features (one-hot if the game has none).

    Attributes:
        numbered: Whether an observation is the state's number.
        features: [state, feature], or None if the game has none.
        size: How many numbers an observation has.
    """

    def __init__(self, game: Game, observe: str) -> None:
        self.numbered = _checks.choice("observe", observe, ("state", "features")) == "state"
        self.features = None if game.features is None else game.features.cpu().numpy().astype(np.float32)
        vector_size = game.num_states if self.features is None else self.features.shape[1]
        self.size = 1 if self.numbered else vector_size

    def __call__(self, states: int | np.ndarray) -> np.ndarray:
        """New observations of one state or of a batch: int64 [...], or float32 [..., feature]."""
        if self.numbered:
            return np.array(states, np.int64)[()]
        if self.features is None:
            return np.equal.outer(states, np.arange(self.size)).astype(np.float32)
        return self.features[states].copy()


def played_actions(legal: np.ndarray) -> np.ndarray:
    """What each action is played as, [..., action]: itself if it is legal, and else the first that is."""
    return np.where(legal, np.arange(legal.shape[-1]), legal.argmax(-1, keepdims=True))


def played_profile(chances: np.ndarray, legal: np.ndarray) -> np.ndarray:
    """The profile that is played by agents who choose with these `chances`. All are [state, player, action]."""
    profile = np.zeros(legal.shape)
    states, players = np.indices(legal.shape[:2])[..., None]
    np.add.at(profile, (states, players, played_actions(legal)), chances)
    return profile
