"""Where compiled code is kept between runs. A cache that is damaged or cannot be written only costs time.

Each entry is one file that carries its own checksum and appears whole, so jobs and users share it without locks.
"""

import hashlib
import os
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path

from marl_torch import _locks

_DIGEST_BYTES = 32
_PATIENCE_SECONDS = 60


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:24]


def read(key: str) -> bytes | None:
    """What `write` kept under this key, if it is whole. The search ends at the folder that `write` would use."""
    for folder in _folders():
        with suppress(OSError):
            stored = (folder / key).read_bytes()
            if stored[:_DIGEST_BYTES] == _checksum(key, stored[_DIGEST_BYTES:]):
                return stored[_DIGEST_BYTES:]
        if _takes(folder, key):
            break
    return None


def write(key: str, content: bytes) -> None:
    if (folder := _home(key)) is None:
        return
    partial = folder / f"{key}.{uuid.uuid4().hex}.partial"
    with suppress(OSError):
        try:
            partial.write_bytes(_checksum(key, content) + content)
            partial.replace(folder / key)
        finally:
            partial.unlink(missing_ok=True)


@contextmanager
def compiling(key: str) -> Iterator[None]:
    """Wait a while for a job that is making this entry, so that jobs that start together compile it once."""
    folder = _home(key) if read(key) is None else None
    with nullcontext() if folder is None else _locks.turn(folder / f"{key}.lock", _PATIENCE_SECONDS):
        yield


def _checksum(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).digest()


def _folders() -> list[Path]:
    """The cache that may be shared, and then the user's own."""
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    shared = Path(chosen, "marl_torch") if chosen else Path(__file__).parent / "__pycache__" / "marl_torch"
    return [shared, Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "marl_torch")]


def _home(key: str) -> Path | None:
    return next((folder for folder in _folders() if _takes(folder, key)), None)


def _takes(folder: Path, key: str) -> bool:
    """Whether this user can keep the entry there. One that another user keeps private stays theirs."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        with suppress(FileNotFoundError):
            (folder / key).open("rb").close()
    except OSError:
        return False
    return True
