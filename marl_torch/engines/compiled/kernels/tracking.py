"""The kernel that keeps the sums behind AMCR from tracked values."""

from typing import Any, NamedTuple

import numpy as np

from marl_torch.engines.compiled.kernels import games
from marl_torch.engines.compiled.kernels.play import Tape
from marl_torch.engines.compiled.kernels.ports import BEHAVIOR


class Track(NamedTuple):
    """One replica's sums, and its values [player, state + player]."""

    advantages: np.ndarray
    law: np.ndarray
    values: np.ndarray


def follow_tracked(model: Any, work: Any, backups: np.ndarray, track: Track, tape: Tape, entries: int) -> None:
    """After each round, the values take one Bellman backup at the states that it played."""
    first = 0
    for entry in range(entries):
        state = max(tape.states[entry], 0)
        games.weigh(model, state, tape.before[entry, BEHAVIOR], work)
        games.add_advantages(model, state, work, track.values, tape.visits[entry], track.advantages)
        games.add_law(model, state, work, tape.visits[entry], track.law)
        for player in range(len(track.values)):
            backups[entry - first, player] = work.backups[player]
        if tape.closes[entry]:
            for played in range(first, entry + 1):
                for player in range(len(track.values)):
                    track.values[player, tape.states[played]] = backups[played - first, player]
            first = entry + 1
