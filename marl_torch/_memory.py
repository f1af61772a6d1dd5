"""Memory: refusing work that would not fit, before anything is allocated, and handing back what was freed."""

import ctypes
import math
import sys
from pathlib import Path

import psutil

from marl_torch.errors import InputError

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available_bytes() -> int:
    """The memory that is free now, within a container's limit if there is one."""
    free = int(psutil.virtual_memory().available)
    for path in _CONTAINER_LIMITS:
        try:
            free = min(free, int(Path(path).read_text()))
        except (OSError, ValueError):
            continue
    return free


def format_bytes(size: float) -> str:
    """A size such as "1.5 GB". It takes integers too large for a float."""
    if size >= 1e18:
        return f"about 1e{math.log10(size):.0f} bytes"
    power = max(0, int(math.log10(max(size, 1)) // 3))
    return f"{size / 1000**power:.3g} {('bytes', 'kB', 'MB', 'GB', 'TB', 'PB')[power]}"


def require_memory(size: float, what: str, fix: str) -> None:
    """Refuse `what` if it needs more bytes than are free."""
    if size > 1e7 and size > (free := available_bytes()):
        raise InputError(f"{what} needs {format_bytes(size)} of memory, and {format_bytes(free)} is free. {fix}")


def release_freed() -> None:
    """Hand freed pages back to the system. glibc cannot reuse the holes that torch's aligned arrays leave."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
