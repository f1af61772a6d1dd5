"""A game given by its tables, one row for each state and joint action."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, cast

import numpy as np
import torch
from numpy.typing import ArrayLike
from scipy import sparse
from torch import Tensor

from marl_torch import _checks
from marl_torch._display import MOST_ROWS, Overview
from marl_torch._memory import require_memory
from marl_torch.errors import InputError
from marl_torch.games import horizons, validation
from marl_torch.games.base import END, Game
from marl_torch.games.indexing import sum_into, take
from marl_torch.games.induced import InducedMDPs
from marl_torch.games.joint_actions import deviations, strides_of
from marl_torch.games.names import make_names
from marl_torch.games.sparse_transitions import SparseTransitions, TransitionRows

if TYPE_CHECKING:
    import pandas as pd

# NumPy arrays have at most 64 axes, and the tables use one for each player.
MOST_PLAYERS = 30
# Induced transitions are sparse where the dense ones would be this many, and this many times as many, and in all
# games that are solved by sparse methods.
_FEWEST_SPARSE = 20_000
_SPARSE_SAVING = 3
MOST_DENSE_STATES = 400


def table_players(name: str, given: object) -> int:
    """A number of players that a table can hold."""
    players = _checks.whole(name, given)
    if players > MOST_PLAYERS:
        raise InputError(f"{name} is {players:,}, and a table holds at most {MOST_PLAYERS}.")
    return players


def require_table_memory(num_states: int, action_counts: Sequence[int], successors: float, what: str) -> None:
    """Refuse a table with this many successors in each row if building it would exhaust memory."""
    rows = num_states * math.prod(action_counts)
    require_memory(
        rows * (96 * math.ceil(successors) + 32 * len(action_counts) + 48),
        what,
        "Use fewer states, players or actions, or sparse transitions.",
    )


class TabularGame(Game):
    """An N-player stochastic game from arrays. Memory follows the nonzero transitions, not the states squared.

    A *row* is a state and a joint action, numbered as `payoffs.reshape(-1, N)` lists them. Rows in which some
    action is illegal are ignored, whatever they hold. This game's law is the joint distribution itself.

    Args:
        payoffs: [state, action of player 1, ..., action of player N, player], on any scale.
        transitions: [state, action 1, ..., action N, next state], or a SciPy sparse matrix [row, next state].
        discount: The paper's γ, in [0, 1]. At 0 only the present stage counts. At 1 play must be sure to end.
        start: The start law, [state]; uniform if None.
        legal: Which actions can be played, [state, player, action]; all if None.
        termination: The chance of an end, [state, action 1, ..., action N]. With it, each row sums to 1.
        features: What networks see of each state, [state, feature].
        state_names: A label for each state.
        player_names: A label for each player.
        action_names: For each player, a label for each of her actions.
    """

    _checks_its_ends = True
    payoffs: Tensor
    termination: Tensor
    playable: Tensor
    _offsets: Tensor
    _successors: Tensor
    _chances: Tensor
    _cumulative: Tensor
    _entry_rows: Tensor
    _entry_edges: Tensor
    _row_choices: Tensor
    _digits: Tensor
    _strides: Tensor

    def __init__(
        self,
        payoffs: ArrayLike,
        transitions: ArrayLike | sparse.sparray,
        discount: float,
        *,
        start: ArrayLike | None = None,
        legal: ArrayLike | None = None,
        termination: ArrayLike | None = None,
        features: ArrayLike | None = None,
        state_names: Sequence[str] | None = None,
        player_names: Sequence[str] | None = None,
        action_names: Sequence[Sequence[str]] | None = None,
    ) -> None:
        table = _payoff_table(payoffs)
        shape = table.shape[:-1]
        names = make_names(shape[0], shape[1:], state_names, player_names, action_names)
        super().__init__(names, discount, legal, start, features)
        digits = np.indices(shape[1:]).reshape(self.num_players, -1)
        playable = np.ones((shape[0], digits.shape[1]), dtype=bool)
        for player, own in enumerate(digits):
            playable &= self.legal.numpy()[:, player, own]

        def place(row: int) -> str:
            state, *actions = (int(index) for index in np.unravel_index(row, shape))
            return names.place(state, actions)

        ending = np.zeros(shape)
        if termination is not None:
            ending = validation.real_array("termination", termination, shape, "[state, action 1, ..., action N]")
        table[~playable.reshape(shape)] = ending[~playable.reshape(shape)] = 0.0
        rows = table.reshape(-1, self.num_players)
        validation.check_payoffs(rows, names, place)
        matrix = _transition_matrix(transitions, shape, playable.ravel())
        validation.normalize_rows(matrix, ending.ravel(), playable.ravel(), place)
        if self.discount == 1:
            horizons.require_ends(matrix, playable & (ending.reshape(playable.shape) == 0), names, place)
            self._longest_play = horizons.longest_play(matrix, playable)

        self.ends = bool(ending.any())
        self.law_size = digits.shape[1]
        self.model_size = (matrix.nnz + len(rows)) * self.num_players
        paid = np.vstack([rows[playable.ravel()], np.zeros((int(self.ends), self.num_players))])
        self._keep(
            payoffs=table,
            termination=ending,
            playable=playable.reshape(shape),
            payoff_range=np.stack([paid.min(0), paid.max(0)]),
            _digits=digits,
            _strides=np.array(strides_of(shape[1:])),
        )
        self._keep_transitions(matrix, ending.ravel())

    def _keep_transitions(self, matrix: sparse.csr_array, ending: np.ndarray) -> None:
        lengths = np.diff(matrix.indptr)
        entry_rows = np.repeat(np.arange(len(lengths)), lengths)
        edges, entry_edges = np.unique(
            entry_rows // self.law_size * self.num_states + matrix.indices, return_inverse=True
        )
        self._longest_row = int(lengths.max())
        self._keep(
            sources=edges // self.num_states,
            targets=edges % self.num_states,
            _offsets=matrix.indptr.astype(np.int64),
            # A last, spare entry pads short rows: it has chance 0, no draw passes it, and it stands for an end.
            _successors=np.append(matrix.indices, END).astype(np.int64),
            _cumulative=np.append(_running_sums(matrix, ending), 1.0),
            _chances=np.append(matrix.data, 0.0),
            _entry_rows=entry_rows,
            _entry_edges=entry_edges,
        )
        widest = self.legal.shape[-1]
        dense = widest * len(edges)
        saves_memory = self.num_players * dense >= _FEWEST_SPARSE and dense >= _SPARSE_SAVING * matrix.nnz
        if saves_memory or self.num_states > MOST_DENSE_STATES:
            choices = self._digits.numpy()[:, None] * self.num_states + np.arange(self.num_states)[:, None]
            self._keep(_row_choices=choices.reshape(self.num_players, -1))

    @property
    def _induces_sparsely(self) -> bool:
        return "_row_choices" in self._buffers

    @property
    def _transition_rows(self) -> TransitionRows:
        return TransitionRows(
            offsets=self._offsets,
            rows=self._entry_rows,
            targets=self._successors[:-1],
            edges=self._entry_edges,
            chances=self._chances[:-1],
            num_states=self.num_states,
            num_edges=len(self.sources),
        )

    def to_frame(self) -> "pd.DataFrame":
        """A row for each state and joint action, in the columns of a game file. `load_game` reads it back."""
        return self._frame(None)

    def _overview(self) -> Overview:
        return Overview(self._heading(), self._frame(MOST_ROWS), int(self.playable.sum()))

    def _frame(self, most: int | None) -> "pd.DataFrame":
        from marl_torch.games.formats.tables.writing import as_frame  # The formats are built on this class.

        return as_frame(self, most)

    def transition_matrix(self) -> sparse.csr_array:
        """The transitions as a sparse matrix, [row, next state]."""
        return self._transition_rows.matrix().copy()

    @property
    def transitions(self) -> Tensor:
        """The transitions as a new dense array, [state, action 1, ..., action N, next state]."""
        size = 8 * self.law_size * self.num_states**2
        require_memory(size, "This game's dense transition table", "Use transition_matrix(), which is sparse.")
        dense = torch.from_numpy(self.transition_matrix().toarray())
        return dense.reshape(*self.termination.shape, -1).to(self.payoffs.device)

    def step(self, states: Tensor, actions: Tensor, uniforms: Tensor) -> tuple[Tensor, Tensor]:
        rows = states * self.law_size + self._joint(actions)
        entries = self._entries(rows)
        passed = (self._cumulative[entries] <= uniforms.unsqueeze(-1)).sum(-1, keepdim=True)
        next_states = self._successors[entries.gather(-1, passed).squeeze(-1)]
        return self.payoffs.view(-1, self.num_players)[rows], next_states

    def law(self, profile: Tensor) -> Tensor:
        law = take(profile[..., 0, :], self._digits[0])
        for player in range(1, self.num_players):
            law = law * take(profile[..., player, :], self._digits[player])
        return law

    def law_at(self, states: Tensor, policies: Tensor) -> Tensor:
        return self.law(policies)

    def count_play(self, totals: Tensor, states: Tensor, actions: Tensor, weights: Tensor) -> None:
        totals[torch.arange(len(states), device=states.device), states, self._joint(actions)] += weights

    def induced_by_law(self, law: Tensor) -> InducedMDPs:
        payoffs = self.payoffs.view(self.num_states, self.law_size, -1).mT
        others = self._others(law)
        rewards = sum_into(others * payoffs, self._digits, self.legal.shape[-1])
        transitions = self._sparse_transitions(others) if self._induces_sparsely else self._dense_transitions(others)
        return InducedMDPs(
            rewards=rewards,
            transitions=cast(Tensor, transitions),
            payoffs=(law.unsqueeze(-2) * payoffs).contiguous().sum(-1),
            chain=self._transition_rows.chain(law.flatten(-2)),
            sources=self.sources,
            targets=self.targets,
            legal=self.legal,
            discount=self.discount,
            longest_play=self._longest_play,
        )

    def _dense_transitions(self, others: Tensor) -> Tensor:
        widest = self.legal.shape[-1]
        num_edges = len(self.sources)
        if len(self._entry_rows) == self.law_size * self.num_states**2:
            return self._complete_transitions(others)
        transitions = others.new_zeros((*others.shape[:-3], self.num_players, widest * num_edges))
        for player, own in enumerate(self._digits):
            chances = take(others[..., player, :].flatten(-2), self._entry_rows) * self._chances[:-1]
            slots = take((own * num_edges).repeat(self.num_states), self._entry_rows) + self._entry_edges
            transitions[..., player, :].scatter_add_(-1, slots.expand_as(chances), chances)
        return transitions.unflatten(-1, (widest, num_edges))

    def _complete_transitions(self, others: Tensor) -> Tensor:
        """The same sums in the same order, by whole slices, where every row lists every state."""
        states = self.num_states
        table = self._chances[:-1].view(states, self.law_size, states)
        transitions = others.new_zeros((*others.shape[:-3], self.num_players, self.legal.shape[-1], states, states))
        for player, own in enumerate(self._digits):
            chances = others[..., player, :, None] * table
            transitions[..., player, :, :, :].index_add_(-3, own, chances.transpose(-2, -3))
        return transitions.flatten(-2)

    def _sparse_transitions(self, others: Tensor) -> SparseTransitions:
        by_row = others.transpose(-2, -3).flatten(-2)
        return SparseTransitions(by_row, self._row_choices, self._transition_rows, self.legal.shape[-1])

    def action_values_at(self, states: Tensor, policies: Tensor, values: Tensor) -> Tensor:
        rows = states.unsqueeze(-1) * self.law_size + torch.arange(self.law_size, device=states.device)
        entries = self._entries(rows)
        reached = values[torch.arange(len(states), device=states.device)[:, None, None], self._successors[entries]]
        ahead = (reached.movedim(-1, 1) * self._chances[entries].unsqueeze(1)).contiguous().sum(-1)
        joint = self.payoffs.view(-1, self.num_players)[rows].mT + self.discount * ahead
        return self.average_over_others(joint, policies)

    def mean_stage_at(self, states: Tensor, policies: Tensor) -> tuple[Tensor, Tensor]:
        """The mean payoffs [batch, player] and each next state's chance [batch, state], given as to `law_at`."""
        law = self.law(policies)
        rows = states.unsqueeze(-1) * self.law_size + torch.arange(self.law_size, device=states.device)
        entries = self._entries(rows)[..., :-1]
        payoffs = (self.payoffs.view(-1, self.num_players)[rows].mT * law.unsqueeze(1)).contiguous().sum(-1)
        chances = (self._chances[entries] * law.unsqueeze(-1)).flatten(1)
        return payoffs, sum_into(chances, self._successors[entries].clamp(min=0).flatten(1), self.num_states)

    def joint_values(self, values: Tensor) -> Tensor:
        """The paper's Q from its V: one joint action now, then `values` [..., state, player].

        Returns:
            [..., state, player, joint action], zero where the joint action cannot be played.
        """
        joint = self.payoffs.view(-1, self.num_players).T + self.discount * self._transition_rows.means(values.mT)
        return joint.unflatten(-1, (self.num_states, self.law_size)).transpose(-2, -3)

    def average_over_others(self, table: Tensor, profile: Tensor) -> Tensor:
        """Average `table` [..., player, joint action] over the others' play in `profile` [..., player, action].

        Returns:
            A value for each own action, [..., player, action].
        """
        return sum_into(self._others(self.law(profile)) * table, self._digits, self.legal.shape[-1])

    @property
    def num_cells(self) -> int:
        return self.law_size

    def cells(self, actions: Tensor) -> Tensor:
        return deviations(actions, self._strides, self._digits[:, -1], self.legal.shape[-1]).unsqueeze(-1)

    def _entries(self, rows: Tensor) -> Tensor:
        """Where each row's transitions are stored, [..., position], padded at least once with the spare entry."""
        entries = self._offsets[rows].unsqueeze(-1) + torch.arange(self._longest_row + 1, device=rows.device)
        return entries.masked_fill(entries >= self._offsets[rows + 1].unsqueeze(-1), len(self._successors) - 1)

    def _joint(self, actions: Tensor) -> Tensor:
        return (actions * self._strides).sum(-1)

    def _others(self, law: Tensor) -> Tensor:
        """For each player, the chance of the others' part of each joint action, [..., player, joint action]."""
        joints = torch.arange(self.law_size, device=law.device)
        without_own = joints - self._digits * self._strides[:, None]
        spread = law.unsqueeze(-2).expand(*law.shape[:-1], self.num_players, -1)
        return sum_into(spread, without_own, self.law_size).gather(-1, without_own.expand_as(spread))


