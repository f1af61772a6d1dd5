"""A repeated market as a game, with the benchmarks against which collusion is measured."""

from dataclasses import dataclass

import numpy as np
from torch import Tensor

from marl_torch.errors import InputError
from marl_torch.games.tabular import TabularGame


@dataclass(frozen=True)
class Market:
    """What the actions of a market stand for, and its benchmarks of one round at each level of demand.

    Attributes:
        choice: What firms set: "price" or "quantity".
        memory: How many rounds pass before the state has forgotten a move.
        grids: The price or quantity of each action, [firm, action].
        demand: The level of demand at each state, as an index of the shocks, [state].
        nash: The prices or quantities in the equilibrium of one round, [shock, firm].
        nash_profits: The profits there, [shock, firm].
        monopoly: The prices or quantities that maximize the total profit, [shock, firm].
        monopoly_profits: The profits there, [shock, firm].
    """

    choice: str
    memory: int
    grids: np.ndarray
    demand: np.ndarray
    nash: np.ndarray
    nash_profits: np.ndarray
    monopoly: np.ndarray
    monopoly_profits: np.ndarray


class PricingGame(TabularGame):
    """A repeated market with its one-shot benchmarks. These are for each firm, and for prices off the grid.

    Every market has `market`. The other attributes are short forms for firms that set prices without demand shocks.
    Each is given once if the firms agree in it, and otherwise as a tuple with an entry for each firm.

    Attributes:
        market: The grids and the benchmarks. None in a game that was built straight from arrays.
        prices: The price that each action sets.
        nash_price: The equilibrium of one round.
        nash_profit: A firm's profit there.
        monopoly_price: The price that maximizes the total profit.
        monopoly_profit: A firm's profit there.
    """

    market: Market | None = None
    prices: tuple[float, ...] | tuple[tuple[float, ...], ...]
    nash_price: float | tuple[float, ...]
    nash_profit: float | tuple[float, ...]
    monopoly_price: float | tuple[float, ...]
    monopoly_profit: float | tuple[float, ...]
    _is_built_in = False

    @property
    def has_benchmarks(self) -> bool:
        """Whether it has a `market`, or the two profits are set. Without them this is a table like any other."""
        return self.market is not None or (hasattr(self, "nash_profit") and hasattr(self, "monopoly_profit"))


def attach_market(game: PricingGame, market: Market) -> None:
    """Give a game its market, and the short forms that apply."""
    game.market = market
    if market.choice != "price" or len(market.nash) > 1:
        return
    short_forms = {
        "prices": [tuple(grid) for grid in market.grids.tolist()],
        "nash_price": market.nash[0].tolist(),
        "nash_profit": market.nash_profits[0].tolist(),
        "monopoly_price": market.monopoly[0].tolist(),
        "monopoly_profit": market.monopoly_profits[0].tolist(),
    }
    for name, by_firm in short_forms.items():
        setattr(game, name, by_firm[0] if len(set(by_firm)) == 1 else tuple(by_firm))


def benchmark_profits(game: PricingGame) -> Tensor:
    """The firms' mean profit at one-shot Nash and at monopoly, given each state's demand, [state, 2]."""
    if game.market is None or hasattr(game, "nash_profit"):  # A program may have set them by hand.
        means = [np.mean(game.nash_profit), np.mean(game.monopoly_profit)]
        return game.start.new_tensor(means).expand(game.num_states, 2)
    by_shock = np.stack([game.market.nash_profits.mean(-1), game.market.monopoly_profits.mean(-1)], -1)
    return game.start.new_tensor(by_shock[game.market.demand])


def has_own_benchmarks(game: PricingGame) -> bool:
    """Whether a program has set benchmarks by hand, which a game file would lose."""
    market = game.market
    if market is None:
        return game.has_benchmarks
    return not all(
        np.all(np.asarray(getattr(game, name)) == profits[0])
        for name, profits in (("nash_profit", market.nash_profits), ("monopoly_profit", market.monopoly_profits))
        if hasattr(game, name)
    )


def grids_of(game: PricingGame) -> Tensor:
    """The price or quantity of each action, [firm, action]."""
    if game.market is None and not hasattr(game, "prices"):
        raise InputError("This game does not say what price each action sets. Build it with games.from_profits.")
    return game.start.new_tensor(game.prices if game.market is None else game.market.grids).expand(game.legal.shape[1:])


def is_built_in(game: PricingGame) -> bool:
    """Whether the game's settings alone make it again, without a user's code or file."""
    return game._is_built_in
