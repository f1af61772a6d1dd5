"""LU factors of I - M for many matrices M of one pattern, dense or sparse, with the sign of the determinant."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse import csgraph, linalg

from marl_torch._memory import require_memory

MOST_DENSE = 600


@dataclass(frozen=True)
class Factors:
    """A factored matrix: `solve` applies its inverse, and `sign` gives the sign of its determinant."""

    solve: Callable[[np.ndarray], np.ndarray]
    sign: Callable[[], float]


class Pattern:
    """Where the entries of a square matrix lie. `rows` and `columns` broadcast, and repeated places add up."""

    def __init__(self, rows: np.ndarray, columns: np.ndarray, size: int) -> None:
        self._rows, self._columns = (index.ravel() for index in np.broadcast_arrays(rows, columns))
        self._size = size
        self._places = self._columns * size + self._rows
        self._dense = size <= MOST_DENSE or len(self._rows) > size * size / 20
        # The factors of a sparse matrix can fill in completely.
        require_memory(
            16 * size * size,
            f"Factoring a system of {size:,} values",
            "Use fewer states, or learn a profile with train and judge it with evaluate.",
        )

    def factor(self, entries: np.ndarray) -> Factors:
        """Factor I - M, for the M with these entries. Raises `LinAlgError` if it is singular."""
        return self._factor_dense(entries.ravel()) if self._dense else self._factor_sparse(entries.ravel())

    def _factor_dense(self, entries: np.ndarray) -> Factors:
        size = self._size
        system = np.bincount(self._places, -entries, size * size)
        system[:: size + 1] += 1
        factors, pivots, singular = lapack.dgetrf(system.reshape(size, size).T, overwrite_a=True)
        if singular:
            raise np.linalg.LinAlgError
        return Factors(
            lambda sides: lapack.dgetrs(factors, pivots, sides)[0],
            lambda: (-1.0) ** int((factors.diagonal() < 0).sum() + (pivots != np.arange(size)).sum()),
        )

    def _factor_sparse(self, entries: np.ndarray) -> Factors:
        matrix = sparse.csc_array((entries, (self._rows, self._columns)), shape=(self._size, self._size))
        try:
            factors = linalg.splu(sparse.eye_array(self._size, format="csc") - matrix, permc_spec="MMD_AT_PLUS_A")
        except RuntimeError as error:
            raise np.linalg.LinAlgError from error
        return Factors(
            factors.solve,
            lambda: (-1.0) ** int((factors.U.diagonal() < 0).sum() + _swaps(factors.perm_r) + _swaps(factors.perm_c)),
        )


def _swaps(permutation: np.ndarray) -> int:
    """How many transpositions make up a permutation: its length less its number of cycles."""
    size = len(permutation)
    graph = sparse.csr_array((np.ones(size), permutation, np.arange(size + 1)), shape=(size, size))
    return int(size - csgraph.connected_components(graph)[0])
