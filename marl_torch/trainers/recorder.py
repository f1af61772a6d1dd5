"""The whole path of replica 0, for runs that ask for it."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from marl_torch.trainers.results import Trajectory

_ROUNDS_IN_A_BLOCK = 4096


class Recorder(nn.Module):
    """Keeps each round's stages, and the target profile and clocks with which it began."""

    def __init__(self) -> None:
        super().__init__()
        self._blocks: list[list[np.ndarray]] = []
        self._rounds: list[list[np.ndarray]] = []

    def begin(self, target: np.ndarray, visits: np.ndarray, clock: np.ndarray) -> None:
        """Start a round from a target [state, player, action], the visits [state] and `Play.clock` [4]."""
        self._rounds.append([target[None].copy(), visits[None].copy(), clock[None].copy()])

    def finish(self, stages: np.ndarray) -> None:
        """End it with each stage's state, next state and actions, [stage, 2 + player]."""
        self._rounds[-1] += [np.array([len(stages)]), stages.copy()]
        if len(self._rounds) == _ROUNDS_IN_A_BLOCK:
            self._blocks.append(_joined(self._rounds))
            self._rounds = []

    def trajectory(self, behavior: Callable[[Tensor, Tensor, Tensor], Tensor]) -> Trajectory:
        """The path, given the protocol's map from targets, visits and clocks to behavior profiles."""
        targets, visits, clocks, lengths, stages = _joined(self._blocks + self._rounds)
        behaviors = behavior(*map(torch.from_numpy, (targets, visits, clocks))).cpu().numpy()
        episodes, target, played = (np.repeat(part, lengths, axis=0) for part in (clocks[:, 2], targets, behaviors))
        return Trajectory(stages[:, 0], stages[:, 2:], stages[:, 1], episodes, target, played)

    def get_extra_state(self) -> list[Tensor]:
        return [torch.from_numpy(column) for column in _joined(self._blocks + self._rounds)]

    def set_extra_state(self, state: Any) -> None:
        self._blocks, self._rounds = [[column.numpy() for column in state]] if state else [], []


def _joined(blocks: list[list[np.ndarray]]) -> list[np.ndarray]:
    return [np.concatenate(column) for column in zip(*blocks, strict=True)]
