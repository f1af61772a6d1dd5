"""Checks of scalar settings, shared by the constructors and, before torch is imported, by the command line."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import cast

from marl_torch.errors import InputError


def whole(name: str, value: object, least: int = 1) -> int:
    """A whole number of at least `least`; 1e6 counts as one."""
    is_whole = value.is_integer() if isinstance(value, float) else isinstance(value, Integral)
    count = int(cast(int, value)) if is_whole and not isinstance(value, bool) else least - 1
    if not least <= count < 2**63:
        raise InputError(f"{name} is {value!r}. Give a whole number from {least} up.")
    return count


def number(name: str, value: object, interval: str = "(-inf, inf)") -> float:
    """A finite number in an interval that is written as in mathematics, such as "(0, 1]"."""
    low, high = (float(end) for end in interval[1:-1].split(","))
    if isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value):
        real = float(value)
        above = real > low if interval[0] == "(" else real >= low
        below = real < high if interval[-1] == ")" else real <= high
        if above and below:
            return real
    raise InputError(f"{name} is {value!r}. Give a number in {interval}.")


def choice(name: str, value: object, options: Collection[str]) -> str:
    """One of a few words."""
    if not isinstance(value, str) or value not in options:
        raise InputError(f"{name} is {value!r}. Choose one of: {', '.join(options)}.")
    return value


def flag(name: str, value: object) -> bool:
    """True or false. A word such as "no" would otherwise count as true."""
    if not isinstance(value, int) or value not in (0, 1):
        raise InputError(f"{name} is {value!r}. Give true or false.")
    return bool(value)
