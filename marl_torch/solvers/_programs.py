"""The paper's linear program, `eq:markov-bcce-finite-lp`. It separates by state, so many states share one solve."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, sparse

from marl_torch.errors import RunError

# The simplex method's time grows faster than the number of independent blocks.
_ENTRIES_A_SOLVE = 20_000
_TIGHT = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
_ATTEMPTS: tuple[tuple[str, dict[str, float]], ...] = (
    ("highs-ds", _TIGHT | {"presolve": False}),
    ("highs-ipm", _TIGHT),
    ("highs", {}),
)


@dataclass(frozen=True)
class Obedience:
    """Independent blocks, each a choice of weights on columns.

    Attributes:
        gains: Each column's advantages, [block, player, action, column], zero at illegal actions.
        allowed: Which columns may get weight, [block, column].
    """

    gains: np.ndarray
    allowed: np.ndarray

    def violations(self, weights: np.ndarray) -> np.ndarray:
        """The least z for weights [block, column]; gives [block, player]."""
        return np.asarray(np.einsum("biak,bk->bia", self.gains, weights).max(-1).clip(min=0))

    def least_violation(self) -> np.ndarray:
        """Weights, [block, column], that minimize the sum of the players' violations in each block."""
        return self._solve(np.zeros(self.allowed.shape), None)

    def maximize(self, scores: np.ndarray, least: np.ndarray) -> np.ndarray:
        """The weights of the greatest mean score, [block, column], among those that violate no more than `least`."""
        low = np.where(self.allowed, scores, np.inf).min(-1, keepdims=True)
        raised = np.where(self.allowed, scores - low, 0.0)
        return self._solve(-raised / _positive(raised.max(-1, keepdims=True)), self.violations(least).sum(-1))

    def _solve(self, costs: np.ndarray, budgets: np.ndarray | None) -> np.ndarray:
        parts = []
        for blocks in block_groups(len(costs), self.gains[0].size):
            limits = None if budgets is None else budgets[blocks]
            parts.append(_solve_blocks(self.gains[blocks], self.allowed[blocks], costs[blocks], limits))
        return np.concatenate(parts)


def block_groups(count: int, entries: int) -> list[slice]:
    """Group blocks of this many entries into solves."""
    size = max(1, _ENTRIES_A_SOLVE // entries)
    return [slice(first, first + size) for first in range(0, count, size)]


def block_diagonal(blocks: np.ndarray) -> sparse.csr_array:
    """The sparse matrix with `blocks` [block, row, column] on its diagonal."""
    count, rows, columns = blocks.shape
    block, row, column = np.nonzero(blocks)
    places = (block * rows + row, block * columns + column)
    return sparse.csr_array((blocks[block, row, column], places), shape=(count * rows, count * columns))


def linear_program(costs: np.ndarray, **constraints: object) -> optimize.OptimizeResult:
    """`scipy.optimize.linprog` at HiGHS's tightest tolerances, or at looser ones if it cannot meet those."""
    for method, options in _ATTEMPTS:
        result = optimize.linprog(costs.ravel(), method=method, options=options, **constraints)
        if result.success:
            return result
    raise RunError(f"A linear program did not converge: {result.message} Check the payoffs for extreme ratios.")


def _solve_blocks(gains: np.ndarray, allowed: np.ndarray, costs: np.ndarray, budgets: np.ndarray | None) -> np.ndarray:
    """Each block's variables are its weights, then each player's z in units of her own gains."""
    count, players, actions, columns = gains.shape
    gains = gains * allowed[:, None, None]
    scales = _typical_sizes(gains.reshape(count, players, -1))
    largest = _positive(scales.max(-1))
    prices = np.where(scales > 0, scales / largest[:, None], 1.0)
    rows = np.zeros((count, players * actions + 1, columns + players))
    rows[:, :-1, :columns] = (gains / _positive(scales)[..., None, None]).reshape(count, -1, columns)
    rows[:, :-1, columns:] = -np.repeat(np.eye(players), actions, 0)
    sides, ceilings = np.zeros(rows.shape[:2]), np.full((count, players), np.inf)
    if budgets is None:
        # A price below the solver's tolerance would leave a player of small payoffs out of the problem.
        prices = prices.clip(min=1e-8)
    else:
        rows[:, -1, columns:], sides[:, -1] = prices, budgets / largest
        ceilings[sides[:, -1] < 1e-13] = 0.0
    upper = np.hstack([np.where(allowed, np.inf, 0.0), ceilings]).ravel()
    result = linear_program(
        np.hstack([costs, prices * (budgets is None)]),
        A_ub=block_diagonal(rows),
        b_ub=sides.ravel(),
        A_eq=block_diagonal(np.hstack([allowed, np.zeros((count, players))])[:, None]),
        b_eq=np.ones(count),
        bounds=np.stack([np.zeros_like(upper), upper], -1),
    )
    weights = result.x.reshape(count, -1)[:, :columns].clip(min=0) * allowed
    return np.asarray(weights / weights.sum(-1, keepdims=True))


def _typical_sizes(gains: np.ndarray) -> np.ndarray:
    """A unit for the last axis. HiGHS drops entries below 1e-9, so one huge penalty must not set it."""
    sizes = np.sort(np.abs(gains), -1)
    middle = ((sizes == 0).sum(-1, keepdims=True) + sizes.shape[-1] - 1) // 2
    return np.asarray(np.maximum(np.take_along_axis(sizes, middle, -1)[..., 0], 1e-6 * sizes[..., -1]))


def _positive(scales: np.ndarray) -> np.ndarray:
    return np.where(scales > 0, scales, 1.0)
