"""One round of a market: its profits and its benchmarks, under each kind of demand. Arrays of settings are [firm]."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from marl_torch.errors import InputError

Profits = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Stage:
    """One round at one level of demand.

    Attributes:
        profits: From prices or quantities [..., firm] to profits [..., firm].
        nash: The prices or quantities of its equilibrium, [firm].
        monopoly: Those that maximize the total profit, [firm].
        nash_profits: The profits of the equilibrium, where they are a limit that `profits` does not reach.
        monopoly_profits: Likewise.
    """

    profits: Profits
    nash: np.ndarray
    monopoly: np.ndarray
    nash_profits: np.ndarray | None = None
    monopoly_profits: np.ndarray | None = None

    def benchmark_profits(self) -> tuple[np.ndarray, np.ndarray]:
        """The profits at Nash and at monopoly, each [firm]."""
        return (
            self.profits(self.nash) if self.nash_profits is None else self.nash_profits,
            self.profits(self.monopoly) if self.monopoly_profits is None else self.monopoly_profits,
        )


def logit_stage(quality: np.ndarray, cost: np.ndarray, scale: float) -> Stage:
    """Shares in proportion to exp((quality - price) / scale), beside an outside good of quality 0."""

    def profits(prices: np.ndarray) -> np.ndarray:
        appeal = (quality - prices) / scale
        shares = special.softmax(np.concatenate([appeal, np.zeros_like(appeal[..., :1])], -1), -1)[..., :-1]
        return np.asarray((prices - cost) * shares)

    surplus = (quality - cost) / scale
    # An owner of all products gives them one markup.
    markup = 1 + special.wrightomega(special.logsumexp(surplus) - 1)
    nash = cost + scale * (1 + np.exp(_nash_log_odds(surplus)))
    return Stage(profits, nash, cost + scale * markup)


def _nash_log_odds(surplus: np.ndarray) -> np.ndarray:
    """The log odds of each firm's share in equilibrium. Her markup is then 1 + odds, in units of the scale."""

    def log_odds(pull: float) -> float:
        """A firm's first-order condition: log share + markup = `pull`, her surplus plus the log outside share."""
        low = min(pull, 0) - 3
        high = np.log(max(pull, 0) + 1)
        return float(optimize.brentq(lambda z: special.log_expit(z) + 1 + np.exp(z) - pull, low, high, xtol=1e-15))

    def replies(log_outside: float) -> np.ndarray:
        return np.array([log_odds(own + log_outside) for own in surplus])

    def excess_share(log_outside: float) -> float:
        return float(special.expit(replies(log_outside)).sum() + np.expm1(log_outside))

    lowest = -max(surplus.max(), 0) - np.log(2 * len(surplus))
    return replies(optimize.brentq(excess_share, lowest, 0, xtol=1e-15))


def linear_stage(quality: np.ndarray, cost: np.ndarray, substitution: float) -> Stage:
    """Firms set prices. Buyers take each product until price = quality - own quantity - substitution × the others'."""

    def profits(prices: np.ndarray) -> np.ndarray:
        return np.asarray((prices - cost) * _quantities(quality - prices, 1, substitution))

    # While all sell, a firm's quantity falls by `slope` for each unit of her price, and her best markup is their ratio.
    slope = (1 + substitution * (len(cost) - 2)) / ((1 - substitution) * (1 + substitution * (len(cost) - 1)))
    sold = _quantities(quality - cost, 1 + 1 / slope, substitution)
    if not sold.all():
        raise InputError(
            f"Firm {sold.argmin()} sells nothing in the equilibrium of one round, so that there is no single Nash "
            "benchmark. Raise her game.quality, or lower her game.cost or game.substitution."
        )
    return Stage(profits, cost + sold / slope, (quality + cost) / 2)


def cournot_stage(quality: np.ndarray, cost: np.ndarray, substitution: float) -> Stage:
    """Firms set quantities. A price is quality - own quantity - substitution × the others', and at least 0."""

    def profits(quantities: np.ndarray) -> np.ndarray:
        others = quantities.sum(-1, keepdims=True) - quantities
        return np.asarray(((quality - quantities - substitution * others).clip(min=0) - cost) * quantities)

    surplus = quality - cost
    if substitution < 1:
        monopoly = _quantities(surplus, 1, substitution) / 2
    else:
        monopoly = _even_split(np.isclose(surplus, surplus.max(), rtol=1e-12, atol=0)) * max(surplus.max(), 0) / 2
    return Stage(profits, _quantities(surplus, 2, substitution), monopoly)


def _quantities(surplus: np.ndarray, own: float, cross: float) -> np.ndarray:
    """The q ≥ 0 with own·q + cross·(the others' q) = surplus wherever q > 0, and no less elsewhere, [..., firm]."""
    # Those with the largest surplus sell. Taking too few or too many of them understates the total.
    leading = np.cumsum(-np.sort(-surplus, -1), -1)
    totals = leading / (own + cross * np.arange(surplus.shape[-1]))
    return np.asarray((surplus - cross * totals.max(-1, keepdims=True).clip(min=0)).clip(min=0) / (own - cross))


def bertrand_stage(quality: float, cost: np.ndarray, is_unit: bool) -> Stage:
    """The cheapest firms split the demand. It is quality - price, or one unit at any price up to the quality."""

    def demand(prices: np.ndarray) -> np.ndarray:
        # A grid's rounding must not put a price above the quality that it equals.
        return 1.0 * (prices <= quality + 1e-12 * abs(quality)) if is_unit else (quality - prices).clip(min=0)

    def profits(prices: np.ndarray) -> np.ndarray:
        return np.asarray((prices - cost) * demand(prices) * _even_split(prices == prices.min(-1, keepdims=True)))

    def served_at_least_cost(prices: np.ndarray) -> np.ndarray:
        return np.asarray((prices - cost.min()) * demand(prices) * _even_split(cost == cost.min()))

    lowest, second = np.sort(cost)[:2]
    best = max(lowest, quality if is_unit else (quality + lowest) / 2)
    monopoly = np.full(len(cost), best)
    # The firm with the lowest cost just undercuts the next.
    nash = np.where(cost == lowest, min(second, best), cost)
    return Stage(profits, nash, monopoly, served_at_least_cost(nash), served_at_least_cost(monopoly))


def _even_split(among: np.ndarray) -> np.ndarray:
    return np.asarray(among / among.sum(-1, keepdims=True))
