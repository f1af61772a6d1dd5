"""Noticing and undoing changes to whatever is not a traced tensor. A trace freezes all of that."""

import pickle
import random
import zlib
from collections import deque
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import chain
from types import CellType, FunctionType, MemberDescriptorType, ModuleType
from typing import Any

import numpy as np
import torch
from torch import Tensor

from marl_torch.engines.compiled.tracing import objects

# Beyond this, only the changes that torch counts are noticed, and not those made through `.data` or NumPy.
_LARGEST_HASHED = 100_000
_MISSING = object()


@dataclass
class _Probe:
    """Reads one thing's state as a list of objects and plain values. `restore` takes such a list."""

    read: Callable[[], list[Any]]
    restore: Callable[[list[Any]], object]
    was: list[Any]

    def changed(self) -> bool:
        now = self.read()
        return len(now) != len(self.was) or not all(map(_is_same, now, self.was))


def _is_same(new: object, old: object) -> bool:
    return new is old or (type(new) is type(old) and isinstance(new, int | float | str | bytes) and new == old)


class PythonState:
    """Some objects, and all that they hold, as they stood when they were added.

    Args:
        traced: The tensors whose changes are a tracer's business, each as its module's dict and its key there.
        undoable: Whether to keep copies of arrays and small tensors, for `undo`.

    Attributes:
        globals: The global names that were added, each as its module's dict and its key there.
        modules: The user's modules among the objects. Only the names in `globals` are watched in them.
    """

    def __init__(self, traced: Collection[tuple[dict[str, Any], str]] = (), undoable: bool = False) -> None:
        self.globals: dict[tuple[int, str], dict[str, Any]] = {}
        self.modules: list[ModuleType] = []
        self._undoable = undoable
        self._traced = {(id(table), key) for table, key in traced}
        self._seen: dict[int, object] = {id(table[key]): table[key] for table, key in traced}
        self._probes: list[_Probe] = []
        self._probe(lambda: [torch.get_default_dtype()], lambda was: torch.set_default_dtype(*was))
        self.add([torch.nn.modules.module._global_forward_hooks, torch.nn.modules.module._global_forward_pre_hooks])

    def add(self, root: object) -> list[object]:
        """Return the objects within `root` whose state is hidden, so that they cannot be watched."""
        new = [thing for thing in objects.reachable(root, self._seen) if not isinstance(thing, objects.PLAIN)]
        for thing in new:
            if not objects.is_opaque(thing):
                self._add_one(thing)
        return list(filter(objects.is_hidden, new))

    def add_global(self, table: dict[str, Any], name: str) -> list[object]:
        if (id(table), name) in self.globals:
            return []
        self.globals[id(table), name] = table
        self._probe(lambda: [table.get(name, _MISSING)], lambda was: _put_back(table, name, *was))
        return self.add(table.get(name))

    def changed(self) -> bool:
        return any(probe.changed() for probe in self._probes)

    def accept(self) -> None:
        """Take the present state as the one to compare with."""
        for probe in self._probes:
            probe.was = probe.read()

    def undo(self) -> None:
        assert self._undoable
        for probe in self._probes:
            if probe.changed():
                probe.restore(probe.was)

    def _probe(self, read: Callable[[], list[Any]], restore: Callable[[list[Any]], object]) -> None:
        self._probes.append(_Probe(read, restore, read()))

    def _add_one(self, thing: Any) -> None:
        if isinstance(thing, ModuleType):
            self.modules.append(thing)
        elif isinstance(thing, type):
            self._probe(lambda: _flat(objects.class_attributes(thing).items()), partial(_restore_class, thing))
        elif isinstance(thing, Tensor):
            self._add_tensor(thing)
        elif isinstance(thing, np.ndarray):
            kept = thing.copy() if self._undoable else thing
            self._probe(lambda: [zlib.crc32(thing.tobytes())], lambda _: np.copyto(thing, kept))
        elif isinstance(thing, objects.GENERATORS):
            self._add_generator(thing)
        elif isinstance(thing, objects.CACHED_FUNCTION):
            self._probe(lambda: [thing.cache_info().misses], lambda _: thing.cache_clear())
        elif isinstance(thing, dict):
            self._probe(lambda: _flat(self._untraced(thing).items()), partial(self._restore_dict, thing))
        elif isinstance(thing, list | set | deque | bytearray):
            self._probe(lambda: list(thing), partial(_refill, thing))
        elif names := _fields(thing):
            self._probe(lambda: [_field(thing, name) for name in names], partial(_restore_fields, thing, names))

    def _add_tensor(self, tensor: Tensor) -> None:
        with torch._C.DisableTorchFunction(), torch._C._DisableTorchDispatch():
            kept = tensor.detach().clone() if self._undoable and _is_hashed(tensor) else None

        def restore(was: list[Any]) -> None:
            if kept is not None and _tensor_state(tensor)[1:] != was[1:]:
                tensor.data.copy_(kept)
            if tensor.is_leaf:
                tensor.grad = was[0]

        self._probe(partial(_tensor_state, tensor), restore)

    def _add_generator(self, generator: Any) -> None:
        if isinstance(generator, random.SystemRandom):  # It has no state, and a watcher sees its calls.
            return
        if isinstance(generator, torch.Generator):
            self._probe(lambda: [_torch_state(generator)], lambda was: _set_torch_state(generator, *was))
            return
        get: Callable[[], Any]
        put: Callable[[Any], object]
        if isinstance(generator, np.random.Generator):
            get = partial(getattr, generator.bit_generator, "state")
            put = partial(setattr, generator.bit_generator, "state")
        elif isinstance(generator, random.Random):
            get, put = generator.getstate, generator.setstate
        else:
            get, put = generator.get_state, generator.set_state
        state = get()
        self._probe(lambda: [pickle.dumps(get())], lambda _: put(state))

    def _untraced(self, table: Mapping[Any, Any]) -> dict[Any, Any]:
        return {key: value for key, value in table.items() if (id(table), key) not in self._traced}

    def _restore_dict(self, table: dict[Any, Any], was: list[Any]) -> None:
        for key in self._untraced(table):
            del table[key]
        for key, value in _pairs(was).items():
            table[key] = value


