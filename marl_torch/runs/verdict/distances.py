"""How far play is from an equilibrium, as a share of each player's own payoff range, and the words for that."""

from dataclasses import dataclass

import numpy as np

from marl_torch.games import Game
from marl_torch.runs import text

NEAR = 0.01
FAR = 0.05
_ROUNDING = 1e-12
# A share says little unless it is below this part of uniform play's.
_BEATS_UNIFORM = 0.5


@dataclass(frozen=True)
class Distance:
    """A distance from equilibrium, as a share of the payoff range.

    Attributes:
        shares: [replica].
        uniform: That of uniform play, or None if it is unknown.
        bounds: The least and the most that the shares can be, if they are not exact.
        stretched: Where a few extreme payoffs make the share look small, [replica].
    """

    shares: np.ndarray
    uniform: float | None = None
    bounds: tuple[np.ndarray, np.ndarray] | None = None
    stretched: np.ndarray | bool = False

    @property
    def small(self) -> np.ndarray:
        return self.shares <= NEAR

    @property
    def near(self) -> np.ndarray:
        """Which replicas count as near an equilibrium."""
        # Where uniform play is itself an equilibrium, nobody could beat it.
        beats = self.uniform is None or self.uniform <= _ROUNDING or self.shares <= _BEATS_UNIFORM * self.uniform
        return self.small & beats & ~np.asarray(self.stretched)

    @property
    def has_deviator(self) -> bool:
        """Whether the largest gain is worth naming."""
        return bool(self.shares.max() > NEAR / 100 or not self.near.all())

    def sentence(self, subject: str, notion: str) -> str:
        """Such as "The last policy is near an equilibrium (MPE) in 3 of 4 replicas."."""
        least, most = self.bounds or (self.shares, self.shares)
        near = self.near
        if near.any():
            where = "" if near.all() else f" in {near.sum():,} of {len(near):,} replicas"
            relation = (
                "is" if most[near].max() <= _ROUNDING else "is near" if most[near].max() <= NEAR else "may be near"
            )
            return f"{subject} {relation} an equilibrium ({notion}){where}."
        if self.small.any():
            return f"{subject} is not shown to be near an equilibrium ({notion}), as {self._doubt()}."
        relation = (
            "is far from" if least.min() > FAR else "is not near" if least.min() > NEAR else "seems not to be near"
        )
        return f"{subject} {relation} an equilibrium ({notion})."

    def _doubt(self) -> str:
        if (self.small & self.stretched).any():
            return "the gain is large beside the usual payoff differences"
        return "it is little or no nearer than uniform play"

    def in_words(self, of: str) -> str:
        """Such as "2.1% of the payoff range (replicas: 1.5% to 3%); uniform play has 18%"."""
        least = text.percent(self.shares.min())
        most = text.percent(self.shares.max())
        spread = f" ({least} to {most} by replica)" * (least != most and bool(self.shares.max() > NEAR / 100))
        yardstick = "" if self.uniform is None else f"; uniform play has {text.percent(self.uniform)}"
        return f"{text.percent(self.shares.mean())} of {of}{spread}{yardstick}"


def payoff_ranges(game: Game) -> np.ndarray:
    """Each player's greatest payoff less her least, [player]."""
    return game.payoff_range.diff(dim=0)[0].cpu().numpy()


def the_range(game: Game) -> str:
    """What shares are of. Where the players' ranges differ much, the reader needs telling that each has her own."""
    ranges = payoff_ranges(game)
    return (
        "the payoff range" if ranges.max() <= 1.2 * ranges.min() or not ranges.any() else "a player's own payoff range"
    )


def as_shares(amounts: np.ndarray, game: Game) -> np.ndarray:
    """Gains a step [..., player] over each player's own range. One who is always paid the same has nothing to gain."""
    ranges = payoff_ranges(game)
    return np.asarray(amounts.clip(min=0) / np.where(ranges > 0, ranges, np.inf))


def amount(number: float, share: float) -> str:
    """A gain in the game's units, with what is only rounding as 0."""
    return text.figure(0.0 if share <= _ROUNDING else number)
