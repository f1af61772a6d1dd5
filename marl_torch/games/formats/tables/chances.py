"""A row's next states: the syntax of a to_state cell, and what it means when chances do not sum to 1."""

import difflib
import math
import re
from collections.abc import Callable, Collection, Mapping
from enum import Enum, auto

from marl_torch.errors import InputError
from marl_torch.games.formats.tables.cells import Numbers, unguard

_QUOTED = r'"(?:[^"]|"")*+"'
# A comma between digits is a decimal mark unless a name follows it, as in "0:1,1:0".
_ENTRY = re.compile(rf"\s*({_QUOTED}|.+?)\s*:\s*([^\s:,;][^:,;]*+(?:(?<=\d),\d[^:,;]*+)?)(?:[,;]\s*|$)", re.DOTALL)
_EXACT = 1e-6
_SLIGHT = 1e-3 + 1e-12
_ROUNDED = 0.02 + 1e-12


class Total(Enum):
    """How a row's chances sum."""

    ONE = auto()
    ROUNDED = auto()
    SHORT = auto()


def parse_next_states(text: str, states: Mapping[str, int], numbers: Numbers) -> dict[int, float]:
    """A to_state cell: empty, a state, or entries such as "low: 0.3, high: 0.7"."""
    if text in states:
        return {states[text]: 1.0}
    if text.startswith("{") and text.endswith("}"):
        text = text[1:-1].strip()
    if text and ":" not in text:
        return {_state(text.rstrip(",;"), states): 1.0}
    chances: dict[int, float] = {}
    position = 0
    while position < len(text):
        if not (entry := _ENTRY.match(text, position)):
            raise InputError(f'to_state is "{text:.80}". Write a state, or entries such as "low: 0.3, high: 0.7".')
        if (state := _state(entry[1], states)) in chances:
            raise InputError(f'to_state lists "{entry[1]}" twice. Give each next state once.')
        chances[state] = numbers.read(entry[2].strip(), f'The chance of "{entry[1]}"')
        position = entry.end()
    return chances


def format_next_states(chances: Mapping[str, float], states: Collection[str], spelled: Callable[[str], str]) -> str:
    """The to_state cell that `parse_next_states` reads back as these chances, with names as `spelled` gives them."""
    if list(chances.values()) == [1.0]:
        return next(iter(chances))
    names = (name if spelled(name) in states else spelled(name) for name in chances)
    text = ", ".join(f"{quote(name)}: {chance!r}" for name, chance in zip(names, chances.values(), strict=True))
    while text in states:
        text += ","
    return text


def quote(name: str) -> str:
    """A state's name as it stands before a colon in a to_state cell."""
    return '"{}"'.format(name.replace('"', '""')) if re.search(r"[,;:\"'{}]|^[+-]", name) else name


def judge_total(chances: Collection[float]) -> Total:
    """Tell rounding from a chance of an end, and refuse what is neither.

    Several chances are rounded if they miss 1 by at most 0.001, or by at most 0.02 where rounding to their two or three
    decimals explains it. One chance alone is never rounded: 0.999 is not how anybody writes 1.
    """
    if wrong := [chance for chance in chances if not 0 <= chance <= 1 + _EXACT]:
        raise InputError(f"A probability is {wrong[0]:g}. Give one from 0 to 1, or write a percentage with its % sign.")
    total = math.fsum(chances)
    count = sum(chance > 0 for chance in chances)
    miss = abs(total - 1)
    if miss <= _EXACT:
        return Total.ONE
    decimals = next((d for d in range(2, 7) if all(abs(round(chance, d) - chance) < 1e-12 for chance in chances)), 16)
    explained = miss < count * 10**-decimals / 2 - 1e-12
    if explained and miss <= _SLIGHT:
        return Total.ONE
    if count > 1 and miss <= (_ROUNDED if explained else _SLIGHT):
        return Total.ROUNDED
    if total > 1:
        raise InputError(f"The probabilities sum to {total:.9g}, which is over 1. Lower one of them.")
    return Total.SHORT


def _state(name: str, states: Mapping[str, int]) -> int:
    # The last spellings are those of Python's dicts, and of a column of numbers with gaps that pandas has saved.
    spellings = [name, name.strip("\"' "), re.sub(r"^(\d+)\.0$", r"\1", name)]
    if re.fullmatch(_QUOTED, name):
        inner = name[1:-1].replace('""', '"')
        spellings = [inner, unguard(inner), *spellings]
    for spelling in spellings:
        if spelling in states:
            return states[spelling]
    close = "".join(f' Did you mean "{state}"?' for state in difflib.get_close_matches(name[:80], states, 1))
    raise InputError(
        f'The next state "{name:.80}" is unknown: no row has it as its state.{close} For an end, leave to_state empty.'
    )
