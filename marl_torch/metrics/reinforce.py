"""The explicit bound on the expected AMCR of Algorithm 2."""

import math
from dataclasses import dataclass

import numpy as np

_LISTED_TERMS = 1000
FEWEST_EPISODES = 6


@dataclass(frozen=True)
class PowerLaw:
    """The sequence scale·(e + 1)^-decay, for e = 1, 2, ..."""

    scale: float
    decay: float

    def at(self, episode: int) -> float:
        return float(self.scale * (episode + 1) ** -self.decay)

    def total(self, episodes: int) -> float:
        """The sum of the first terms. Euler-Maclaurin gives the tail to rounding."""
        listed = min(episodes, _LISTED_TERMS)
        head = float(np.sum(np.arange(2.0, listed + 2) ** -self.decay))
        low = listed + 1.0
        high = episodes + 1.0
        rise = 1 - self.decay
        span = math.log(high / low)
        integral = low**rise * (math.expm1(rise * span) / rise if rise else span)
        ends = (high**-self.decay - low**-self.decay) / 2
        slopes = -self.decay * (high ** (-self.decay - 1) - low ** (-self.decay - 1)) / 12
        return float(self.scale * (head + integral + ends + slopes))


def reinforce_bound(
    shape: tuple[int, int, int], discount: float, exploration: PowerLaw, step_size: PowerLaw, episodes: int
) -> float:
    """The right side of `eq:reinforce-expected-bound`, for payoffs in [0, 1]. It is stated from 6 episodes on.

    Args:
        shape: The numbers of states and players, and the largest number of actions.
        discount: The paper's γ.
        exploration: ε_e.
        step_size: η_e.
        episodes: E.
    """
    (states, players, actions), horizon = shape, 1 / (1 - discount)
    ratios = PowerLaw(step_size.scale / exploration.scale, step_size.decay - exploration.decay)
    inverses = PowerLaw(1 / exploration.scale, -exploration.decay)
    terms = (
        2 * states / (horizon * step_size.at(episodes)),
        48 * actions**2 * horizon**3 * ratios.total(episodes),
        20 * actions**1.5 * horizon * math.sqrt(states * inverses.total(episodes)),
        horizon * exploration.total(episodes),
    )
    return float(players * sum(terms) / episodes)
