"""The cores and the memory that this process may use: the machine's, within what Slurm, cgroups and ulimit allow."""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

import psutil

_MEMBERSHIP = Path("/proc/self/cgroup")
_CGROUPS = Path("/sys/fs/cgroup")
# For cgroups of version 2 and 1: the files of the limit and of the use, and the prefix of the sums in memory.stat.
_MEMORY_FILES = (("memory.max", "memory.current", ""), ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"))


def available_cores() -> int:
    """The cores that this process may use."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    granted = [os.environ.get(name, "") for name in ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE")]
    return max(1, min([cores, *(int(count) for count in granted if count.isdecimal()), *_cgroup_cores()]))


def available_bytes() -> int:
    """The memory that this process can still take."""
    return max(0, min([int(psutil.virtual_memory().available), *_cgroup_room(), *ulimit_room()]))


def ulimit_room() -> list[int]:
    """What `ulimit -v` and `ulimit -d` leave, of those that are set. They count what is mapped, even if never used."""
    if sys.platform != "linux":
        return []
    process = psutil.Process()
    mapped = process.memory_info()
    limits = ((process.rlimit(psutil.RLIMIT_AS)[0], mapped.vms), (process.rlimit(psutil.RLIMIT_DATA)[0], mapped.data))
    return [limit - used for limit, used in limits if limit != psutil.RLIM_INFINITY]


def _cgroup_cores() -> Iterator[int]:
    for group in _groups("cpu"):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):  # No limit reads "max", or -1.
                quota, period = map(int, " ".join(_read(group / name) for name in names).split())
                if quota > 0:
                    yield math.ceil(quota / period)


def _cgroup_room() -> Iterator[int]:
    for group in _groups("memory"):
        for limit_file, use_file, prefix in _MEMORY_FILES:
            try:
                room = int(_read(group / limit_file))
            except (OSError, ValueError):
                continue
            with suppress(OSError, ValueError):
                room -= int(_read(group / use_file))
                # Cached files count as use, but the system drops them when it needs the room.
                sums = dict(line.split() for line in _read(group / "memory.stat").splitlines())
                room += sum(int(sums.get(f"{prefix}{kind}_file", 0)) for kind in ("active", "inactive"))
            yield room


def _groups(controller: str) -> list[Path]:
    """The folders of this process's cgroups and of all above them. A container may have only the topmost."""
    groups = [_CGROUPS, _CGROUPS / controller]
    with suppress(OSError, ValueError):
        for line in _read(_MEMBERSHIP).splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                own = PurePosixPath(name.lstrip("/"))
                top = _CGROUPS / controller if controllers else _CGROUPS
                groups += [top / group for group in (own, *own.parents[:-1])]
    return groups


def _read(path: Path) -> str:
    return path.read_text("utf-8")
