"""Gymnasium's spaces: whether a value lies in one, and the digits that number the values of a finite one."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np

from marl_torch.errors import InputError, import_extra

# A float32 bound and a float64 value can differ by this share of their size.
_ROUNDING = 1e-6


def kinds() -> ModuleType:
    """The module `gymnasium.spaces`."""
    return import_extra("gymnasium.spaces", "pettingzoo")


@dataclass(frozen=True)
class _Leaf:
    """An array within a space.

    Attributes:
        path: The keys that lead to it, through tuples and dicts.
        low: The least value of each entry, [entry].
        high: The greatest, [entry].
        whole: Whether the entries are whole numbers.
    """

    path: tuple[Any, ...]
    low: np.ndarray
    high: np.ndarray
    whole: bool


class Layout:
    """A space, taken apart once so that each value can be checked quickly.

    Args:
        space: The space.
        place: What has it, such as "The state".

    Attributes:
        count: How many values it has; infinite if they are too many to number.
        is_plain: Whether it is a `Discrete`, `MultiDiscrete` or `MultiBinary` space.
    """

    def __init__(self, space: Any, place: str) -> None:
        if not isinstance(space, kinds().Space):
            raise InputError(f"{place} has the space {space!r:.200}. Give it one from gymnasium.spaces.")
        self.space, self.place = space, place
        self.is_plain = isinstance(space, kinds().Discrete | kinds().MultiDiscrete | kinds().MultiBinary)
        parts = dict(_parts(space, ()))
        leaves = {path: _leaf(path, part) for path, part in parts.items()}
        self._leaves = [leaf for leaf in leaves.values() if leaf]
        self._others = {path: parts[path] for path, leaf in leaves.items() if not leaf}
        self._sizes = np.concatenate([[], *(leaf.high - leaf.low + 1 for leaf in self._leaves)])
        finite = all(leaf and leaf.whole for leaf in leaves.values()) and np.log2(self._sizes).sum() < 63
        self.count: float = math.prod(map(int, self._sizes)) if finite else math.inf

    def number(self, value: Any) -> int:
        """The value's place among the `count` values, with the first entry as the leading digit."""
        digits = (
            digit for leaf, own in zip(self._leaves, self._entries(value), strict=True) for digit in own - leaf.low
        )
        number = 0
        for digit, size in zip(digits, self._sizes, strict=True):
            number = number * int(size) + int(digit)
        return number

    def length(self) -> int:
        """The length of `vector`."""
        try:
            return int(kinds().flatdim(self.space))
        except (ValueError, NotImplementedError):
            raise InputError(
                f"{self.place} is a {self.space}, which has no fixed length. Wrap it into a Box."
            ) from None

    def vector(self, value: Any) -> tuple[np.ndarray, bool]:
        """The value as networks see it, and whether a continuous entry lies beyond its bounds."""
        strays = any(
            ((own < leaf.low) | (own > leaf.high)).any()
            for leaf, own in zip(self._leaves, self._entries(value), strict=True)
        )
        try:
            vector = np.asarray(kinds().flatten(self.space, value))
        except (ValueError, TypeError, LookupError, AttributeError):
            raise self._outside(value) from None
        if not np.isfinite(vector).all():
            raise InputError(
                f"{self.place} holds a number that is not finite. Fix the environment, or clip its observations."
            )
        return vector, strays

    def _entries(self, value: Any) -> list[np.ndarray]:
        """The entries of each leaf. A discrete one must lie in its space, or it would pass for another value."""
        try:
            parts = dict(_values(self.space, value, ()))
            found = [np.asarray(parts[leaf.path]).ravel() for leaf in self._leaves]
        except (ValueError, TypeError, LookupError):
            raise self._misshapen() from None
        for leaf, own in zip(self._leaves, found, strict=True):
            if own.dtype.kind not in "biufO" or (own.dtype == object and None in own.tolist()):
                raise self._outside(value)
            if own.shape != leaf.low.shape:
                raise self._misshapen()
            if leaf.whole and not ((own >= leaf.low) & (own <= leaf.high) & (own % 1 == 0)).all():
                raise self._outside(value)
        if not all(space.contains(parts[path]) for path, space in self._others.items()):
            raise self._outside(value)
        return found

    def _outside(self, value: Any) -> InputError:
        return InputError(
            f"{self.place} is {value!r:.200}, which is not in its space, {self.space!s:.200}. Fix the environment."
        )

    def _misshapen(self) -> InputError:
        return InputError(
            f"{self.place} does not have the shape of its space, {self.space!s:.200}. Fix the environment."
        )


def _children(space: Any) -> Mapping[Any, Any] | None:
    """The spaces within a `Tuple` or a `Dict`, by their keys."""
    if isinstance(space, kinds().Tuple):
        return dict(enumerate(space.spaces))
    return space.spaces if isinstance(space, kinds().Dict) else None


def _parts(space: Any, path: tuple[Any, ...]) -> Iterator[tuple[tuple[Any, ...], Any]]:
    if (children := _children(space)) is None:
        yield path, space
        return
    for key, child in children.items():
        yield from _parts(child, (*path, key))


def _values(space: Any, value: Any, path: tuple[Any, ...]) -> Iterator[tuple[tuple[Any, ...], Any]]:
    if (children := _children(space)) is None:
        yield path, value
        return
    if len(value) - (isinstance(value, Mapping) and "action_mask" in value.keys() - children.keys()) != len(children):
        raise ValueError("The value has parts that its space lacks, or lacks some.")
    for key, child in children.items():
        yield from _values(child, value[key], (*path, key))


def _leaf(path: tuple[Any, ...], space: Any) -> _Leaf | None:
    low: Any
    high: Any
    whole = True
    if isinstance(space, kinds().Discrete):
        low, high = space.start, int(space.start) + int(space.n) - 1
    elif isinstance(space, kinds().MultiDiscrete):
        low, high = space.start, space.start + space.nvec.astype(float) - 1
    elif isinstance(space, kinds().MultiBinary):
        low, high = np.zeros(space.shape), np.ones(space.shape)
    elif isinstance(space, kinds().Box):
        whole = space.dtype.kind != "f"
        slack = 0.0 if whole else _ROUNDING
        low, high = space.low.astype(float), space.high.astype(float)
        low, high = low * (1 - slack * np.sign(low)), high * (1 + slack * np.sign(high))
    else:
        return None
    return _Leaf(path, np.ravel(low).astype(float), np.ravel(high).astype(float), whole)