def new_stages(game: TabularGame) -> Tensor:
    """Which states have another stage game than the state before them, [state]. In a repeated game few do."""
    payoffs, playable = game.payoffs.flatten(1), game.playable.flatten(1)
    differs = (payoffs[1:] != payoffs[:-1]).any(-1) | (playable[1:] != playable[:-1]).any(-1)
    return torch.cat([differs.new_ones(1), differs])


def _payoff_table(payoffs: ArrayLike) -> np.ndarray:
    table = validation.real_array("payoffs", payoffs)
    if table.ndim < 3 or table.shape[-1] != table.ndim - 2 or not table.size:
        raise InputError(
            f"payoffs has shape {list(table.shape)}. It must be [state, action 1, ..., action N, player]: "
            "an action axis for each player, then a last axis of length N, and no empty axis."
        )
    if table.shape[-1] > MOST_PLAYERS:
        raise InputError(f"payoffs has {table.shape[-1]} players, and a table holds at most {MOST_PLAYERS}.")
    return table


def _transition_matrix(
    transitions: ArrayLike | sparse.sparray, shape: tuple[int, ...], playable: np.ndarray
) -> sparse.csr_array:
    """A sorted sparse copy of the transitions, without zeros and without the rows that cannot be played."""
    expected = (len(playable), shape[0])
    if sparse.issparse(transitions):
        matrix = sparse.csr_array(transitions, copy=True)
        matrix.data = validation.real_array("transitions", matrix.data)
        require_table_memory(shape[0], shape[1:], matrix.nnz / len(playable), "This game")
        if matrix.shape != expected:
            raise InputError(
                f"The sparse transitions have shape {list(matrix.shape)}. "
                f"They must be [state × joint action, next state], here {list(expected)}."
            )
    else:
        axes = "[state, action 1, ..., action N, next state]"
        dense = validation.real_array("transitions", transitions, (*shape, shape[0]), axes)
        require_table_memory(shape[0], shape[1:], np.count_nonzero(dense) / len(playable), "This game")
        matrix = sparse.csr_array(dense.reshape(expected))
    matrix.data[np.repeat(~playable, np.diff(matrix.indptr))] = 0.0
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def _running_sums(matrix: sparse.csr_array, ending: np.ndarray) -> np.ndarray:
    """Each row's running sums. A row that cannot end finishes at exactly 1, so that no draw passes it."""
    sums = matrix.data.copy()
    lengths = np.diff(matrix.indptr)
    rows = np.flatnonzero(lengths)
    for position in range(1, lengths.max()):
        rows = rows[lengths[rows] > position]
        entries = matrix.indptr[rows] + position
        sums[entries] += sums[entries - 1]
    sums[matrix.indptr[1:][(lengths > 0) & (ending == 0)] - 1] = 1.0
    return sums
