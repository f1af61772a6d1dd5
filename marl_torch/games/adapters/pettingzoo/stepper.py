"""Single steps of a game, without the hundred microseconds that each call of `Game.step` costs."""

import math
from bisect import bisect_right
from dataclasses import dataclass

import numpy as np
import torch

from marl_torch.games.aggregative import AggregativeGame
from marl_torch.games.base import Game
from marl_torch.games.tabular import TabularGame

_LARGEST_DRAW = float(np.nextafter(1.0, 0.0))
_PROBES = 64
# At this many it forgets all, so that it holds little more than 10 MB.
_MOST_NUMBERS = 2**17
# With more rows than this, too few come up again.
_MOST_ROWS = 2**18


@dataclass(frozen=True, slots=True)
class _Row:
    """What is known of one state and joint action: its payoffs, and the next state at some ascending draws."""

    payoffs: list[float]
    draws: list[float]
    next_states: list[int]


class Stepper:
    """Gives exactly what `game.step` gives, mostly from its earlier answers.

    The built-in models draw by inverse distribution function. So if two draws lead to the same state, all between
    them do, and only a draw near the edge of such a span has to be asked about.
    """

    def __init__(self, game: Game) -> None:
        self._game = game
        self._rows: dict[tuple[int, ...], _Row] = {}
        by_inversion = type(game).step in (TabularGame.step, AggregativeGame.step)
        few_rows = game.num_states * math.prod(game.action_counts) <= _MOST_ROWS
        self._remembers = by_inversion and few_rows
        self._numbers = 0

    def __call__(self, state: int, actions: list[int], draw: float) -> tuple[list[float], int]:
        """The payoffs and the next state, or -1 for an end, for a draw in [0, 1)."""
        key = (state, *actions)
        if not self._remembers:
            payoffs, (next_state,) = self._ask(key, np.array([draw]))
            return payoffs, next_state
        row = self._rows.get(key)
        if row is None:
            probes = np.array([0.0, _LARGEST_DRAW, draw])
        else:
            above = bisect_right(row.draws, draw, hi=len(row.draws) - 1)
            if row.next_states[above - 1] == row.next_states[above]:
                return row.payoffs, row.next_states[above]
            probes = np.append(np.linspace(row.draws[above - 1], row.draws[above], _PROBES), draw)
        payoffs, next_states = self._ask(key, probes)
        self._remember(key, payoffs, list(zip(probes.tolist(), next_states, strict=True)))
        return payoffs, next_states[-1]

    def _ask(self, key: tuple[int, ...], draws: np.ndarray) -> tuple[list[float], list[int]]:
        device = self._game.legal.device
        rows = np.array([key]).repeat(len(draws), 0)
        arguments = (torch.from_numpy(part).to(device) for part in (rows[:, 0], rows[:, 1:], draws))
        payoffs, next_states = self._game.step(*arguments)
        return payoffs[0].tolist(), next_states.tolist()

    def _remember(self, key: tuple[int, ...], payoffs: list[float], answers: list[tuple[float, int]]) -> None:
        """Keep the least and the greatest draw that is known to lead to each next state."""
        if row := self._rows.get(key):
            answers += zip(row.draws, row.next_states, strict=True)
        answers.sort()
        greatest = {next_state: draw for draw, next_state in answers}
        least = {next_state: draw for draw, next_state in reversed(answers)}
        draws = [ends[next_state] for next_state in greatest for ends in (least, greatest)]
        self._rows[key] = _Row(payoffs, draws, [next_state for next_state in greatest for _ in range(2)])
        self._numbers += len(draws) - len(row.draws) if row else len(draws) + len(key)
        if self._numbers > _MOST_NUMBERS:
            self._rows.clear()
            self._numbers = 0
