"""Solving the large sparse systems of Markov chains."""

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

_RESIDUAL = 1e-14


def solve_sparse(system: sparse.csr_array, sides: np.ndarray) -> np.ndarray:
    """Solve for each column of `sides` [state, column], to a residual near rounding.

    Krylov steps are quick on chains that mix, where an LU factorization fills in. The chains on which they stall,
    long paths and cycles, factor cheaply.
    """
    solutions = [_iterate(system, side) for side in sides.T]
    if any(solution is None for solution in solutions):
        return np.asarray(linalg.splu(system.tocsc()).solve(np.ascontiguousarray(sides)))
    return np.array(solutions).T


def _iterate(system: sparse.csr_array, side: np.ndarray) -> np.ndarray | None:
    solution, residual = np.zeros(len(side)), side
    for _ in range(5):
        error = np.abs(residual).max()
        if error <= _RESIDUAL * np.abs(solution).max():
            return solution
        with np.errstate(all="ignore"):
            solution = solution + error * linalg.bicgstab(system, residual / error, rtol=1e-8, maxiter=300)[0]
            residual = side - system @ solution
        if not np.abs(residual).max() < error:
            break
    return None