def _flat(pairs: Iterable[tuple[Any, Any]]) -> list[Any]:
    return list(chain.from_iterable(pairs))


def _pairs(flat: list[Any]) -> dict[Any, Any]:
    return dict(zip(flat[::2], flat[1::2], strict=True))


def _is_hashed(tensor: Tensor) -> bool:
    return tensor.numel() <= _LARGEST_HASHED and tensor.is_cpu and tensor.layout == torch.strided


def _tensor_state(tensor: Tensor) -> list[Any]:
    """Its gradient, and then plain values."""
    with torch._C.DisableTorchFunction(), torch._C._DisableTorchDispatch():
        gradient = tensor.grad if tensor.is_leaf else None
        if _is_hashed(tensor):
            return [gradient, *tensor.shape, zlib.crc32(tensor.detach().numpy().tobytes()), tensor.data_ptr()]
        return [gradient, *tensor.shape, tensor._version, tensor.data_ptr() if tensor.layout == torch.strided else 0]


def _torch_state(generator: torch.Generator) -> bytes:
    with torch._C.DisableTorchFunction(), torch._C._DisableTorchDispatch():
        return generator.get_state().numpy().tobytes()


def _set_torch_state(generator: torch.Generator, state: bytes) -> None:
    generator.set_state(torch.frombuffer(bytearray(state), dtype=torch.uint8))


def _fields(thing: object) -> list[str]:
    """The attributes that can be assigned, and are in no dict."""
    if isinstance(thing, CellType):
        return ["cell_contents"]
    if isinstance(thing, FunctionType):
        return ["__code__", "__defaults__", "__kwdefaults__"]
    slotted = [vars(base) for base in type(thing).__mro__ if "__slots__" in vars(base)]
    return [name for table in slotted for name, part in table.items() if isinstance(part, MemberDescriptorType)]


def _field(thing: object, name: str) -> object:
    with suppress(AttributeError, ValueError):
        return object.__getattribute__(thing, name)
    return _MISSING


def _restore_fields(thing: object, names: list[str], was: list[Any]) -> None:
    for name, value in zip(names, was, strict=True):
        if value is not _MISSING:
            object.__setattr__(thing, name, value)
        elif _field(thing, name) is not _MISSING:
            object.__delattr__(thing, name)


def _restore_class(kind: type, was: list[Any]) -> None:
    old = _pairs(was)
    for name in objects.class_attributes(kind).keys() - old.keys():
        delattr(kind, name)
    for name, part in old.items():
        if vars(kind).get(name, _MISSING) is not part:
            setattr(kind, name, part)


def _refill(container: Any, was: list[Any]) -> None:
    container.clear()
    (container.update if isinstance(container, set) else container.extend)(was)


def _put_back(table: dict[str, Any], name: str, value: object) -> None:
    if value is _MISSING:
        del table[name]
    else:
        table[name] = value
