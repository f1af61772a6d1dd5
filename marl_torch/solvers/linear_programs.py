"""The paper's linear program, `eq:markov-bcce-finite-lp`. It separates by state, so many states share one solve."""

from dataclasses import dataclass
from functools import cached_property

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
        typical: How much each player's payoffs typically differ, [player]. Huge gains make no part of it negligible.
    """

    gains: np.ndarray
    allowed: np.ndarray
    typical: np.ndarray | float = np.inf

    def violations(self, weights: np.ndarray) -> np.ndarray:
        """The least z for weights [block, column]; gives [block, player]."""
        return np.asarray(np.einsum("biak,bk->bia", self.gains, weights).max(-1).clip(min=0))

    def least_violation(self) -> np.ndarray:
        """Weights, [block, column], that minimize the sum of the players' violations in each block."""
        # Counting each player in her own units first keeps one of small payoffs from vanishing in the tolerances.
        no_scores = np.zeros(self.allowed.shape)
        weights = self._solve(np.hstack([no_scores, np.ones(self._units.shape)]))
        if (short := ~self.obeyed(weights)).any():
            rest = Obedience(self.gains[short], self.allowed[short])
            weights[short] = rest._solve(np.hstack([no_scores[short], rest._prices.clip(min=1e-8)]))
        return weights

    def obeyed(self, weights: np.ndarray) -> np.ndarray:
        """Whether no player's violation exceeds the solver's tolerance, [block]."""
        return np.asarray((self.violations(weights) <= 1e-9 * self._units).all(-1))

    def maximize(self, scores: np.ndarray, least: np.ndarray) -> np.ndarray:
        """The weights of the greatest mean score, [block, column], among those that violate no more than `least`."""
        low = np.where(self.allowed, scores, np.inf).min(-1, keepdims=True)
        raised = np.where(self.allowed, scores - low, 0.0)
        slack = self.violations(least) / _positive(self._units)
        costs = np.hstack([-raised / _positive(raised.max(-1, keepdims=True)), np.zeros(slack.shape)])
        return self._solve(costs, np.where(self.obeyed(least)[:, None], slack, np.inf), (self._prices * slack).sum(-1))

    @cached_property
    def _units(self) -> np.ndarray:
        """A typical gain, [block, player]. HiGHS drops entries below 1e-9, so one huge penalty must not set it."""
        sizes = np.sort(np.abs(self.gains * self.allowed[:, None, None]).reshape(*self.gains.shape[:2], -1), -1)
        middle = ((sizes == 0).sum(-1, keepdims=True) + sizes.shape[-1] - 1) // 2
        return np.asarray(np.maximum(np.take_along_axis(sizes, middle, -1)[..., 0], 1e-6 * sizes[..., -1]))

    @cached_property
    def _prices(self) -> np.ndarray:
        """What one unit of each player's violation adds to the objective, relative to the dearest."""
        return np.asarray(self._units / _positive(self._units.max(-1, keepdims=True)))

    def _solve(
        self, costs: np.ndarray, ceilings: np.ndarray | float = np.inf, budgets: np.ndarray | None = None
    ) -> np.ndarray:
        """A block's variables are its weights, then each player's z in her units, within `ceilings` and `budgets`."""
        count, players, actions, columns = self.gains.shape
        rows = np.zeros((count, players * actions + 1, columns + players))
        scaled = self.gains * self.allowed[:, None, None] / _positive(self._units)[..., None, None]
        rows[:, :-1, :columns] = scaled.reshape(count, -1, columns)
        rows[:, :-1, columns:] = -np.repeat(np.eye(players), actions, 0)
        sides = np.zeros(rows.shape[:2])
        totals = np.zeros(costs.shape)
        bounds = np.zeros((*costs.shape, 2))
        if budgets is not None:
            rows[:, -1, columns:] = self._prices
            sides[:, -1] = budgets
        totals[:, :columns] = self.allowed
        bounds[:, :columns, 1] = np.where(self.allowed, np.inf, 0.0)
        bounds[:, columns:, 1] = ceilings
        solutions = [
            linear_program(
                costs[group],
                A_ub=block_diagonal(rows[group]),
                b_ub=sides[group].ravel(),
                A_eq=block_diagonal(totals[group, None]),
                b_eq=np.ones(len(costs[group])),
                bounds=bounds[group].reshape(-1, 2),
            ).x
            for group in block_groups(count, rows[0].size)
        ]
        weights = np.concatenate(solutions).reshape(count, -1)[:, :columns].clip(min=0) * self.allowed
        return np.asarray(weights / weights.sum(-1, keepdims=True))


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


def _positive(scales: np.ndarray) -> np.ndarray:
    return np.where(scales > 0, scales, 1.0)
