"""Linear algebra on padded rows."""

from typing import Any

import numpy as np

from marl_torch.fused.compiler import inline
from marl_torch.fused.lanes import LANES, load, splat, store, total


@inline
def accumulate(array: np.ndarray, index: tuple[int, ...], lanes: Any) -> None:
    """Add to the lanes that start at array[index]."""
    store(array, index, load(array, index) + lanes)


@inline
def dot(left: np.ndarray, right: np.ndarray) -> float:
    """The inner product over the length of `right`."""
    sums = splat(0.0)
    for lane in range(0, len(right), LANES):
        sums = sums + load(left, (lane,)) * load(right, (lane,))
    return float(total(sums))


@inline
def weighted_sum(matrix: np.ndarray, weights: np.ndarray, count: int, lane: int) -> Any:
    """Σ weights[row]·matrix[row, lane:lane + LANES] over the first rows, in four independent sums."""
    first = second = third = fourth = splat(0.0)
    whole = count & ~3
    for row in range(0, whole, 4):
        first = first + weights[row] * load(matrix, (row, lane))
        second = second + weights[row + 1] * load(matrix, (row + 1, lane))
        third = third + weights[row + 2] * load(matrix, (row + 2, lane))
        fourth = fourth + weights[row + 3] * load(matrix, (row + 3, lane))
    for row in range(whole, count):
        first = first + weights[row] * load(matrix, (row, lane))
    return (first + second) + (third + fourth)


@inline
def eliminate(system: np.ndarray) -> None:
    """Gauss-Jordan on [A | B] in place, leaving A⁻¹B on the right. I - γP is diagonally dominant: no pivoting."""
    size, width = system.shape
    for pivot in range(size):
        start, scale = pivot & ~(LANES - 1), 1 / system[pivot, pivot]
        for lane in range(start, width, LANES):
            store(system, (pivot, lane), scale * load(system, (pivot, lane)))
        for row in range(size):
            factor = system[row, pivot]
            if row != pivot and factor != 0:
                for lane in range(start, width, LANES):
                    store(system, (row, lane), load(system, (row, lane)) - factor * load(system, (pivot, lane)))
