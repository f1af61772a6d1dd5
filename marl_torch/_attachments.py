"""A user's object that ours refer to, and that must never keep them from being copied or pickled."""

import pickle
from typing import Any, Generic, Self, TypeVar

T = TypeVar("T")


class Attachment(Generic[T]):
    """Copies share the content. A pickle has None in its place if it cannot be stored, or cannot be read again."""

    def __init__(self, content: T | None) -> None:
        self.content = content

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self

    def __getstate__(self) -> bytes:
        try:
            return pickle.dumps(self.content)
        except Exception:  # A user's object can raise anything.
            return pickle.dumps(None)

    def __setstate__(self, state: bytes) -> None:
        try:
            self.content = pickle.loads(state)
        except Exception:
            self.content = None
