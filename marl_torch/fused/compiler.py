"""How kernels are compiled, cached and called."""

import hashlib
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from filelock import FileLock
from numba.extending import overload

F = TypeVar("F", bound=Callable[..., Any])

# Kernels allocate nothing, so they do without Numba's reference counts, which cost an atomic operation for each
# array that a helper touches. There is no fastmath: the order of every sum is the one written.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy"}
_HELPER_OPTIONS = _OPTIONS | {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def inline(function: F) -> F:
    """A helper that is compiled into the kernels that call it."""
    return cast(F, numba.njit(**_HELPER_OPTIONS)(function))


def implements(declared: Callable[..., Any], kind: type) -> Callable[[F], F]:
    """Compile calls of `declared` to this helper when their first argument is a named tuple of this kind."""

    def register(function: F) -> F:
        def choose(*arguments: Any) -> F | None:
            return function if getattr(arguments[0], "instance_class", None) is kind else None

        overload(declared, jit_options=_HELPER_OPTIONS, strict=False)(choose)
        return function

    return register


def compiled(function: Callable[..., Any], *examples: Any) -> Callable[..., Any]:
    """The kernel's machine code for arguments like these, from the cache on disk if it is there.

    The result releases the GIL and skips Numba's type dispatch, which takes longer than a short chunk.
    """
    return _compiled(function, tuple(numba.typeof(example) for example in examples))


@cache
def _compiled(function: Callable[..., Any], signature: tuple[Any, ...]) -> Callable[..., Any]:
    # Numba names a cache file after the function, and would miss a change to a helper in another file.
    function.__qualname__ = f"{function.__name__}_{_source_digest()}"
    dispatcher = numba.njit(nogil=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
    lock: AbstractContextManager[Any] = nullcontext()
    try:
        dispatcher.enable_caching()
        # Numba's index is not safe against two jobs that compile at once.
        lock = FileLock(Path(dispatcher.stats.cache_path) / f"{function.__qualname__}.lock")
    except RuntimeError:
        pass  # No folder is writable, so each process compiles for itself.
    with lock:
        try:
            entry = dispatcher.compile(signature)
        except OSError:
            # The cache could not be written, as on a full disk. The code itself is ready.
            entry = dispatcher.overloads[signature].entry_point
    _KEPT_ALIVE.append(dispatcher)
    return cast(Callable[..., Any], entry)


_KEPT_ALIVE: list[Any] = []


@cache
def _source_digest() -> str:
    sources = sorted(Path(__file__).parent.glob("*.py"))
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()[:12]
