"""A game's arrays, laid out for the kernels. Each kind of game registers its own layout with `fused_game`."""

from abc import ABC, abstractmethod
from functools import singledispatch
from typing import Any

import numpy as np
from torch import Tensor

from marl_torch.fused.lanes import aligned_zeros, pad_lanes, padded
from marl_torch.fused.tables import Table, TableModel, TableWork
from marl_torch.games import Game, TabularGame
from marl_torch.games.induced import sum_into


class FusedGame(ABC):
    """Builds the named tuples for which a kind of game implements `fused.games`.

    Attributes:
        outcome_size: The length of `Move.outcome`, which holds integers.
        columns: The length of the last axis of `Path.advantages`.
    """

    outcome_size: int
    columns: int

    @abstractmethod
    def for_play(self) -> Any:
        """The first argument of `resolve`, `count_play`, `num_terms` and `cell`."""

    @abstractmethod
    def model(self) -> Any:
        """The first argument of `weigh` and the functions after it. All threads share it."""

    @abstractmethod
    def work(self) -> Any:
        """New scratch space for those functions. It has `backups` [player]."""

    @abstractmethod
    def by_action(self, sums: Tensor) -> Tensor:
        """Turn the sums of `add_advantages`, [..., player, column], into [..., player, action]."""


@singledispatch
def fused_game(game: Game) -> FusedGame | None:
    """The game's layout, or None if there are no kernels for its kind. Nothing is built until it is asked for."""
    return None


class _FusedTable(FusedGame):
    def __init__(self, game: TabularGame) -> None:
        self._game, self.outcome_size, self.columns = game, 1, padded(game.law_size)
        self._payoffs = game.payoffs.view(game.num_states, game.law_size, -1).numpy()

    def for_play(self) -> Table:
        game = self._game
        complete = not game.ends and len(game._chances) - 1 == game.num_states**2 * game.law_size
        parts = (game._strides, game._offsets[: 0 if complete else None], game._cumulative, game._successors)
        return Table(self._payoffs, *(part.numpy() for part in parts))

    def model(self) -> TableModel:
        game, states, joints = self._game, self._game.num_states, self._game.law_size
        picks = game._digits.numpy()[:, None] == np.arange(game.legal.shape[-1])[:, None]
        by_joint, by_successor = aligned_zeros(0, joints, 0), aligned_zeros(0, 0, 0)
        # Lanes work through a dense table several times faster than a loop follows successor lists.
        if states**2 * joints <= max(4096, 8 * len(game._chances)):
            ahead = game.discount * game.transitions.view(states, joints, states).numpy()
            by_joint = pad_lanes(np.concatenate([ahead, self._payoffs], -1))
            if states <= 32:
                by_successor = pad_lanes(ahead.transpose(0, 2, 1))
        return TableModel(
            payoffs=pad_lanes(self._payoffs.transpose(0, 2, 1)),
            picks=pad_lanes(picks),
            by_joint=by_joint,
            by_successor=by_successor,
            offsets=game._offsets.numpy(),
            chances=game.discount * game._chances.numpy(),
            successors=game._successors.numpy(),
        )

    def work(self) -> TableWork:
        players = self._game.num_players
        own, others, q = (aligned_zeros(players, self.columns) for _ in range(3))
        return TableWork(own, others, aligned_zeros(self.columns), q, aligned_zeros(players))

    def by_action(self, sums: Tensor) -> Tensor:
        return sum_into(sums[..., : self._game.law_size], self._game._digits, self._game.legal.shape[-1])


@fused_game.register
def _(game: TabularGame) -> FusedGame | None:
    # A subclass that samples in its own way would be ignored by the kernels.
    return _FusedTable(game) if type(game).step is TabularGame.step else None
