"""Noticing changes to whatever is not a traced tensor. A trace freezes all of that.

Comparing a few steps cannot find a counter that acts after a thousand. So while a function is traced, everything that
the user's code can reach is checked after each of her lines, and a change is undone and refused.
"""

import random
import sys
import zlib
from collections import deque
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from types import BuiltinFunctionType, CellType, FrameType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
import torch
from torch import Tensor

from marl_torch.engines.compiled.tracing.refusals import Untraceable, describe_line, is_users

PLAIN = (type(None), bool, int, float, complex, str, bytes, range, slice, np.generic, torch.dtype, torch.device)
_GENERATORS = (random.Random, np.random.RandomState, np.random.Generator, torch.Generator)
_RUNS_OWN = tuple(f"marl_torch.{package}." for package in ("games", "trainers", "engines", "referee"))
_OUTSIDE_WORLD = ("time", "datetime", "posix", "nt", "_io", "io", "_signal", "_socket")
_MOST_OBJECTS = 20_000
# Beyond this, only the changes that torch counts are noticed, and not those made through `.data` or NumPy.
_LARGEST_HASHED = 100_000
_MISSING = object()
_USE_A_BUFFER = "Keep what changes in a buffer: register it in reset, with a leading replica axis"


def is_opaque(thing: object) -> bool:
    """Whether this is a library's, or the run's own, so that a learner only refers to it."""
    if isinstance(thing, ModuleType | type | BuiltinFunctionType):
        return True
    return any(base.__module__.startswith(_RUNS_OWN) for base in type(thing).__mro__)


def reachable(root: object, seen: dict[int, object] | None = None) -> Iterator[object]:
    """An object and all that it holds, in a fixed order. Those in `seen` are skipped, and the others are added."""
    seen = {} if seen is None else seen
    waiting = [root]
    while waiting:
        thing = waiting.pop()
        if not isinstance(thing, PLAIN):
            if id(thing) in seen:
                continue
            seen[id(thing)] = thing
            if len(seen) > _MOST_OBJECTS:
                raise Untraceable("refers to too many Python objects to watch", "Keep its data in tensors")
            waiting += _held_by(thing)
        yield thing


def _held_by(thing: Any) -> list[object]:
    if isinstance(thing, type):
        users = [base for base in thing.__mro__ if _is_users_module(sys.modules.get(base.__module__, _MISSING))]
        return [*users, *(part for name, part in vars(thing).items() if not name.startswith(("__", "_abc")))] * bool(
            users
        )
    if is_opaque(thing) or isinstance(thing, (Tensor, np.ndarray, *_GENERATORS)):
        return []
    if isinstance(thing, FunctionType):
        held: list[object] = [vars(thing), thing.__defaults__, thing.__kwdefaults__, thing.__closure__]
        return held if is_users(thing.__code__.co_filename) else []
    if isinstance(thing, MethodType):
        return [thing.__self__, thing.__func__]
    if isinstance(thing, partial):
        return [thing.func, thing.args, thing.keywords]
    if isinstance(thing, CellType):
        return [_cell_contents(thing)]
    entries = (
        thing.values() if isinstance(thing, dict) else thing if isinstance(thing, list | tuple | set | deque) else ()
    )
    slots = [getattr(thing, name, None) for name in _slots(thing)]
    return [*entries, *slots, type(thing), getattr(thing, "__dict__", None)]


def _is_users_module(module: object) -> bool:
    file = getattr(module, "__file__", None)
    return is_users(file) if file else getattr(module, "__name__", "__main__") == "__main__"


def _slots(thing: object) -> list[str]:
    named = (vars(base).get("__slots__", ()) for base in type(thing).__mro__)
    return [name for own in named for name in ([own] if isinstance(own, str) else own) if not name.startswith("__")]


def _cell_contents(cell: CellType) -> object:
    with suppress(ValueError):
        return cell.cell_contents
    return _MISSING


@dataclass
class _Probe:
    """Reads one thing's state as a list, whose entries stay the very same objects while nothing changes."""

    read: Callable[[], list[Any]]
    undo: Callable[[list[Any]], object] | None
    was: list[Any]

    def changed(self) -> bool:
        now = self.read()
        if len(now) != len(self.was):
            return True
        return any(new is not old and not _same_token(new, old) for new, old in zip(now, self.was, strict=True))


