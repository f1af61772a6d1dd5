"""Scalar building blocks of the learners: random numbers, powers of a clock, and the exponential."""

from collections.abc import Sequence

import numpy as np

from marl_torch.fused.compiler import inline

# SplitMix64 (Steele, Lea and Flood): draw k of a stream is a hash of key + k·STRIDE, so a stream has no state.
STRIDE = np.uint64(0x9E3779B97F4A7C15)
MULTIPLIERS = (np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB))

_BITS = 10
_EXPONENTS = 1 << _BITS
_SERIES = _EXPONENTS + 64

_EXP_STEPS = 128
_EXP_TABLE = 2.0 ** (np.arange(_EXP_STEPS) / _EXP_STEPS)
_LOG_2_HIGH, _LOG_2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
_ROUNDER = 1.5 * 2.0**52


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
    series = 1 + x * (table[_SERIES] + x * (table[_SERIES + 1] + x * (table[_SERIES + 2] + x * table[_SERIES + 3])))
    exponent = (leading >> np.uint64(_BITS)) + np.uint64(_EXPONENTS - 1023)
    return float(table[leading & np.uint64(_EXPONENTS - 1)] * table[exponent] * series)


@inline
def exp_negative(x: float) -> float:
    """e^x for x ≤ 0, to an ulp or two. Below e^-100 it is 0, which keeps products of chances out of the subnormals."""
    if x < -100:
        return 0.0
    # Adding the rounder leaves the nearest whole number of table steps in the low bits.
    rounded = np.float64(x * (_EXP_STEPS / _LOG_2_HIGH) + _ROUNDER)
    steps, bits = rounded - _ROUNDER, rounded.view(np.uint64)
    rest = (x - steps * (_LOG_2_HIGH / _EXP_STEPS)) - steps * (_LOG_2_LOW / _EXP_STEPS)
    square = rest * rest
    series = (rest + square * (1 / 2 + rest * (1 / 6))) + square * square * (1 / 24 + rest * (1 / 120))
    entry = np.float64(_EXP_TABLE[bits & np.uint64(_EXP_STEPS - 1)]).view(np.uint64)
    scale = np.uint64(entry + ((bits >> np.uint64(7)) << np.uint64(52))).view(np.float64)
    return float(scale + scale * series)
