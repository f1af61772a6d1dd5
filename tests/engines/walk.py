"""A small simulator with numbered states, ends and a time limit."""

import numpy as np

from marl_torch import games
from marl_torch.games.names import make_names
from marl_torch.games.simulator import Outcome


class Walk:
    """Actions and a coin move a token around four states. State 3 may end the game. Nine steps are the limit."""

    def reset(self, seed):
        self.clock, self.state, self.random = 0, seed % 2, np.random.default_rng(seed)
        return np.array(self.state)

    def step(self, actions):
        payoffs = np.array(actions) * self.state / 7
        ended = self.state == 3 and self.random.random() < 0.3
        self.state = (self.state + sum(actions) + self.random.integers(2)) % 4
        self.clock += 1
        return Outcome(payoffs, np.array(self.state), ended, self.clock == 9 and not ended)


def walk():
    return games.Simulator(Walk, make_names(4, [2, 3]), 0.8, 0, np.array([[0.0, 0.0], [1.0, 1.0]]), True)
