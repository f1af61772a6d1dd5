"""Firms that invest in quality, after Pakes and McGuire (1994), without entry and exit."""

import itertools

import numpy as np
from scipy import sparse, special

from marl_torch import _checks
from marl_torch.games.tabular import TabularGame, require_table_memory, table_players

# Consumers value rung w at 3w - 4, up to this. Beyond it their value levels off, at log 2 more.
_SATIATION = 12.0
_MOST_PRICE_ROUNDS = 10_000


def quality_ladder(
    firms: int = 2,
    rungs: int = 19,
    investments: int = 5,
    discount: float = 0.925,
    *,
    most_investment: float = 2.0,
    efficiency: float = 3.0,
    depreciation: float = 0.7,
    market_size: float = 5.0,
    cost: float = 5.0,
) -> TabularGame:
    """Each firm earns the profit of Nash prices under logit demand, less what she invests to climb a rung.

    The state "3 7" gives each firm's rung, counted from 1. The features are the rungs, stretched onto [-1, 1].

    Args:
        firms: How many firms.
        rungs: How many levels of quality.
        investments: How many amounts a firm can invest, evenly spaced from 0.
        discount: The paper's γ.
        most_investment: The largest of those amounts.
        efficiency: An investment x gains a rung with the chance a·x / (1 + a·x), where this is a.
        depreciation: The chance that the outside good improves, which costs all firms a rung.
        market_size: The mass of consumers.
        cost: The cost of making one unit.
    """
    firms = table_players("game.firms", firms)
    rungs = _checks.whole("game.rungs", rungs, 2)
    investments = _checks.whole("game.investments", investments, 2)
    what = f"A ladder of {rungs:,} rungs with {firms} firms"
    require_table_memory(rungs**firms, [investments] * firms, 2 ** (firms + 1), what)
    amounts = np.linspace(0, _checks.number("game.most_investment", most_investment, "(0, 1e50)"), investments)
    odds = _checks.number("game.efficiency", efficiency, "[0, 1e50)") * amounts
    depreciation = _checks.number("game.depreciation", depreciation, "[0, 1]")
    market_size = _checks.number("game.market_size", market_size, "(0, 1e50)")
    cost = _checks.number("game.cost", cost, "[0, 1e50)")

    places = np.indices([rungs] * firms).reshape(firms, -1).T
    choices = np.indices([investments] * firms).reshape(firms, -1).T
    profits = market_size * _nash_profits(_quality(places + 1) - cost)
    payoffs = profits[:, None] - amounts[choices]
    return TabularGame(
        payoffs.reshape(len(places), *[investments] * firms, firms),
        _moves(places, (odds / (1 + odds))[choices], depreciation, rungs),
        discount,
        features=2 * places / (rungs - 1) - 1,
        state_names=[" ".join(map(str, place + 1)) for place in places],
        player_names=[f"firm {firm}" for firm in range(firms)],
        action_names=[[f"{amount:.10g}" for amount in amounts]] * firms,
    )


def _quality(rungs: np.ndarray) -> np.ndarray:
    linear = 3.0 * rungs - 4
    return np.minimum(linear, _SATIATION) + np.log(2 - np.exp(np.minimum(_SATIATION - linear, 0)))


def _nash_profits(surplus: np.ndarray) -> np.ndarray:
    """Each firm's profit for one consumer, given her quality less her cost. Both are [state, firm].

    Prices are strategic complements, so best responses rise from a markup of 1 to the equilibrium. There a firm's
    markup is 1 / (1 - her share), and so her profit is the markup less 1.
    """
    profits = np.zeros_like(surplus)
    for _ in range(_MOST_PRICE_ROUNDS):
        appeal = np.exp(surplus - 1 - profits)
        elsewhere = 1 + appeal.sum(-1, keepdims=True) - appeal
        profits, before = special.lambertw(np.exp(surplus - 1) / elsewhere).real, profits
        if np.abs(profits - before).max() < 1e-13:
            break
    return profits


def _moves(places: np.ndarray, success: np.ndarray, depreciation: float, rungs: int) -> sparse.csr_array:
    """The transitions [row, next state], from `places` [state, firm] and `success` [joint action, firm]."""
    states, firms = places.shape
    rows = np.arange(states * len(success))
    total = sparse.csr_array((len(rows), states))
    for fall, *climbs in itertools.product((0, 1), repeat=firms + 1):
        chances = np.where(climbs, success, 1 - success).prod(-1) * (depreciation if fall else 1 - depreciation)
        reached = np.ravel_multi_index(tuple((places + climbs - fall).T), [rungs] * firms, mode="clip")
        total += sparse.csr_array((np.tile(chances, states), (rows, reached.repeat(len(success)))), shape=total.shape)
    return total
