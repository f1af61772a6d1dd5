"""Memory: refusing work that would not fit, before anything is allocated, and handing back what was freed."""

import ctypes
import math
import sys

import psutil

from marl_torch._limits import available_bytes
from marl_torch.errors import InputError


def format_bytes(size: float) -> str:
    """A size such as "1.5 GB". It takes integers too large for a float."""
    if size >= 1e18:
        return f"about 1e{math.log10(size):.0f} bytes"
    power = max(0, int(math.log10(max(size, 1)) // 3))
    return f"{size / 1000**power:.3g} {('bytes', 'kB', 'MB', 'GB', 'TB', 'PB')[power]}"


def require_memory(size: float, what: str, fix: str) -> None:
    """Refuse `what` if it needs more bytes than are free."""
    if size > 1e7 and size > (free := available_bytes()):
        where = " within this job's limits" * (free < 0.9 * psutil.virtual_memory().available)
        raise InputError(f"{what} needs {format_bytes(size)} of memory, and {format_bytes(free)} is free{where}. {fix}")


def release_freed() -> None:
    """Hand freed pages back to the system. glibc cannot reuse the holes that torch's aligned arrays leave."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
