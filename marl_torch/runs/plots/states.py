"""Where each state of a game goes in a picture: along a line, or in a grid."""

import dataclasses
import enum
import math
import numbers
import re
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

_NUMBER = r"(?:(?<![\w.])-)?\d+(?:\.\d+)?(?:e[+-]?\d+)?"
# What varies from name to name: a number, quoted text or a truth value.
_FIELD = re.compile(rf"({_NUMBER}|'[^']*'|\bTrue\b|\bFalse\b)")
_ORDINALS = ("first", "second", "third", "fourth")
# So many states, such as "start" and "bankrupt", may stand beside a line or a grid.
_MOST_APART = 6
_LEAST_FILLED = 0.2
_LONGEST_NESTED_SIDE = 80


@dataclass(frozen=True)
class Side:
    """One axis of a picture.

    Attributes:
        name: What it shows.
        places: Where each state stands, [state]. In a grid this is the index of its row or column.
        ticks: The label of some places. A line of numbers needs none.
    """

    name: str
    places: np.ndarray
    ticks: dict[int, str]


@dataclass(frozen=True)
class Arrangement:
    """The states as a line, with one side, or as a grid, with two.

    Attributes:
        sides: Across, and then up. They cover the `regular` states only.
        regular: The states that have a place, [state].
        apart: The few others, [state].
    """

    sides: tuple[Side, ...]
    regular: np.ndarray
    apart: np.ndarray


@dataclass(frozen=True)
class _Parsed:
    """A state's values, and its form: all else about it, with a name or "" for each value."""

    values: tuple[float | str, ...]
    names: tuple[str, ...]
    form: Hashable


def arrange(states: Sequence[Any], part_names: Sequence[str] = ()) -> Arrangement | None:
    """Find the line or grid in a game's state objects or names; None if they form neither.

    Args:
        states: Numbers, tuples and dataclasses, or text such as "(2, 3)", "stock 4" and "1.43/1.52".
        part_names: What the parts of a state are, if the states do not say.
    """
    parsed = [_parse(state) for state in states]
    forms = Counter((each.form, each.names) for each in parsed if each.values)
    if not forms:
        return None
    (form, names), count = forms.most_common(1)[0]
    if count < 3 or len(states) - count > min(_MOST_APART, count):
        return None
    fits = np.array([(each.form, each.names) == (form, names) for each in parsed])
    columns = zip(*(each.values for each, fit in zip(parsed, fits, strict=True) if fit), strict=True)
    parts = [(name, column) for name, column in zip(names, columns, strict=True) if len(set(column)) > 1]
    if len(part_names) == len(parts):
        parts = [(name, column) for name, (_, column) in zip(part_names, parts, strict=True)]
    if not 0 < len(parts) <= len(_ORDINALS) or len(set(zip(*(column for _, column in parts), strict=True))) < count:
        return None
    sides = _line(*parts[0]) if len(parts) == 1 else _grid(parts)
    return Arrangement(sides, np.flatnonzero(fits), np.flatnonzero(~fits)) if sides else None


def _parse(state: Any) -> _Parsed:
    if isinstance(state, str):
        return _parse_text(state)
    if isinstance(state, numbers.Real) and not isinstance(state, bool | enum.Enum) and math.isfinite(state):
        return _Parsed((float(state),), ("",), None)
    if dataclasses.is_dataclass(state):
        members = [(field.name, getattr(state, field.name)) for field in dataclasses.fields(state)]
    elif isinstance(state, tuple):
        members = list(zip(getattr(state, "_fields", [""] * len(state)), state, strict=True))
    else:
        return _parse_text(str(state))
    values: list[float | str] = []
    names: list[str] = []
    for name, member in members:
        is_plain = isinstance(member, numbers.Real | tuple) or dataclasses.is_dataclass(member)
        own = (_parse(member).values if is_plain else ()) or (str(getattr(member, "name", member)),)
        own = (str(member),) if isinstance(member, bool) else own
        values += own
        names += [f"{name}[{index}]" if name and len(own) > 1 else name for index in range(len(own))]
    return _Parsed(tuple(values), tuple(names), None)


def _parse_text(name: str) -> _Parsed:
    pieces = _FIELD.split(name)
    between = pieces[::2]
    fields = pieces[1::2]
    values = tuple(float(field) if field[-1].isdigit() else field.strip("'") for field in fields)
    words = (re.search(r"(?:(\w+) ?[=:] ?|^([^\W\d]{2,}?)[ _]?)$", before) for before in between[:-1])
    return _Parsed(values, tuple(word[1] or word[2] if word else "" for word in words), tuple(between))


def _line(name: str, values: Sequence[float | str]) -> tuple[Side, ...]:
    if any(isinstance(value, str) or not math.isfinite(value) for value in values):
        return ()
    return (Side(name or "state", np.array(values), {}),)


def _grid(parts: Sequence[tuple[str, Sequence[float | str]]]) -> tuple[Side, ...]:
    """With three or four parts, those with the fewest values make blocks, each a grid of the other two."""
    sides = [
        _side(name or f"state's {nth} part", values) for (name, values), nth in zip(parts, _ORDINALS, strict=False)
    ]
    cells = math.prod(len(side.ticks) for side in sides)
    if len(sides[0].places) < _LEAST_FILLED * cells:
        return ()
    by_size = sorted(range(len(sides)), key=lambda index: -len(sides[index].ticks))
    across, up = (sides[index] for index in sorted(by_size[:2]))
    blocks = [sides[index] for index in sorted(by_size[2:])]
    if not blocks:
        return across, up
    nested = _nested(blocks[0], across), _nested(blocks[1], up) if len(blocks) > 1 else up
    return nested if max(side.places.max() for side in nested) < _LONGEST_NESTED_SIDE else ()


def _side(name: str, values: Sequence[float | str]) -> Side:
    """Numbers in their order, and then words as they come."""
    levels = sorted(dict.fromkeys(values), key=lambda value: math.inf if isinstance(value, str) else value)
    places = {level: place for place, level in enumerate(levels)}
    for digits in (3, 6, 17):
        labels = [_written(level, digits) for level in levels]
        if len(set(labels)) == len(labels):
            break
    return Side(name, np.array([places[value] for value in values]), dict(enumerate(labels)))


def _written(level: float | str, digits: int) -> str:
    if isinstance(level, str):
        return level
    return f"{level:.0f}" if level.is_integer() and abs(level) < 1e9 else f"{level:.{digits}g}"


def _nested(outer: Side, inner: Side) -> Side:
    """Blocks with an empty cell between them, each labelled at its middle."""
    size = len(inner.ticks)
    ticks = {block * (size + 1) + size // 2: label for block, label in outer.ticks.items()}
    name = f"{outer.name}; within each, {inner.name} from {inner.ticks[0]} to {inner.ticks[size - 1]}"
    return Side(name, outer.places * (size + 1) + inner.places, ticks)
