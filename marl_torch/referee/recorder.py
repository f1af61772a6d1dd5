"""The whole path of replica 0, for runs that ask for it."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from marl_torch.referee.results import Trajectory

COLUMNS = ("behavior", "target", "episodes", "lengths", "stages")
_ROUNDS_IN_A_BLOCK = 4096


class Recorder(nn.Module):
    """Keeps each round's stages, and the profiles with which it began."""

    def __init__(self) -> None:
        super().__init__()
        self._blocks: list[list[np.ndarray]] = []
        self._rounds: list[list[np.ndarray]] = []

    def begin(self, behavior: np.ndarray, target: np.ndarray, episodes: int) -> None:
        """Start a round from these profiles, [state, player, action], after this many episodes."""
        self._rounds.append([behavior[None].copy(), target[None].copy(), np.array([episodes])])

    def finish(self, stages: np.ndarray) -> None:
        """End it with each stage's state, next state and actions, [stage, 2 + player]."""
        self._rounds[-1] += [np.array([len(stages)]), stages.copy()]
        if len(self._rounds) == _ROUNDS_IN_A_BLOCK:
            self._blocks.append(_joined(self._rounds))
            self._rounds = []

    def trajectory(self) -> Trajectory:
        """The path so far."""
        *by_round, lengths, stages = _joined(self._blocks + self._rounds)
        behavior, target, episodes = (np.repeat(part, lengths, axis=0) for part in by_round)
        return Trajectory(stages[:, 0], stages[:, 2:], stages[:, 1], episodes, target, behavior)

    def get_extra_state(self) -> dict[str, Tensor]:
        return dict(zip(COLUMNS, map(torch.from_numpy, _joined(self._blocks + self._rounds)), strict=False))

    def set_extra_state(self, state: Any) -> None:
        self._blocks = [[state[name].numpy() for name in COLUMNS]] if state else []
        self._rounds = []


def _joined(blocks: list[list[np.ndarray]]) -> list[np.ndarray]:
    return [np.concatenate(column) for column in zip(*blocks, strict=True)]
