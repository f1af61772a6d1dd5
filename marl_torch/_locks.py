"""Locks between processes, also on the cluster file systems that have none. No wait is endless."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, SoftFileLease, Timeout

from marl_torch.errors import InputError

# Every version that may meet another in a folder must use the same length.
LEASE_SECONDS = 10.0


@contextmanager
def turn(path: Path, seconds: float) -> Iterator[None]:
    """Let another process finish the same work first. After `seconds`, or where no lock can be had, go ahead."""
    with ExitStack() as stack:
        with suppress(OSError, NotImplementedError):
            stack.enter_context(FileLock(path, timeout=seconds, fallback_to_soft=False))
        yield


@contextmanager
def exclusive(folder: Path) -> Iterator[Callable[[], bool]]:
    """Keep other processes out of a folder, until the block ends or this process dies.

    Yields:
        A function that tells whether the folder is still this process's. Only a lease can be lost.
    """
    path = folder / ".lock"
    with ExitStack() as stack:
        try:
            stack.enter_context(FileLock(path, timeout=0, fallback_to_soft=False))
        except Timeout:
            raise _taken(folder) from None
        except PermissionError:
            raise
        except (OSError, NotImplementedError):  # ENOSYS, ENOLCK or EOPNOTSUPP, by the kind of mount.
            _remove(path)
            held = stack.enter_context(_lease(folder))
        else:
            stack.callback(_remove, path)
            held = lambda: True  # noqa: E731
        yield held


@contextmanager
def _lease(folder: Path) -> Iterator[Callable[[], bool]]:
    """A file that its holder keeps touching. If it stands still, the holder is dead. No two clocks are compared."""
    path = folder / ".lease"
    lease = SoftFileLease(path, lease_duration=LEASE_SECONDS, heartbeat_interval=LEASE_SECONDS / 5)
    found = _last_touch(path)
    try:
        lease.acquire(timeout=2 * LEASE_SECONDS, cancel_check=lambda: _last_touch(path) not in (found, None))
    except Timeout:
        raise _taken(folder) from None
    try:
        # A file server that fails to answer for a while has given the folder to nobody else.
        yield lambda: lease.compromise is None or lease.compromise.reason == "refresh-failed"
    finally:
        with suppress(OSError):
            lease.release()


def _last_touch(path: Path) -> int | None:
    try:
        return path.stat().st_mtime_ns
    except OSError:
        return None


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()


def _taken(folder: Path) -> InputError:
    return InputError(f"Another process is running in {folder}. Wait for it, or stop it first.")
