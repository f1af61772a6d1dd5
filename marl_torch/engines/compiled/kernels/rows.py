"""Linear algebra on padded rows."""

from typing import Any

import numpy as np

from marl_torch.engines.compiled.kernels.compiler import inline
from marl_torch.engines.compiled.kernels.lanes import LANES, fma, load, splat, store, total, with_lane


@inline
def accumulate(array: np.ndarray, index: tuple[int, ...], weight: Any, lanes: Any) -> None:
    """Add weight·lanes to the lanes that start at array[index]."""
    store(array, index, fma(weight, lanes, load(array, index)))


@inline
def add_multiple(sums: np.ndarray, weight: float, row: np.ndarray) -> None:
    """Add weight·row to `sums`, over the length of `row`."""
    for lane in range(0, len(row), LANES):
        accumulate(sums, (lane,), weight, load(row, (lane,)))


@inline
def dot(left: np.ndarray, right: np.ndarray) -> float:
    """The inner product over the length of `right`."""
    sums = load(left, (0,)) * load(right, (0,))
    for lane in range(LANES, len(right), LANES):
        sums = fma(load(left, (lane,)), load(right, (lane,)), sums)
    return float(total(sums))


@inline
def weighted_sum(start: Any, matrix: np.ndarray, weights: np.ndarray, count: int, lane: int) -> Any:
    """start + Σ weights[row]·matrix[row, lane:lane + LANES] over the first rows."""
    whole = count & ~3 if count >= 16 else 0
    if whole:
        # Four sums do not wait for each other.
        second = third = fourth = splat(0.0)
        for row in range(0, whole, 4):
            start = fma(weights[row], load(matrix, (row, lane)), start)
            second = fma(weights[row + 1], load(matrix, (row + 1, lane)), second)
            third = fma(weights[row + 2], load(matrix, (row + 2, lane)), third)
            fourth = fma(weights[row + 3], load(matrix, (row + 3, lane)), fourth)
        start = (start + second) + (third + fourth)
    for row in range(whole, count):
        start = fma(weights[row], load(matrix, (row, lane)), start)
    return start


@inline
def column(matrix: np.ndarray, first: int, count: int, index: int) -> Any:
    """matrix[first:first + count, index] in the first lanes, and zeros after it."""
    lanes = splat(0.0)
    for lane in range(LANES):
        if lane < count:
            lanes = with_lane(lanes, lane, matrix[first + lane, index])
    return lanes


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
                    accumulate(system, (row, lane), -factor, load(system, (pivot, lane)))
