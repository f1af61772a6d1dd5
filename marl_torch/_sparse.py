"""Solving the large sparse systems of Markov chains, x = r + Mx, where M is the chain times the discount."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
import torch
from scipy import sparse
from scipy.sparse import csgraph, linalg

from marl_torch._threads import serial_torch

_RESIDUAL = 1e-14
# Rounding limits what one correction can gain.
_LEAST_SHARE = 1e-8
_MOST_CORRECTIONS = 5
_SLOW_SWEEP = 0.8
# Splitting a chain into blocks pays if they are large, and if the sweeps are to leave less than this share.
_BLOCK_ENTRIES, _MOST_BLOCKS, _BLOCK_SHARE = 40_000, 8, 1e-4
_MOST_KRYLOV_STEPS = 300
# Up to this size, a chain that links this share of all pairs of states is factored as a dense matrix.
_MOST_FILLED_STATES, _FILLED = 4000, 0.25
# So is a chain this small, and at once: sweeps would spend longer on their calls alone.
_FEW_STATES = 256

# From a residual whose largest entry is 1, and the share of it that may remain, to a change of the solution.
Correction = Callable[[np.ndarray, float], np.ndarray]


def solve_sparse(moves: sparse.csr_array, rewards: np.ndarray, guess: np.ndarray | None = None) -> np.ndarray:
    """The solution for each column of `rewards` [state, column]. A `guess` of that shape only saves time."""
    system = System(moves)
    starts = np.zeros_like(rewards) if guess is None else guess
    return np.array([system.solve(own, start) for own, start in zip(rewards.T, starts.T, strict=True)]).T


def compact(matrix: sparse.csr_array) -> sparse.csr_array:
    """The matrix with 32-bit indices if they suffice, which make its products quicker."""
    if matrix.indices.dtype == np.int32 or max(matrix.nnz, *matrix.shape) >= 2**31:
        return matrix
    return sparse.csr_array(
        (matrix.data, matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)), matrix.shape
    )


class System:
    """One chain's system, and the search for the method that suits it.

    Sweeps are quickest on a chain that mixes. Where they slow down, Krylov steps take over. The chains on which those
    are slow too, such as rings and grids, factor cheaply, whereas the factors of a chain that mixes would fill in.

    Args:
        moves: M, [state, next state].
        like: The system of a similar chain, whose findings shorten the search.
    """

    def __init__(self, moves: sparse.csr_array, like: "System | None" = None) -> None:
        self.moves = compact(moves)
        self._size: int = moves.shape[0]
        self._sweeps_stall = False
        self._needs_factors: bool = self._size <= _FEW_STATES or (like is not None and like._needs_factors)
        self._width: int | None = None if like is None else like._width

    def solve(self, rewards: np.ndarray, guess: np.ndarray, share: float = 0.0) -> np.ndarray:
        """Improve `guess` [state] until only this share of its residual remains, or little more than rounding."""
        rewards, solution = np.array(rewards), np.array(guess)
        paid = np.abs(rewards[rewards != 0])
        if not len(paid):
            return np.zeros_like(rewards)
        ordinary = 100 * float(np.median(paid[:: len(paid) // 100 + 1]))
        enough, was_close = None, False
        for correct in self._corrections(max(share, _RESIDUAL)):
            residual = rewards + self.moves @ solution - solution
            errors, sizes = np.abs(residual), np.abs(solution)
            error, largest = float(errors.max()), float(sizes.max())
            if not math.isfinite(error):
                return np.full_like(solution, np.nan)
            enough = share * error if enough is None else enough
            # Each state is held to its own size, so that a huge value elsewhere leaves it its digits.
            least = max(enough, _RESIDUAL * min(max(ordinary, 1e-6 * largest), largest))
            allowed = np.maximum(_RESIDUAL * sizes, least)
            is_close = error <= _RESIDUAL * largest
            if (errors <= allowed).all() or (is_close and was_close):
                break
            solution += error * correct(residual / error, max(0.7 * allowed.min() / error, _LEAST_SHARE))
            was_close = is_close
        return solution

    def _corrections(self, share: float) -> Iterator[Correction]:
        for _ in range(_MOST_CORRECTIONS):
            if not self._sweeps_stall and not self._needs_factors:
                yield self._sweep
        for _ in range(_MOST_CORRECTIONS):
            if not self._needs_factors:
                yield lambda residual, remaining: self._iterate_or_factor(residual, remaining, share)
        for _ in range(_MOST_CORRECTIONS):
            yield lambda residual, _: self._factors(residual)

    def _sweep(self, residual: np.ndarray, share: float) -> np.ndarray:
        """Relative value iteration, in which each block of states reads the others as they now stand.

        A constant would fade only with the discount. So the change is written as `relative` plus a constant that
        follows from its sum, and all that is left fades as fast as the chain mixes.
        """
        leak = float((self._leaks * self._stays).mean())
        gain = (1 - leak) / leak / self._size if leak > 0 else 0.0
        blocks = self._blocks if share < _BLOCK_SHARE else [(slice(None), self.moves)]
        parts = [
            (at, moves, residual[at].copy(), gain * self._leaks[at], self._stays[at].copy()) for at, moves in blocks
        ]
        relative = residual * self._stays
        total = relative.sum()
        movements = [math.inf] * 3
        while not self._sweeps_stall:
            movement = longest = 0.0
            for at, moves, own, losses, stays in parts:
                steps = (moves @ relative + own - total * losses - relative[at]) * stays
                relative[at] += steps
                total += steps.sum()
                np.abs(steps, out=steps)
                movement += steps.sum()
                longest = max(longest, steps.max())
            # The residual is about as large as the next step would be.
            if longest * (min(1.0, 2 * movement / movements[-1]) or 1.0) <= share:
                break
            self._sweeps_stall = not movement < _SLOW_SWEEP**3 * movements[-3]
            movements.append(movement)
        return np.asarray(relative + gain * total)

    def _iterate_or_factor(self, residual: np.ndarray, share: float, whole_share: float) -> np.ndarray:
        """Krylov steps, for no longer than factoring would take. They need about √H steps for each digit."""
        affordable = self._factoring_steps()
        if affordable**2 * max(self._leaks.mean(), 0.0) < math.log10(whole_share) ** 2:
            return self._factors(residual)
        steps = int(min(_MOST_KRYLOV_STEPS, affordable + 1))
        change, remaining = _bicgstab(self.moves, residual, share, steps)
        self._needs_factors = remaining > share and (steps < _MOST_KRYLOV_STEPS or remaining == 1)
        return self._factors(residual) if self._needs_factors else change

    def _factoring_steps(self) -> float:
        """Roughly how many Krylov steps take as long as factoring. Both are reckoned in products of two numbers."""
        size = self._size
        if self._is_dense:
            factoring = size**3 / 40
        elif self.moves.nnz <= size:  # With one successor for each state, nothing fills in.
            factoring = 450.0 * size
        else:
            factoring = size * (450 + 12 * self._bandwidth()) + self._bandwidth() ** 3 / 4
        return factoring / (2.4 * self.moves.nnz + 5 * size + 40_000)

    def _bandwidth(self) -> int:
        """The longest move, if the states are put in an order that keeps moves short."""
        if self._width is None:
            places = np.empty(self._size, dtype=np.int32)
            places[csgraph.reverse_cuthill_mckee(self.moves)] = np.arange(self._size)
            lengths = places.repeat(np.diff(self.moves.indptr)) - places[self.moves.indices]
            self._width = int(np.abs(lengths).max(initial=0))
        return self._width

    @property
    def _is_dense(self) -> bool:
        is_filled = self._size <= _MOST_FILLED_STATES and self.moves.nnz > _FILLED * self._size**2
        return is_filled or self._size <= _FEW_STATES

    @cached_property
    def _leaks(self) -> np.ndarray:
        """(I - M)1, which is 1 - γ unless play can end."""
        return np.asarray(1 - self.moves @ np.ones(self._size))

    @cached_property
    def _stays(self) -> np.ndarray:
        """The discounted length of a stay at each state. A sweep takes a whole stay as one step."""
        return np.asarray(1 / np.maximum(1 - self.moves.diagonal(), 1e-16))

    @cached_property
    def _blocks(self) -> list[tuple[slice, sparse.csr_array]]:
        """Every n-th state, as neighbors in a game tend to have neighboring numbers, and play to move on to higher."""
        count = min(self.moves.nnz // _BLOCK_ENTRIES, _MOST_BLOCKS, self._size)
        if count < 2:
            return [(slice(None), self.moves)]
        return [(slice(first, None, count), self.moves[first::count]) for first in reversed(range(count))]

    @cached_property
    def _factors(self) -> Callable[[np.ndarray], np.ndarray]:
        if self._is_dense:
            return _dense_factors(np.eye(self._size) - self.moves.toarray())
        # The diagonal dominates, so it needs no pivoting. Minimum degree fills in least, but crawls on a hub.
        is_narrow = self._width is not None and self._width**2 <= 25 * self._size
        order = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
        matrix = sparse.eye_array(self._size, format="csr") - self.moves
        factors = linalg.splu(matrix.tocsc(), **(order | {"panel_size": 1, "relax": 1} if is_narrow else {}))
        return lambda side: np.asarray(factors.solve(side))


def _bicgstab(moves: sparse.csr_array, side: np.ndarray, share: float, steps: int) -> tuple[np.ndarray, float]:
    """The best of van der Vorst's iterates, and the largest entry of its residual.

    SciPy's stops by another norm, and takes `side` for the shadow residual, which breaks down if that is sparse.
    """
    shadow = np.random.default_rng(0).random(len(side))
    solution = best = np.zeros_like(side)
    residual = direction = side
    overlap, least = shadow @ side, 1.0
    with np.errstate(all="ignore"):
        for _ in range(steps):
            pushed = direction - moves @ direction
            length = overlap / (shadow @ pushed)
            halfway = residual - length * pushed
            turned = halfway - moves @ halfway
            weight = (turned @ halfway) / (turned @ turned or 1.0)
            solution = solution + length * direction + weight * halfway
            residual = halfway - weight * turned
            error = np.abs(residual).max()
            if error < least:
                best, least = solution, float(error)
            if not error > share:
                break
            before, overlap = overlap, shadow @ residual
            direction = residual + overlap / before * length / weight * (direction - weight * pushed)
    return best, least


def _dense_factors(matrix: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """LAPACK rounds by memory alignment, which torch's own arrays keep fixed."""
    with serial_torch():
        factors, pivots, _ = torch.linalg.lu_factor_ex(torch.from_numpy(matrix))

    def solve(side: np.ndarray) -> np.ndarray:
        with serial_torch():
            return torch.linalg.lu_solve(factors, pivots, torch.from_numpy(side)[:, None])[:, 0].numpy()

    return solve
