"""A game that is collected one state and joint action at a time, as files and searches give it."""

from array import array
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from marl_torch.errors import InputError
from marl_torch.games.names import Names
from marl_torch.games.tabular import MOST_PLAYERS, TabularGame, require_table_memory


class Rows:
    """Compact lists of the playable rows. An action is legal in the states that have a row with it."""

    def __init__(self, num_players: int) -> None:
        if not 1 <= num_players <= MOST_PLAYERS:
            raise InputError(f"The game has {num_players} players, and a table holds from 1 to {MOST_PLAYERS}.")
        self._num_players = num_players
        self._places = array("q")
        self._lengths = array("q")
        self._successors = array("q")
        self._payoffs = array("d")
        self._chances = array("d")
        self._endings = array("d")

    def add(
        self, state: int, actions: Iterable[int], payoffs: Iterable[float], chances: Mapping[int, float], ending: float
    ) -> None:
        """Add a row, with the chance of each next state and that of an end."""
        self._places.extend((state, *actions))
        self._payoffs.extend(payoffs)
        self._lengths.append(len(chances))
        self._successors.extend(chances)
        self._chances.extend(chances.values())
        self._endings.append(ending)

    def require_memory(self, num_states: int, action_counts: Sequence[int]) -> None:
        """Refuse the game if a table of this size, with rows like those so far, would not fit."""
        counts = " × ".join(f"{count:,}" for count in action_counts)
        width = max(1, len(self._chances) / max(len(self._lengths), 1))
        require_table_memory(num_states, action_counts, width, f"A table of {num_states:,} states by {counts} actions")

    def game(self, names: Names, discount: float, start: ArrayLike | None, features: ArrayLike | None) -> TabularGame:
        """The game with these rows."""
        shape = (len(names.states), *(len(own) for own in names.actions))
        self.require_memory(shape[0], shape[1:])
        places = np.asarray(self._places).reshape(-1, 1 + self._num_players).T
        rows = np.ravel_multi_index(tuple(places), shape)
        payoffs = np.zeros((*shape, self._num_players))
        ending = np.zeros(shape)
        payoffs[tuple(places)] = np.asarray(self._payoffs).reshape(-1, self._num_players)
        ending[tuple(places)] = self._endings
        legal = np.zeros((shape[0], self._num_players, max(shape[1:])), dtype=bool)
        legal[places[0], np.arange(self._num_players)[:, None], places[1:]] = True
        entries = (np.repeat(rows, self._lengths), np.asarray(self._successors))
        return TabularGame(
            payoffs,
            sparse.csr_array((np.asarray(self._chances), entries), shape=(ending.size, shape[0])),
            discount,
            start=start,
            legal=legal,
            termination=ending,
            features=features,
            state_names=names.states,
            player_names=names.players,
            action_names=names.actions,
        )
