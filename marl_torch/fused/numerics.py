"""Building blocks of the learners: random numbers, powers of a clock, and the exponential."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from marl_torch.fused.compiler import inline
from marl_torch.fused.lanes import add_to_exponent, fma, maximum, zero_unless_above

# SplitMix64 (Steele, Lea and Flood): draw k of a stream is a hash of key + k·STRIDE, so a stream has no state.
STRIDE = np.uint64(0x9E3779B97F4A7C15)
MULTIPLIERS = (np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB))

_BITS = 10
_EXPONENTS = 1 << _BITS
_SERIES = _EXPONENTS + 64

_TAYLOR = tuple(1 / math.factorial(order) for order in range(14))
_LOG_2_HIGH, _LOG_2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
_LOG_2_INVERSE, _ROUNDER, _SMALLEST_WEIGHT = 1 / math.log(2), 1.5 * 2.0**52, math.exp(-100)


@inline
def uniform(key: int, index: int) -> float:
    """Draw number `index` of a stream, in [0, 1)."""
    bits = np.uint64(key) + np.uint64(index) * STRIDE
    bits = (bits ^ (bits >> np.uint64(30))) * MULTIPLIERS[0]
    bits = (bits ^ (bits >> np.uint64(27))) * MULTIPLIERS[1]
    return float(np.int64((bits ^ (bits >> np.uint64(31))) >> np.uint64(11))) * 2.0**-53


def power_tables(decays: Sequence[float] | np.ndarray) -> np.ndarray:
    """For each decay d, what `power` needs: m^-d for leading mantissas m, 2^(-e·d), and the series of (1 + x)^-d."""
    exponent = -np.asarray(decays, dtype=np.float64)[:, None]
    mantissas = (1 + np.arange(1 << _BITS) / (1 << _BITS)) ** exponent
    series = np.cumprod((exponent - np.arange(4)) / np.arange(1, 5), axis=1)
    return np.hstack([mantissas, (2.0 ** np.arange(64)) ** exponent, series])


@inline
def power(tables: np.ndarray, row: int, clock: float) -> float:
    """clock^-decay for a clock of at least 1, to about 1e-15 for decays up to 1, and several times faster than pow."""
    leading = np.float64(clock).view(np.uint64) >> np.uint64(52 - _BITS)
    anchor = np.uint64(leading << np.uint64(52 - _BITS)).view(np.float64)
    x = (clock - anchor) / anchor
    table = tables[np.uint64(row)]
    higher = fma(x, fma(x, table[_SERIES + 3], table[_SERIES + 2]), table[_SERIES + 1])
    series = fma(x, fma(x, higher, table[_SERIES]), 1.0)
    exponent = (leading >> np.uint64(_BITS)) + np.uint64(_EXPONENTS - 1023)
    return float(table[leading & np.uint64(_EXPONENTS - 1)] * table[exponent] * series)


@inline
def recalled_power(memo: np.ndarray, tables: np.ndarray, row: int, clock: float) -> float:
    """`power`, with the last row, clock and answer kept in `memo`. Players mostly share their clocks."""
    if memo[0] != row or memo[1] != clock:
        memo[0], memo[1], memo[2] = row, clock, power(tables, row, clock)
    return float(memo[2])


@inline
def _four_terms(first: int, x: Any, square: Any) -> Any:
    return fma(square, fma(x, _TAYLOR[first + 3], _TAYLOR[first + 2]), fma(x, _TAYLOR[first + 1], _TAYLOR[first]))


@inline
def exp_negative(lanes: Any) -> Any:
    """e^x for x ≤ 0, to an ulp or two. Below e^-100 it is 0, which keeps products of chances out of the subnormals."""
    x = maximum(lanes, -101.0)
    # Adding the rounder leaves the nearest whole number of halvings in the low bits.
    rounded = fma(x, _LOG_2_INVERSE, _ROUNDER)
    halvings = rounded - _ROUNDER
    rest = fma(halvings, -_LOG_2_LOW, fma(halvings, -_LOG_2_HIGH, x))
    square = rest * rest
    fourth = square * square
    low = fma(fourth, _four_terms(4, rest, square), _four_terms(0, rest, square))
    high = fma(fourth, fma(rest, _TAYLOR[13], _TAYLOR[12]), _four_terms(8, rest, square))
    return zero_unless_above(add_to_exponent(fma(fourth * fourth, high, low), rounded), _SMALLEST_WEIGHT)
