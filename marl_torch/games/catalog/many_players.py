"""The paper's two transition-aggregative examples, for any number of players."""

import numpy as np

from marl_torch import _checks
from marl_torch.games.aggregative.game import AggregativeGame
from marl_torch.games.aggregative.inputs import require_aggregative_memory

_CHEAPEST, _DEAREST = 0.1, 0.4
_NORTH, _SOUTH, _BRIDGE = range(3)


def common_pool(
    players: int = 10,
    discount: float = 0.9,
    levels: int = 3,
    degraded_stock: float = 0.4,
    fragility: float = 0.6,
    floor: float = 0.05,
) -> AggregativeGame:
    """A shared stock, good or degraded, that heavy use wears down.

    Each player picks an effort x_i in [0, 1], and m is the mean effort. She earns x_i·(stock·(1 - m/2) - c_i), with
    costs c_i spread evenly over (0.1, 0.4). A good stock is 1 and degrades with chance floor + b·m. A degraded one
    recovers with chance floor + b·(1 - m).

    Args:
        players: N.
        discount: The paper's γ.
        levels: How many efforts there are, evenly spaced.
        degraded_stock: The stock when degraded.
        fragility: b, the paper's b_g and b_d.
        floor: The least chance of each change of state.
    """
    players = _checks.whole("game.players", players)
    steps = _checks.whole("game.levels", levels, 2) - 1
    stocks = np.array([1.0, _checks.number("game.degraded_stock", degraded_stock, "[0, 1]")])
    floor = _checks.number("game.floor", floor, "[0, 0.5]")
    fragility = _checks.number("game.fragility", fragility, f"[0, {1 - floor:.15g}]")
    require_aggregative_memory(2, players, steps + 1, 1, steps)
    efforts = np.linspace(0, 1, steps + 1)
    means = np.linspace(0, 1, players * steps + 1)
    costs = _CHEAPEST + (_DEAREST - _CHEAPEST) * _quantiles(players)
    yields = stocks[:, None] * (1 - means / 2)
    degrades, recovers = np.minimum(floor + fragility * np.stack([means, 1 - means]), 1.0)
    return AggregativeGame(
        loads=np.arange(steps + 1)[:, None],
        private_payoffs=np.stack([-costs[:, None] * efforts] * 2),
        shared_payoffs=yields[:, None, :, None] * efforts,
        transitions=np.array([[[1 - degrades, degrades]], [[recovers, 1 - recovers]]]).swapaxes(-1, -2),
        discount=discount,
        optimum=_best_harvest(yields, costs, steps),
        state_names=["good", "degraded"],
        action_names=[f"effort {effort:.6g}" for effort in efforts],
    )


def routing(
    players: int = 10, discount: float = 0.9, slowdown: float = 1.0, toll: float = 0.2, weather: float = 0.1
) -> AggregativeGame:
    """Braess's network, with jams that last.

    The north route is a narrow road and then a highway, the south route a highway and then a narrow road, and a
    bridge joins the two narrow roads. A highway takes time 1. A narrow road takes its share x of the traffic, times
    1 + slowdown while it is jammed. A trip is worth 3 + slowdown, less its time and toll.

    After each stage one narrow road, picked at random, changes: it is jammed with chance 0.8·x², and 0.2 more if it
    was jammed before. With chance `weather`, the next state is uniform instead.

    Args:
        players: N.
        discount: The paper's γ.
        slowdown: How much longer a jammed road takes, as a fraction.
        toll: The players' tolls for the bridge are spread evenly from 0 to this.
        weather: The paper's η.
    """
    players = _checks.whole("game.players", players)
    slowdown = _checks.number("game.slowdown", slowdown, "[0, 1e6]")
    toll, weather = _checks.number("game.toll", toll, "[0, 1e6]"), _checks.number("game.weather", weather, "[0, 1]")
    require_aggregative_memory(4, players, 3, 2, 1)
    loads = np.array([[1, 0], [0, 1], [1, 1]])
    jammed = np.array([[0, 0], [1, 0], [0, 1], [1, 1]])
    shares = np.linspace(0, 1, players + 1)
    slopes = 1 + slowdown * jammed
    tolls = toll * _quantiles(players)
    fixed_costs = np.stack([np.ones(players), np.ones(players), tolls], -1)
    return AggregativeGame(
        loads=loads,
        private_payoffs=np.stack([3 + slowdown - fixed_costs] * 4),
        shared_payoffs=-slopes[:, :, None, None] * shares[:, None] * loads.T[:, None],
        transitions=((1 - weather) * _jam_chances(jammed, shares) + weather / 4) / 2,
        discount=discount,
        optimum=[_best_routes(north, south, tolls) for north, south in slopes],
        state_names=["clear", "north jammed", "south jammed", "both jammed"],
        action_names=["north", "south", "bridge"],
    )


def _quantiles(players: int) -> np.ndarray:
    return (np.arange(players) + 0.5) / players


def _best_harvest(yields: np.ndarray, costs: np.ndarray, steps: int) -> np.ndarray:
    """The efforts of greatest stage welfare, [state, player]. Any total is best spent by the cheapest players."""
    spent = np.concatenate([[0.0], np.repeat(costs, steps).cumsum()])
    totals = (np.arange(len(spent)) * yields - spent).argmax(-1)
    return np.asarray(np.clip(totals[:, None] - steps * np.arange(len(costs)), 0, steps))


def _jam_chances(jammed: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The next state's law if a road is the one that changes, [state, road, load, next state]."""
    chances = np.zeros((*jammed.shape, len(shares), len(jammed)))
    for state, road in np.ndindex(jammed.shape):
        jams = 0.8 * shares**2 + 0.2 * jammed[state, road]
        chances[state, road, :, state | 1 << road] = jams
        chances[state, road, :, state & ~(1 << road)] = 1 - jams
    return chances


def _best_routes(north: float, south: float, tolls: np.ndarray) -> np.ndarray:
    """The routes of least total cost, [player], given the narrow roads' slopes. The lowest tolls take the bridge."""
    players = len(tolls)
    crossing = np.arange(players + 1)
    # For each number on the bridge, the cost is a parabola in the number who go north.
    northern = np.clip(np.round((south * players - north * crossing) / (north + south)), 0, players - crossing)
    delays = (north * (crossing + northern) ** 2 + south * (players - northern) ** 2) / players
    best = int((delays + players - crossing + np.concatenate([[0.0], tolls.cumsum()])).argmin())
    return np.repeat([_BRIDGE, _NORTH, _SOUTH], [best, int(northern[best]), players - best - int(northern[best])])