class _Token(tuple[Any, ...]):
    """A summary of some state, which is compared by value."""


def _same_token(new: object, old: object) -> bool:
    return isinstance(new, _Token) and isinstance(old, _Token) and new == old


class PythonState:
    """Some objects, and all that they hold, as they stood when they were added.

    Args:
        traced: The tensors whose changes are a tracer's business, each as its module's dict and its key there.

    Attributes:
        globals: The global names that watched code has used, each as its module's dict and its key there.
    """

    def __init__(self, traced: Collection[tuple[dict[str, Any], str]] = ()) -> None:
        self.globals: dict[tuple[int, str], dict[str, Any]] = {}
        self._probes: list[_Probe] = []
        self._traced = {(id(table), key) for table, key in traced}
        self._seen: dict[int, object] = {id(table[key]): table[key] for table, key in traced}

    def add(self, root: object) -> None:
        for thing in reachable(root, self._seen):
            if not isinstance(thing, PLAIN):
                self._add_one(thing)

    def add_global(self, table: dict[str, Any], name: str) -> None:
        if (id(table), name) not in self.globals:
            self.globals[id(table), name] = table
            self._probe(lambda: [table.get(name, _MISSING)], partial(_put_back, table, name))
            self.add(table.get(name))

    def changed(self) -> bool:
        return any(probe.changed() for probe in self._probes)

    def accept(self) -> None:
        """Take the present state as the one to compare with."""
        for probe in self._probes:
            probe.was = probe.read()

    def undo(self) -> None:
        for probe in self._probes:
            if probe.undo is not None and probe.changed():
                probe.undo(probe.was)

    def _probe(self, read: Callable[[], list[Any]], undo: Callable[[list[Any]], object] | None = None) -> None:
        self._probes.append(_Probe(read, undo, read()))

    def _add_one(self, thing: Any) -> None:
        if isinstance(thing, type):
            if _is_users_module(sys.modules.get(thing.__module__, _MISSING)):
                self._probe(partial(_class_entries, thing), partial(_restore_class, thing))
        elif is_opaque(thing):
            return
        elif isinstance(thing, Tensor):
            self._probe(partial(_tensor_state, thing))
        elif isinstance(thing, np.ndarray):
            copy = thing.copy()
            self._probe(lambda: [_Token([zlib.crc32(thing.tobytes())])], lambda _: np.copyto(thing, copy))
        elif isinstance(thing, _GENERATORS):
            self.add_generator(thing)
        elif isinstance(thing, dict):
            self._probe(partial(self._entries, thing), partial(_restore_dict, thing))
        elif isinstance(thing, list | set | deque | bytearray):
            self._probe(lambda: list(thing), lambda was: _refill(thing, was))
        elif isinstance(thing, CellType):
            self._probe(lambda: [_cell_contents(thing)], lambda was: setattr(thing, "cell_contents", was[0]))
        elif hasattr(thing, "__next__"):
            raise Untraceable("refers to an iterator or an open file, whose position is Python state", _USE_A_BUFFER)
        elif names := _slots(thing):
            self._probe(
                lambda: [getattr(thing, name, None) for name in names],
                lambda was: list(map(partial(setattr, thing), names, was)),
            )

    def add_generator(self, generator: Any) -> None:
        """A source of random numbers."""
        get: Callable[[], Any]
        put: Callable[[Any], object]
        if isinstance(generator, np.random.Generator):
            bits = generator.bit_generator
            get, put = lambda: bits.state, partial(setattr, bits, "state")
        elif isinstance(generator, random.Random):
            get, put = generator.getstate, generator.setstate
        else:
            get, put = generator.get_state, generator.set_state
        first = get()
        self._probe(lambda: [_Token(_hashable(get()))], lambda _: put(first))

    def _entries(self, table: dict[Any, Any]) -> list[Any]:
        return [part for entry in table.items() if (id(table), entry[0]) not in self._traced for part in entry]

    @contextmanager
    def unchanged(self) -> Iterator[None]:
        """Refuse the block if it changes anything, or talks to the world outside. It names the line that does."""
        watcher = _LineWatcher(self)
        self.add_generator(random.random.__self__)  # type: ignore[attr-defined]
        self.add_generator(np.random.mtrand._rand)
        hooks = sys.gettrace(), sys.getprofile()
        sys.settrace(watcher.on_call)
        sys.setprofile(watcher.on_builtin)
        try:
            yield
        finally:
            sys.settrace(hooks[0])
            sys.setprofile(hooks[1])
            changed = self.changed()
            self.undo()
            if watcher.refusal is not None:  # Also where the user's code has caught it.
                raise watcher.refusal
        if changed:
            raise Untraceable("changes Python state", _USE_A_BUFFER, line="")


