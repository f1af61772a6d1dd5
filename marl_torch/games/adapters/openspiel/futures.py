"""Games whose rules are not known here. Histories are merged once they have been seen to have the same future.

All that can be reached is listed first. Then, from the end of play backward, nodes are merged that have the same text,
actions and payoffs, and lead to the same merged nodes with the same chances.
"""

import itertools
import math
import random
from collections import defaultdict, deque
from collections.abc import Callable, Hashable
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from marl_torch.errors import InputError
from marl_torch.games.acyclic import backward_layers
from marl_torch.games.adapters.functions import GAME_OVER
from marl_torch.games.adapters.openspiel import moves
from marl_torch.games.adapters.openspiel.moves import Action, Outcomes, State
from marl_torch.games.adapters.progress import SearchProgress

_Law: TypeAlias = tuple[tuple[int, float], ...]
_Row: TypeAlias = tuple[tuple[float, ...], _Law]

_END = -1
_NODES_FOR_A_STATE = 5
_PLAYOUTS = 8
# By Markov's inequality, an unbiased estimate is this much too large at most once in so many times.
_SURELY_MORE = 1e6
_SHRINK = "Make the game smaller, or raise max_states."


@dataclass(frozen=True, slots=True)
class Node:
    """A merged node, with a history that has its text."""

    number: int
    text: str = field(compare=False)
    state: State = field(compare=False, repr=False)

    def __str__(self) -> str:
        return self.text


class Futures:
    """A game's rules in the form that `from_function` takes.

    Args:
        game: A `pyspiel.Game`.
        key: Equal for two histories only if they are sure to have the same future. Such are searched once.
        max_states: The search gives up when it is plain that there are more merged nodes, or far more keys.
        text: Names a state.
    """

    def __init__(
        self, game: Any, key: Callable[[State], Hashable], max_states: int, text: Callable[[State], str] = str
    ) -> None:
        self._key = key
        self._text = text
        self._max_states = max_states
        self._numbers: dict[Hashable, int] = {}
        self._waiting: deque[State] = deque()
        self._shown: dict[str, tuple[str, State]] = {}
        self._looks: list[tuple[str, State]] = []
        self._menus: list[tuple[tuple[Action, ...], ...]] = []
        self._rows: list[tuple[_Row, ...]] = []
        self._start = self._reach(moves.openings(game))
        self._search()
        self._merged = list(range(len(self._rows)))
        self._merge()

    def start(self) -> dict[Hashable, float]:
        return self._law(self._start)

    def actions(self, node: Node) -> tuple[tuple[Action, ...], ...]:
        return self._menus[node.number]

    def step(self, node: Node, actions: tuple[Action, ...]) -> tuple[tuple[float, ...], dict[Hashable, float]]:
        row = 0
        for menu, action in zip(self._menus[node.number], actions, strict=True):
            row = row * len(menu) + menu.index(action)
        payoffs, law = self._rows[node.number][row]
        return payoffs, self._law(law)

    def _law(self, law: _Law) -> dict[Hashable, float]:
        return {
            GAME_OVER if number == _END else Node(number, *self._looks[number]): chance
            for number, chance in self._after_merging(law).items()
        }

    def _search(self) -> None:
        seen: dict[Any, Any] = {}  # Equal menus and rows are stored once.
        with closing(SearchProgress("histories")) as progress:
            while self._waiting:
                state = self._waiting.popleft()
                menus = tuple(map(tuple, moves.menus(state)))
                rows = []
                for joint in itertools.product(*menus):
                    payoffs, outcomes = moves.play(state, joint)
                    rows.append((seen.setdefault(tuple(payoffs), tuple(payoffs)), self._reach(outcomes)))
                    progress.update(len(self._rows), len(self._looks))
                self._menus.append(seen.setdefault(menus, menus))
                self._rows.append(tuple(rows))

    def _reach(self, outcomes: Outcomes) -> _Law:
        return tuple((_END if state.is_terminal() else self._number(state), chance) for state, chance in outcomes)

    def _number(self, state: State) -> int:
        number = self._numbers.setdefault(self._key(state), len(self._looks))
        if number < len(self._looks):
            return number
        text = moves.label(state, self._text(state))
        self._looks.append(self._shown.setdefault(text, (text, state)))
        self._waiting.append(state)
        if len(self._shown) > self._max_states:
            raise InputError(f"The game has more than {self._max_states:,} states. {_SHRINK}")
        if number >= _NODES_FOR_A_STATE * self._max_states:
            raise InputError(f"The game has more than {number:,} histories to compare. {_SHRINK}")
        return number

    def _merge(self) -> None:
        links = ((number, reached) for number, rows in enumerate(self._rows) for _, law in rows for reached, _ in law)
        edges = np.fromiter((link for link in links if link[1] != _END), np.dtype((np.int64, 2)))
        first_with: dict[Hashable, int] = {}
        for layer in backward_layers(edges[:, 0], edges[:, 1], len(self._rows)):
            for number in layer.tolist():
                future = tuple((paid, frozenset(self._after_merging(law).items())) for paid, law in self._rows[number])
                signature = (self._looks[number][0], self._menus[number], future)
                self._merged[number] = first_with.setdefault(signature, number)

    def _after_merging(self, law: _Law) -> dict[int, float]:
        merged: dict[int, float] = defaultdict(float)
        for number, chance in law:
            merged[_END if number == _END else self._merged[number]] += chance
        return merged


def require_few_histories(game: Any, max_states: int) -> None:
    """Refuse at once a tree that is far too large, by Knuth's estimate: the product of the choices along a path."""
    generator = random.Random(0)
    openings = moves.openings(game)
    for _ in range(_PLAYOUTS):
        size, outcomes = 1, openings
        while going_on := [state for state, _ in outcomes if not state.is_terminal()]:
            size *= len(going_on)
            if size > _SURELY_MORE * _NODES_FOR_A_STATE * max_states:
                raise InputError(
                    "The game has far too many histories to list, and nothing else tells which are the same state. "
                    "Make the game smaller, or give its rules to from_function."
                )
            state = generator.choice(going_on)
            menus = moves.menus(state)
            size *= math.prod(map(len, menus))
            outcomes = moves.play(state, [generator.choice(menu) for menu in menus])[1]
