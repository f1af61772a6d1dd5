"""A run's logged rows. They are part of its state, so that a resumed run loses none and doubles none."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from marl_torch.games import Game
from marl_torch.trainers.referee import batch_size
from marl_torch.trainers.results import History
from marl_torch.trainers.snapshots import Snapshot, measure

_PROFILES = ("target", "behavior", "average")
_LARGEST_KEPT_PROFILES = 20_000


class Logbook(nn.Module):
    """Rows of metrics and profiles, by round.

    Args:
        game: The game.
        own_metrics: Gives the protocol's own tags from a round's number and its snapshot, each [replica].
    """

    def __init__(self, game: Game, own_metrics: Callable[[int, Snapshot], dict[str, Tensor]]) -> None:
        super().__init__()
        self._games, self._own_metrics = (game,), own_metrics
        self._waiting: dict[int, Snapshot] = {}
        self.rows: dict[int, dict[str, Tensor]] = {}

    def add(self, done: int, snapshot: Snapshot) -> None:
        """Log a round. Its metrics may wait for `settle`."""
        self._waiting[done] = snapshot
        if len(self._waiting) * len(snapshot.stages) >= batch_size(self._games[0]):
            self.settle()

    def settle(self) -> None:
        """Compute the rows that wait."""
        found = measure(self._games[0], list(self._waiting.values())) if self._waiting else {}
        for index, (done, snapshot) in enumerate(self._waiting.items()):
            row = {tag: column[index] for tag, column in found.items()} | self._own_metrics(done, snapshot)
            if 0 < snapshot.target.numel() <= _LARGEST_KEPT_PROFILES:
                row |= {name: getattr(snapshot, name) for name in _PROFILES}
            self.rows[done] = {name: entry.cpu().clone() for name, entry in row.items()}
        self._waiting.clear()

    def history(self) -> History:
        """The rows as arrays."""
        rows = list(self.rows.values())
        columns = {name: np.stack([row[name].numpy() for row in rows]) for name in (rows[0] if rows else ())}
        profiles = {name: columns.pop(name) for name in _PROFILES if name in columns}
        return History(np.array(list(self.rows), dtype=np.int64), dict(sorted(columns.items())), profiles)

    def get_extra_state(self) -> dict[str, Any]:
        self.settle()
        history = self.history()
        columns = {**history.metrics, **history.profiles}
        return {"rounds": list(self.rows), "columns": {name: torch.from_numpy(part) for name, part in columns.items()}}

    def set_extra_state(self, state: dict[str, Any]) -> None:
        self._waiting.clear()
        self.rows = {
            done: {name: column[index] for name, column in state["columns"].items()}
            for index, done in enumerate(state["rounds"])
        }
