"""The shadow of a set of MBCCE on two coordinates: a convex polygon, found by linear programs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from marl_torch import _checks
from marl_torch._memory import require_memory
from marl_torch.errors import InputError, RunError
from marl_torch.games import Game
from marl_torch.games.policies import as_profiles, checked_profiles
from marl_torch.metrics import values
from marl_torch.metrics.mixtures import batches
from marl_torch.metrics.tolerances import Tolerances, without_offsets
from marl_torch.solvers.correlated.candidates import assess, chosen_weights
from marl_torch.solvers.joint_actions import as_table, pure_at

QUANTITIES = ("probability", "payoff", "value")
# As a fraction of each coordinate's range.
_RESOLUTION = 1e-9


@dataclass(frozen=True)
class Axis:
    """A coordinate of a distribution over profiles: the mean of one quantity, given a state.

    Attributes:
        quantity: The player's `probability` of the action, her stage `payoff`, or her discounted `value`.
        state: The state's index.
        player: The player's index.
        action: The action's index, for a probability.
    """

    quantity: str
    state: int
    player: int
    action: int = 0

    def of(self, game: Game, profiles: ArrayLike | Tensor) -> Tensor:
        """The quantity under each of `profiles` [profile, state, player, action]."""
        _check_axis(game, self)
        profiles = as_profiles(profiles, game.legal, "profiles").reshape(-1, *game.legal.shape)
        if self.quantity == "probability":
            return profiles[:, self.state, self.player, self.action]
        game, offsets = without_offsets(game)
        induced = (game.induced_mdps(batch) for batch in batches(game, profiles))
        tables = (mdps.payoffs if self.quantity == "payoff" else values(mdps) for mdps in induced)
        return torch.cat([table[:, self.state, self.player] for table in tables]) + self._lift(game, offsets)

    def _lift(self, game: Game, offsets: Tensor) -> float:
        """What the players' payoff offsets add to the quantity."""
        offset = float(offsets[self.player])
        return {"probability": 0.0, "payoff": offset, "value": offset * game.effective_horizon}[self.quantity]


def region(game: Game, x: Axis, y: Axis, profiles: ArrayLike | Tensor) -> Tensor:
    """The coordinates that MBCCE on given profiles reach. Other profiles can only make the polygon larger.

    Obedience binds state by state, so it is imposed only at the axes' states. Any MBCCE supplies the others.

    Args:
        game: The game.
        x: The first coordinate.
        y: The second.
        profiles: The candidates, [profile, state, player, action], such as those of `pure_variations`.

    Returns:
        The vertices, anticlockwise, [vertex, 2]. A segment has two, and a point one.
    """
    for axis in (x, y):
        _check_axis(game, axis)
    stack = checked_profiles(profiles, game, "The array of candidates").reshape(-1, *game.legal.shape)
    states = sorted({x.state, y.state})
    game, offsets = without_offsets(game)
    (program, _, sizes), tolerances = assess(game, stack, states), Tolerances.of(game)

    def disobeys(weights: np.ndarray) -> bool:
        in_play = torch.from_numpy(np.einsum("sik,sk->si", sizes, weights)).to(stack.device)
        return bool((program.violations(weights) > tolerances.violation(in_play).cpu().numpy()).any())

    least = chosen_weights(program, np.zeros(program.allowed.shape), 0.0)
    if disobeys(least):
        violations = program.violations(least).sum(-1)
        raise RunError(
            f'No MBCCE rests on these candidates: at state "{game.names.states[states[violations.argmax()]]}" '
            f"their least violation is {violations.max():.3g}. Add candidates, or give none."
        )
    points = np.stack([axis.of(game, stack).cpu().numpy() for axis in (x, y)])
    low = points.min(1)
    spans = np.maximum(np.ptp(points, axis=1), 1e-5 * np.abs(points).max(1) + 1e-300)
    scores = np.zeros((2, *least.shape))
    scores[[0, 1], [states.index(x.state), states.index(y.state)]] = (points - low[:, None]) / spans[:, None]

    def farthest(direction: np.ndarray) -> np.ndarray:
        aims = np.tensordot(direction, scores, 1)
        weights = program.maximize(aims, least)
        if disobeys(weights) and disobeys(weights := chosen_weights(program, aims, 1.0)):
            raise RunError(
                f"The region did not converge: a vertex has violation {program.violations(weights).max():.3g}. "
                "If huge penalties stand for forbidden actions, mark those actions illegal instead."
            )
        return np.asarray((scores * weights).sum((1, 2)))

    lifts = np.array([axis._lift(game, offsets) for axis in (x, y)])
    return torch.from_numpy(low + spans * _polygon(farthest) + lifts).to(stack.device)


def pure_variations(game: Game, bases: ArrayLike | Tensor, states: Sequence[int]) -> Tensor:
    """The `bases` [base, state, player, action], and each of them with one pure joint action at one of `states`.

    At those states they always support an MBCCE.
    """
    table = as_table(game)
    stack = checked_profiles(bases, table, "The array of bases").reshape(-1, *table.legal.shape)
    chosen = np.unique([_index("A state", state, table.num_states) for state in states])
    at, joints = np.nonzero(table.playable.flatten(1).cpu().numpy()[chosen])
    count = len(stack) * (len(at) + 1)
    require_memory(16 * count * table.legal.numel(), f"A set of {count:,} candidates", "Use a smaller game.")
    return torch.cat([stack, *(pure_at(table, base, chosen[at], joints) for base in stack)])


def _check_axis(game: Game, axis: Axis) -> None:
    _checks.choice("An axis's quantity", axis.quantity, QUANTITIES)
    _index("An axis's state", axis.state, game.num_states)
    _index(
        "An axis's action", axis.action, game.action_counts[_index("An axis's player", axis.player, game.num_players)]
    )


def _index(name: str, value: int, count: int) -> int:
    if _checks.whole(name, value, least=0) >= count:
        raise InputError(f"{name} is {value}. Give an index from 0 to {count - 1}.")
    return int(value)


def _polygon(farthest: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """A convex polygon from its farthest point in each direction: push every edge outwards until none moves."""
    corners = [farthest(np.array(direction)) for direction in ((1.0, 0.0), (0.0, 1.0), (-1.0, 0.0), (0.0, -1.0))]
    edge = 0
    while edge < len(corners):
        side = corners[(edge + 1) % len(corners)] - corners[edge]
        if (length := np.hypot(*side)) > _RESOLUTION:
            outwards = np.array([side[1], -side[0]]) / length
            point = farthest(outwards)
            if (point - corners[edge]) @ outwards > _RESOLUTION:
                corners.insert(edge + 1, point)
                continue
        edge += 1
    # A program with a whole edge of optima may answer with a point inside that edge.
    for place in reversed(range(len(corners))):
        if len(corners) > 1 and _lies_between(corners[place], corners[place - 1], corners[(place + 1) % len(corners)]):
            del corners[place]
    return np.array(corners)


def _lies_between(point: np.ndarray, first: np.ndarray, second: np.ndarray) -> bool:
    side = second - first
    along = np.clip((point - first) @ side / max(side @ side, 1e-300), 0, 1)
    return bool(np.hypot(*(first + along * side - point)) <= _RESOLUTION)