class _LineWatcher:
    def __init__(self, state: PythonState) -> None:
        self._state = state
        self._lines: dict[FrameType, int] = {}
        self.refusal: Untraceable | None = None

    def on_call(self, frame: FrameType, event: str, argument: object) -> Any:
        if not is_users(frame.f_code.co_filename):
            return None
        names = frame.f_code.co_names
        try:
            for name in names:
                self._state.add_global(frame.f_globals, name)
                if isinstance(module := frame.f_globals.get(name), ModuleType) and _is_users_module(module):
                    for attribute in names:
                        self._state.add_global(vars(module), attribute)
            self._state.add([frame.f_locals.get(name) for name in frame.f_code.co_freevars])
        except Untraceable as refusal:
            self.refusal = refusal
            raise
        return self._on_line

    def _on_line(self, frame: FrameType, event: str, argument: object) -> Any:
        if frame in self._lines and self._state.changed():
            self._refuse("changes Python state, or draws a random number", _USE_A_BUFFER, frame, self._lines[frame])
        self._lines[frame] = frame.f_lineno
        return self._on_line

    def on_builtin(self, frame: FrameType, event: str, function: Any) -> None:
        if event == "c_call" and is_users(frame.f_code.co_filename):
            owner = getattr(function, "__self__", None)
            modules = (function.__module__, getattr(owner, "__module__", None), type(owner).__module__)
            if function in (print, input) or any(module in _OUTSIDE_WORLD for module in modules):
                fix = "Log through extra_metrics or watch"
                self._refuse("prints, or uses a file or the clock", fix, frame, frame.f_lineno)

    def _refuse(self, what: str, fix: str, frame: FrameType, number: int) -> None:
        self.refusal = self.refusal or Untraceable(what, fix, describe_line(frame.f_code.co_filename, number))
        raise self.refusal


def _tensor_state(tensor: Tensor) -> list[Any]:
    with torch._C.DisableTorchFunction(), torch._C._DisableTorchDispatch():
        small = tensor.numel() <= _LARGEST_HASHED and tensor.device.type == "cpu"
        content = zlib.crc32(tensor.detach().numpy().tobytes()) if small else tensor._version
        return [_Token([tensor.data_ptr(), tensor.shape, content])]


def _hashable(state: Any) -> Sequence[Any]:
    if isinstance(state, dict | tuple) and not (len(state) > 100 and isinstance(state, tuple)):
        return [_hashable(part) for part in (state.values() if isinstance(state, dict) else state)]
    if isinstance(state, Tensor):
        return _tensor_state(state)[0][2:]
    return [state.tobytes() if isinstance(state, np.ndarray) else state]


def _class_entries(kind: type) -> list[Any]:
    return [part for entry in vars(kind).items() if not entry[0].startswith("__") for part in entry]


def _restore_class(kind: type, was: list[Any]) -> None:
    old = dict(zip(was[::2], was[1::2], strict=True))
    for name in set(_class_entries(kind)[::2]) - old.keys():
        delattr(kind, name)
    for name, part in old.items():
        setattr(kind, name, part)


def _restore_dict(table: dict[Any, Any], was: list[Any]) -> None:
    table.clear()
    for key, value in zip(was[::2], was[1::2], strict=True):
        table[key] = value


def _refill(container: Any, was: list[Any]) -> None:
    container.clear()
    (container.update if isinstance(container, set) else container.extend)(was)


def _put_back(table: dict[str, Any], name: str, was: list[Any]) -> None:
    if was[0] is _MISSING:
        del table[name]
    else:
        table[name] = was[0]
