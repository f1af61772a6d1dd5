"""A recent good state of a run with networks, which may diverge long before its next checkpoint is due."""

import copy
import time
from typing import Any

from marl_torch.trainers import Trainer

_SHARE_OF_THE_TIME = 0.02


class Rescue:
    """Keeps a copy of the state in memory, as often as that costs little.

    Attributes:
        state: None for a run without networks.
        rounds: Those played by then.
    """

    def __init__(self, trainer: Trainer) -> None:
        self._trainer = trainer
        self._has_networks = any(True for _ in trainer.learner.parameters())
        self._due = 0.0
        self.state: dict[str, Any] | None = None
        self.rounds = 0
        self.renew()

    def renew(self) -> None:
        began = time.monotonic()
        if self._has_networks and began >= self._due:
            self.state = copy.deepcopy(self._trainer.state_dict())
            self.rounds = self._trainer.rounds
            self._due = began + (time.monotonic() - began) / _SHARE_OF_THE_TIME
