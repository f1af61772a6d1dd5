"""Gymnasium's spaces: whether a value lies in one, and the digits that number the values of a finite one."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from types import ModuleType
from typing import Any

import numpy as np

from marl_torch.errors import InputError, import_extra

# A float32 bound and a float64 value can differ by this share of their size.
_ROUNDING = 1e-6
_ARRAYS = (np.ndarray, np.generic, int)


@cache
def kinds() -> ModuleType:
    """The module `gymnasium.spaces`."""
    return import_extra("gymnasium.spaces", "pettingzoo")


def is_mapping(value: object) -> bool:
    """Asking `Mapping` itself is slow, so the usual cases come first."""
    return type(value) is dict or (not isinstance(value, _ARRAYS) and isinstance(value, Mapping))


@dataclass(frozen=True)
class Leaf:
    """An array within a space.

    Attributes:
        path: The keys that lead to it, through tuples and dicts.
        low: The least value of each entry, [entry].
        high: The greatest, [entry].
        whole: Whether the entries are whole numbers.
        one_hot: Whether networks see each entry as a one-hot vector.
        dtype: That of the space.
    """

    path: tuple[Any, ...]
    low: np.ndarray
    high: np.ndarray
    whole: bool
    one_hot: bool
    dtype: np.dtype


class Layout:
    """A space, taken apart once so that each value can be checked quickly.

    Args:
        space: The space.
        place: What has it, such as "The state".

    Attributes:
        count: How many values it has; infinite if they are too many to number.
        is_plain: Whether it is a `Discrete`, `MultiDiscrete` or `MultiBinary` space.
        leaves: Its arrays.
        others: Its parts that are no arrays, such as texts, by their paths.
    """

    def __init__(self, space: Any, place: str) -> None:
        if not isinstance(space, kinds().Space):
            raise InputError(f"{place} has the space {space!r:.200}. Give it one from gymnasium.spaces.")
        self.space, self.place = space, place
        self.is_plain = isinstance(space, kinds().Discrete | kinds().MultiDiscrete | kinds().MultiBinary)
        self._tree = _tree(space)
        parts = dict(_parts(space, ()))
        leaves = {path: _leaf(path, part) for path, part in parts.items()}
        self.leaves = [leaf for leaf in leaves.values() if leaf]
        self.others = {path: parts[path] for path, leaf in leaves.items() if not leaf}
        sizes = np.concatenate([[], *(leaf.high - leaf.low + 1 for leaf in self.leaves)])
        finite = all(leaf and leaf.whole for leaf in leaves.values()) and np.log2(sizes).sum() < 63
        lows = np.concatenate([[], *(leaf.low for leaf in self.leaves)])
        self._digits = [(int(low), int(size)) for low, size in zip(lows, sizes, strict=True)] if finite else []
        self.count: float = math.prod(size for _, size in self._digits) if finite else math.inf

    def number(self, value: Any) -> int:
        """The value's place among the `count` values, with the first entry as the leading digit."""
        if len(self._digits) == 1 and self._tree is None and _is_integer(value):
            entries = [int(value)]
        else:
            entries = [entry for own in self.entries(value) for entry in own.tolist()]
        number = 0
        for entry, (low, size) in zip(entries, self._digits, strict=True):
            if not low <= entry < low + size:
                raise self._outside(value)
            number = number * size + int(entry) - low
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
        strays = False
        for leaf, own in zip(self.leaves, self.entries(value), strict=True):
            if ((own < leaf.low) | (own > leaf.high)).any():
                if leaf.whole:  # It would pass for another value.
                    raise self._outside(value)
                strays = True
        try:
            vector = np.asarray(kinds().flatten(self.space, value))
        except (ValueError, TypeError, LookupError, AttributeError):
            raise self._outside(value) from None
        if not np.isfinite(vector).all():
            raise InputError(
                f"{self.place} holds a number that is not finite. Fix the environment, or clip its observations."
            )
        return vector, strays

    def entries(self, value: Any) -> list[np.ndarray]:
        """The entries of each leaf, [entry]. All is checked but their bounds."""
        try:
            if self._tree is None and self.leaves:
                found = [np.asarray(value).ravel()]
            else:
                parts = dict(_values(self._tree, value, ()))
                found = [np.asarray(parts[leaf.path]).ravel() for leaf in self.leaves]
        except (ValueError, TypeError, LookupError):
            raise self._misshapen() from None
        for leaf, own in zip(self.leaves, found, strict=True):
            kind = own.dtype.kind
            if kind not in "biufO" or (kind == "O" and None in own.tolist()):
                raise self._outside(value)
            if own.size != leaf.low.size:
                raise self._misshapen()
            if leaf.whole and kind in "fO" and not (own % 1 == 0).all():
                raise self._outside(value)
        if self.others and not all(space.contains(parts[path]) for path, space in self.others.items()):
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


def _is_integer(value: Any) -> bool:
    if type(value) is np.ndarray:
        return not value.ndim and value.dtype.kind in "iu"
    return isinstance(value, (int, np.integer))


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


def _tree(space: Any) -> dict[Any, Any] | None:
    """The keys within a `Tuple` or a `Dict`, each with those within it."""
    children = _children(space)
    return None if children is None else {key: _tree(child) for key, child in children.items()}


def _values(tree: dict[Any, Any] | None, value: Any, path: tuple[Any, ...]) -> Iterator[tuple[tuple[Any, ...], Any]]:
    if tree is None:
        yield path, value
        return
    if len(value) - (is_mapping(value) and "action_mask" in value and "action_mask" not in tree) != len(tree):
        raise ValueError("The value has parts that its space lacks, or lacks some.")
    for key, branch in tree.items():
        yield from _values(branch, value[key], (*path, key))


def _leaf(path: tuple[Any, ...], space: Any) -> Leaf | None:
    low: Any
    high: Any
    whole = True
    if isinstance(space, kinds().Discrete):
        low = space.start
        high = int(space.start) + int(space.n) - 1
    elif isinstance(space, kinds().MultiDiscrete):
        low = space.start
        high = space.start + space.nvec.astype(float) - 1
    elif isinstance(space, kinds().MultiBinary):
        low = np.zeros(space.shape)
        high = np.ones(space.shape)
    elif isinstance(space, kinds().Box):
        whole = space.dtype.kind != "f"
        slack = 0.0 if whole else _ROUNDING
        low, high = space.low.astype(float), space.high.astype(float)
        low, high = low * (1 - slack * np.sign(low)), high * (1 + slack * np.sign(high))
    else:
        return None
    one_hot = isinstance(space, kinds().Discrete | kinds().MultiDiscrete)
    return Leaf(path, np.ravel(low).astype(float), np.ravel(high).astype(float), whole, one_hot, np.dtype(space.dtype))
