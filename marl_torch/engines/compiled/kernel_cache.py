"""Numba's kernels in `disk_cache`.

Numba's own cache would run damaged code, and keeps an index that two jobs spoil unless a file lock holds them apart.
"""

import pickle
import sys
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core import caching, compiler, serialize

from marl_torch.engines.compiled import disk_cache


def compile_cached(dispatcher: Any, signature: tuple[Any, ...]) -> None:
    """Give a dispatcher this signature, from the disk if it is there."""
    function = dispatcher.py_func
    source = (function.__module__, function.__qualname__, Path(function.__code__.co_filename).read_bytes())
    tools = (sys.version, numba.__version__, llvmlite.__version__, numba.config.BOUNDSCHECK)
    processor = dispatcher.targetctx.codegen().magic_tuple()
    key = disk_cache.digest(repr((source, [_spelled(kind) for kind in signature], tools, processor)).encode())
    dispatcher._cache = _Entry(key)
    try:
        with disk_cache.compiling(key):
            dispatcher.compile(signature)
    finally:
        dispatcher._cache = caching.NullCache()


def _spelled(kind: Any) -> object:
    """A type in full. Numba's name for a named tuple leaves out its module and its fields."""
    if not isinstance(kind, numba.types.BaseTuple):
        return str(kind)
    return getattr(kind, "instance_class", tuple), getattr(kind, "fields", ()), [_spelled(part) for part in kind]


class _Entry(caching.NullCache):
    """What a dispatcher asks of its cache, for one signature."""

    def __init__(self, key: str) -> None:
        self._key = key

    def load_overload(self, signature: Any, context: Any) -> Any:
        if (stored := disk_cache.read(self._key)) is None:
            return None
        context.refresh()
        return compiler.CompileResult._rebuild(context, *pickle.loads(stored))

    def save_overload(self, signature: Any, result: Any) -> None:
        if not result.library.has_dynamic_globals:  # Such code holds addresses of this process.
            disk_cache.write(self._key, serialize.dumps(result._reduce()))
