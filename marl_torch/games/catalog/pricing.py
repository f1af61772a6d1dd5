"""Repeated price competition under logit demand, after Calvano, Calzolari, Denicolò and Pastorello."""

import numpy as np
from scipy import optimize, special

from marl_torch import _checks
from marl_torch.errors import InputError
from marl_torch.games.catalog.repeated import last_actions, recall_transitions, require_recall_memory
from marl_torch.games.tabular import TabularGame


class PricingGame(TabularGame):
    """A pricing game with its one-shot benchmarks. These are for each firm, and for prices off the grid.

    Attributes:
        prices: The price that each action sets.
        nash_price: The symmetric equilibrium of one round.
        nash_profit: A firm's profit there.
        monopoly_price: The common price that maximizes the total profit.
        monopoly_profit: A firm's profit there.
    """

    prices: tuple[float, ...]
    nash_price: float
    nash_profit: float
    monopoly_price: float
    monopoly_profit: float

    @property
    def has_benchmarks(self) -> bool:
        """Whether the two profits are set, as `logit_pricing` does. Without them this is a table like any other."""
        return hasattr(self, "nash_profit") and hasattr(self, "monopoly_profit")


def logit_pricing(
    players: int = 2,
    prices: int = 15,
    discount: float = 0.95,
    *,
    memory: int = 1,
    quality: float = 2.0,
    outside_good: float = 0.0,
    cost: float = 1.0,
    differentiation: float = 0.25,
    margin: float = 0.1,
) -> PricingGame:
    """Firms set prices from a grid. The state is the last prices, and its features are those prices on [-1, 1].

    Args:
        players: How many firms.
        prices: How many prices are on the grid.
        discount: The paper's γ.
        memory: How many past rounds the state holds.
        quality: Each product's quality index.
        outside_good: The quality index of buying nothing.
        cost: The marginal cost.
        differentiation: The logit scale μ.
        margin: How far the grid extends beyond the Nash and monopoly prices, as a fraction of their distance.
    """
    players, count = _checks.whole("game.players", players, 2), _checks.whole("game.prices", prices, 2)
    memory, margin = _checks.whole("game.memory", memory, 0), _checks.number("game.margin", margin, "[0, inf)")
    scale, cost = _checks.number("game.differentiation", differentiation, "(0, inf)"), _checks.number("game.cost", cost)
    surplus = _checks.number("game.quality", quality) - _checks.number("game.outside_good", outside_good) - cost
    require_recall_memory(players, count, memory)

    def shares(markups: np.ndarray) -> np.ndarray:
        appeal = (surplus - markups) / scale
        return special.softmax(np.concatenate([appeal, np.zeros_like(appeal[..., :1])], -1), -1)[..., :-1]

    def common_share(markup: float) -> float:
        return float(shares(np.full(players, markup))[0])

    def best_markup(owned: int) -> float:
        """Solve the first-order condition of a seller who owns this many of the products."""
        highest = max(surplus, 0) + scale * (players + 2)
        return float(optimize.brentq(lambda m: m * (1 - owned * common_share(m)) - scale, 0, highest, xtol=1e-14))

    nash, monopoly = best_markup(1), best_markup(players)
    if monopoly - nash < 1e-6:
        raise InputError("Demand is so weak that the Nash and monopoly prices coincide. Raise game.quality.")
    grid = np.linspace(nash - margin * (monopoly - nash), monopoly + margin * (monopoly - nash), count)
    markups = grid[np.moveaxis(np.indices((count,) * players), 0, -1)]
    recalled = last_actions(players, count, memory)
    digits = max(3, 1 - int(np.floor(np.log10(grid[1] - grid[0]))))
    labels = np.array([f"{cost + markup:.{digits}f}" for markup in grid])
    game = PricingGame(
        np.broadcast_to(markups * shares(markups), (len(recalled), *markups.shape)),
        recall_transitions(count**players, memory),
        discount,
        features=np.linspace(-1, 1, count)[recalled.reshape(len(recalled), -1)] if memory else None,
        state_names=[" then ".join("/".join(joint) for joint in past) or "stage" for past in labels[recalled]],
        player_names=[f"firm_{firm}" for firm in range(players)],
        action_names=[labels.tolist()] * players,
    )
    game.prices = tuple((cost + grid).tolist())
    game.nash_price, game.nash_profit = cost + nash, nash * common_share(nash)
    game.monopoly_price, game.monopoly_profit = cost + monopoly, monopoly * common_share(monopoly)
    return game
