"""Play in a market as a law of the state that moves forward. So all means are exact, and nothing is sampled."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from torch import Tensor

from marl_torch.games import PricingGame
from marl_torch.games.markets.game import grids_of
from marl_torch.games.pure import MDPs
from marl_torch.metrics.stacks import joined_chain


@dataclass(frozen=True)
class Motion:
    """How a batch of profiles plays. A law is [batch, state].

    Attributes:
        mdps: What each firm faces.
        grids: [firm, action].
        chain: The profiles' `joined_chain`.
        prices: The expected price or quantity, [batch, firm, state].
        profits: [batch, firm, state]. If one firm deviates, those of the others are NaN.
    """

    mdps: MDPs
    grids: Tensor
    chain: sparse.csr_array
    prices: np.ndarray
    profits: np.ndarray

    @classmethod
    def of(cls, game: PricingGame, mdps: MDPs, profiles: Tensor) -> "Motion":
        """Nobody deviates from `profiles` [batch, state, firm, action], which induce the `mdps`."""
        grids = grids_of(game)
        prices, profits = (part.mT.contiguous().cpu().numpy() for part in ((profiles * grids).sum(-1), mdps.payoffs))
        return cls(mdps, grids, joined_chain(mdps), prices, profits)

    def with_policy(self, firm: int, policy: Tensor) -> "Motion":
        """One firm alone switches to `policy` [batch, state, action]."""
        prices = self.prices.copy()
        profits = np.full_like(self.profits, np.nan)
        prices[:, firm] = (policy * self.grids[firm]).sum(-1).cpu().numpy()
        profits[:, firm] = (policy * self.mdps.rewards[:, :, firm]).sum(-1).cpu().numpy()
        return replace(self, chain=joined_chain(self.mdps, firm, policy), prices=prices, profits=profits)

    def mean_prices(self, law: np.ndarray) -> np.ndarray:
        """[batch, firm]."""
        return np.asarray((law[:, None] * self.prices).sum(-1))

    def mean_profit(self, law: np.ndarray, firm: int) -> np.ndarray:
        """[batch]."""
        return np.asarray((law * self.profits[:, firm]).sum(-1))

    def after(self, law: np.ndarray) -> np.ndarray:
        """The law one round later."""
        return np.asarray(law.ravel() @ self.chain).reshape(law.shape)

    def expected(self, table: np.ndarray) -> np.ndarray:
        """The mean of `table` [batch, state] at the next state."""
        return np.asarray(self.chain @ table.ravel()).reshape(table.shape)

    def laws_from(self, state: int, rounds: int) -> np.ndarray:
        """The law in each round, for a batch of one, [round, state]."""
        laws = np.zeros((rounds, self.chain.shape[0]))
        laws[0, state] = 1.0
        for played in range(1, rounds):
            laws[played] = self.after(laws[played - 1])
        return laws
