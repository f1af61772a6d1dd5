"""How long play and learning took until each logged round. Unlike the metrics, it differs from run to run."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np


class Stopwatch:
    """The seconds so far, and what they were at the marked rounds."""

    def __init__(self) -> None:
        self._total = 0.0
        self._marks: dict[int, float] = {}

    def add(self, seconds: float) -> None:
        self._total += seconds

    def mark(self, done: int) -> None:
        self._marks[done] = self._total

    def at(self, rounds: Iterable[int]) -> np.ndarray:
        """The seconds at these rounds; NaN where they are not known."""
        return np.array([self._marks.get(done, math.nan) for done in rounds])

    def state(self) -> dict[str, Any]:
        return {"total": self._total, "marks": dict(self._marks)}

    def load(self, state: dict[str, Any] | None) -> None:
        """Go on from a `state`. Without one the time so far is unknown, and so is every later total."""
        self._total = state["total"] if state else math.nan
        self._marks = dict(state["marks"]) if state else {}
