"""What a Python object holds, and whether all its state can be seen from outside."""

import datetime
import decimal
import gc
import io
import logging
import random
import re
import sys
import threading
import weakref
from collections import OrderedDict, defaultdict, deque
from collections.abc import Iterator
from functools import cache, partial
from pathlib import PurePath
from types import CellType, FunctionType, GenericAlias, MappingProxyType, ModuleType, SimpleNamespace, UnionType
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from marl_torch._attachments import Attachment
from marl_torch.engines.compiled.tracing.refusals import Untraceable, is_users
from marl_torch.networks.untraced import Untraced

PLAIN = (type(None), bool, int, float, complex, str, bytes, range, slice, np.generic, torch.dtype, torch.device)
GENERATORS = (random.Random, np.random.RandomState, np.random.Generator, torch.Generator)
CACHED_FUNCTION = type(cache(len))
_NUMBERS = (Tensor, np.ndarray, bytearray, *GENERATORS)
# These hold nothing but references to other objects.
_CONTAINERS = (
    *(object, dict, OrderedDict, defaultdict, MappingProxyType, SimpleNamespace, list, tuple, set, frozenset, deque),
    *(torch.Size, CellType, property, staticmethod, classmethod, partial),
)
# These cannot change a number, or only by calls that a watcher notices.
_INERT = (
    *(logging.Logger, io.IOBase, type(threading.Lock()), type(threading.RLock()), PurePath, re.Pattern),
    *(np.dtype, torch.finfo, torch.iinfo, decimal.Decimal, datetime.date, GenericAlias, UnionType, type(...)),
)
_MODULE_INTERNALS = frozenset(vars(nn.Module()))
_MOST_OBJECTS = 20_000
_HEAP_TYPE = 1 << 9
_IMMUTABLE_TYPE = 1 << 8


def attributes(module: nn.Module) -> Iterator[tuple[str, dict[str, Any], str]]:
    """Every buffer, parameter and plain attribute at any depth: its dotted path, and the dict and key that hold it."""
    for prefix, part in module.named_modules(memo=set(untraced_parts(module))):
        for table in (part._buffers, part._parameters, vars(part)):
            for key in [key for key in table if key not in _MODULE_INTERNALS]:
                yield f"{prefix}.{key}".lstrip("."), table, key


def untraced_parts(module: nn.Module) -> list[nn.Module]:
    """The networks and replays within a module."""
    return [part for part in module.modules() if isinstance(part, Untraced)]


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
            waiting += held_by(thing)
        yield thing


def held_by(thing: Any) -> list[object]:
    if isinstance(thing, (*PLAIN, *_NUMBERS, ModuleType)) or is_opaque(thing) or is_hidden(thing):
        return []
    if isinstance(thing, type):
        return [*thing.__bases__, *class_attributes(thing).values()]
    if isinstance(thing, FunctionType):
        if is_users(thing.__code__.co_filename):
            return [vars(thing), thing.__defaults__, thing.__kwdefaults__, thing.__closure__]
        return [getattr(thing, "__wrapped__", None)]
    if isinstance(thing, CACHED_FUNCTION):
        return [thing.__wrapped__, *_cached_results(thing)]
    if isinstance(thing, weakref.ref):
        return [thing()]
    if _native_base(type(thing)) in _CONTAINERS:
        attributes = vars(thing) if type(thing).__dictoffset__ else None
        return [attributes, *gc.get_referents(thing)]
    return [getattr(thing, "__self__", None), getattr(thing, "__func__", None)]


def is_opaque(thing: object) -> bool:
    """Whether this is a library's or the game's, or changes only between batches: a learner only refers to it."""
    if isinstance(thing, ModuleType):
        return not _is_users_module(thing)
    if isinstance(thing, type):
        return not _is_users_class(thing)
    return isinstance(thing, (*_INERT, Untraced, Attachment)) or _comes_from(type(thing), "marl_torch.games.")


def is_hidden(thing: object) -> bool:
    """Whether this has state that can change unseen, as an iterator has its position and a trainer its progress."""
    if isinstance(thing, (*PLAIN, *_NUMBERS, ModuleType, type)) or is_opaque(thing):
        return False
    kind = type(thing)
    if _comes_from(kind, ("marl_torch.trainers.", "marl_torch.engines.")):
        return True
    return not (_native_base(kind) in _CONTAINERS or callable(thing) or hasattr(kind, "__get__"))


def class_attributes(kind: type) -> dict[str, object]:
    """Without those that Python keeps for itself."""
    return {name: part for name, part in vars(kind).items() if callable(part) or not name.startswith(("__", "_abc_"))}


def _cached_results(function: object) -> list[object]:
    """A cache without a bound has them in a dict. One with a bound refers to them itself."""
    referents = [part for part in gc.get_referents(function) if part is not vars(function)]
    entries = [entry for part in referents if isinstance(part, dict) for entry in part.values()]
    if entries and type(entries[0]).__name__ == "_lru_list_elem":
        return [part for part in referents if not isinstance(part, dict) or entries[0] not in part.values()]
    return entries


def _comes_from(kind: type, packages: str | tuple[str, ...]) -> bool:
    return any(str(base.__module__).startswith(packages) for base in kind.__mro__)


def _is_written_in_python(kind: type) -> bool:
    return kind.__flags__ & (_HEAP_TYPE | _IMMUTABLE_TYPE) == _HEAP_TYPE


def _native_base(kind: type) -> type:
    return next(base for base in kind.__mro__ if not _is_written_in_python(base))


def _is_users_class(kind: type) -> bool:
    """A class from a notebook, `exec` or `type` may name any module, so a library's must be found in its module."""
    module = sys.modules.get(kind.__module__)
    is_librarys = module is not None and not _is_users_module(module) and vars(module).get(kind.__name__) is kind
    return _is_written_in_python(kind) and not is_librarys


def _is_users_module(module: ModuleType) -> bool:
    package = module.__name__.partition(".")[0]
    file = vars(sys.modules.get(package, module)).get("__file__")
    return is_users(file) if file else package not in sys.builtin_module_names
