"""Where compiled code is kept between runs. A cache that is damaged or cannot be written only costs time."""

import hashlib
import os
from contextlib import suppress
from pathlib import Path

from marl_torch._arrays import replacing

_DIGEST_BYTES = 32


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:24]


def _folders() -> list[Path]:
    """The places that Numba would try, in its order."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen, "marl_torch_learners")]
    users = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    return [Path(__file__).parent / "__pycache__" / "learners", users / "numba" / "marl_torch_learners"]


def read(key: str) -> bytes | None:
    """What `write` kept under this key, if it is whole."""
    for folder in _folders():
        with suppress(OSError):
            stored = (folder / key).read_bytes()
            if stored[:_DIGEST_BYTES] == hashlib.sha256(key.encode() + stored[_DIGEST_BYTES:]).digest():
                return stored[_DIGEST_BYTES:]
    return None


def write(key: str, content: bytes) -> None:
    for folder in _folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            with replacing(folder / key) as stream:
                stream.write(hashlib.sha256(key.encode() + content).digest() + content)
            return
