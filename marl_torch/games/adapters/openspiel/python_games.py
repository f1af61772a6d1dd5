"""Games written in Python. Such a state is its attributes, and what its rules read of the history that C++ keeps."""

import hashlib
import io
import pickle
from collections.abc import Callable, Hashable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from types import ModuleType
from typing import Any
from unittest import mock

from marl_torch.games.adapters.openspiel.futures import Futures
from marl_torch.games.adapters.openspiel.moves import State

_CLOCKS = frozenset({"move_number", "is_initial_state"})
_RECORDS = ("history", "history_str", "full_history", "is_initial_non_chance_state", "serialize")


class _UnsafeKeyError(Exception):
    """The attributes do not tell all that the future depends on."""


def futures_by_attributes(spiel: ModuleType, game: Any, max_states: int) -> Futures | None:
    """The game's states, or None if its rules read the history, or its attributes cannot be compared."""
    for allowed in (frozenset[str](), _CLOCKS):
        with _watching(spiel) as read, suppress(_UnsafeKeyError):
            return _Attributes(spiel, read, allowed).futures(game, max_states)
    return None


class _Attributes:
    """Keys that hold a state's attributes, and its clock if the rules may read that.

    Args:
        spiel: The module `pyspiel`.
        read: Collects the methods by which the rules read the history.
        allowed: Those that they may use.
    """

    def __init__(self, spiel: ModuleType, read: set[str], allowed: frozenset[str]) -> None:
        self._spiel = spiel
        self._read = read
        self._allowed = allowed

    def futures(self, game: Any, max_states: int) -> Futures:
        futures = Futures(game, self._key, max_states, self._text)
        self._check()
        return futures

    def _check(self) -> None:
        if not self._read <= self._allowed:
            raise _UnsafeKeyError

    def _key(self, state: State) -> Hashable:
        self._check()
        if type(state) is self._spiel.State or not hasattr(state, "__dict__"):
            raise _UnsafeKeyError
        attributes = {name: value for name, value in vars(state).items() if not isinstance(value, self._spiel.Game)}
        stream = io.BytesIO()
        pickler = pickle.Pickler(stream)
        pickler.fast = True  # Otherwise equal values differ by which of their parts are one object.
        try:
            pickler.dump((attributes, state.move_number() if self._allowed else None))
        except (pickle.PicklingError, AttributeError, TypeError, ValueError, RuntimeError):
            raise _UnsafeKeyError from None
        return type(state).__qualname__, hashlib.blake2b(stream.getbuffer(), digest_size=16).digest()

    def _text(self, state: State) -> str:
        """A state's text may show the history, as that changes no rule."""
        self._check()
        text = str(state)
        self._read.clear()
        return text


@contextmanager
def _watching(spiel: ModuleType) -> Iterator[set[str]]:
    """Gives a set that collects the names of the methods through which Python code reads a state's history."""
    read: set[str] = set()

    def watched(name: str, method: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            read.add(name)
            return method(*arguments)

        return call

    with ExitStack() as patches:
        for name in (*_CLOCKS, *_RECORDS):
            if method := getattr(spiel.State, name, None):
                patches.enter_context(mock.patch.object(spiel.State, name, watched(name, method)))
        yield read
