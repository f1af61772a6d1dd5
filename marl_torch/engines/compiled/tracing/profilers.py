"""Tracing borrows Python's profiling hook, which a user's own profiler may be holding."""

import sys
from typing import Any


def restore_profiler(profiler: Any) -> None:
    """Put back what `sys.getprofile` gave. That of cProfile is no function, and must put itself back."""
    if profiler is None or callable(profiler):
        sys.setprofile(profiler)
    else:
        profiler.enable()
