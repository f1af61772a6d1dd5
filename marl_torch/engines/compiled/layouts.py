"""A game's arrays, laid out for the kernels."""

import inspect
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
from torch import Tensor

from marl_torch._memory import require_memory
from marl_torch.engines.compiled.kernels.aggregates import Crowd, CrowdModel, CrowdWork
from marl_torch.engines.compiled.kernels.lanes import LANES, aligned_zeros, pad_lanes, padded
from marl_torch.engines.compiled.kernels.tables import Table, TableModel, TableWork
from marl_torch.engines.compiled.tracing.refusals import Untraceable, is_users
from marl_torch.games import AggregativeGame, Game, TabularGame
from marl_torch.games.indexing import sum_into

# A curve that moves no column by more than this share of its size is rounding noise.
_NEGLIGIBLE = 1e-13
# Play and its judging never call these, or call them in PyTorch on both engines.
_FREE_TO_OVERRIDE = (
    *("__init__", "table", "influence", "cells", "num_cells"),
    *("extra_repr", "state_objects", "to_frame", "_repr_html_"),
)


class GameLayout(ABC):
    """Builds the named tuples for which a kind of game implements `kernels.games`.

    Attributes:
        outcome_size: The length of `Move.outcome`, which holds integers.
        columns: The length of the last axis of `Path.advantages`.
        has_sparse_rows: Whether a state leads to fewer than half of all states, on average.
    """

    outcome_size: int
    columns: int
    has_sparse_rows = False

    @abstractmethod
    def for_play(self) -> Any:
        """The first argument of `resolve` and `count_play`."""

    @abstractmethod
    def model(self) -> Any:
        """The first argument of `weigh` and the functions after it. All threads share it."""

    @abstractmethod
    def work(self) -> Any:
        """New scratch space for those functions."""

    @abstractmethod
    def by_action(self, sums: Tensor) -> Tensor:
        """Turn the sums of `add_advantages`, [..., player, column], into [..., player, action]."""

    @abstractmethod
    def put_by_action(self, sums: Tensor, by_action: Tensor) -> None:
        """Make `sums` such that `by_action` gives these."""


class _TableLayout(GameLayout):
    def __init__(self, game: TabularGame) -> None:
        self._game = game
        self.outcome_size = 1
        self.columns = padded(game.law_size)
        self.has_sparse_rows = 2 * len(game.sources) < game.num_states**2
        self._payoffs = game.payoffs.view(game.num_states, game.law_size, -1).numpy()

    def for_play(self) -> Table:
        return self._table

    @cached_property
    def _table(self) -> Table:
        game = self._game
        complete = not game.ends and len(game._chances) - 1 == game.num_states**2 * game.law_size
        return Table(
            payoffs=_shared(self._payoffs),
            strides=game._strides.numpy(),
            offsets=game._offsets[: 0 if complete else None].numpy(),
            cumulative=game._cumulative.numpy(),
            successors=game._successors.numpy(),
            sure_successors=_shared(self._sure_successors()),
            states=game.num_states,
        )

    def _sure_successors(self) -> np.ndarray:
        game = self._game
        offsets = game._offsets.numpy()
        counts = np.diff(offsets)
        if counts.max() > 1 or (game._cumulative < 1).any():
            return np.zeros((0, game.law_size), np.int32)
        successors = np.where(counts == 1, game._successors.numpy()[offsets[:-1]], -1)
        return successors.astype(np.int32).reshape(game.num_states, game.law_size)

    def model(self) -> TableModel:
        game = self._game
        states, joints = game.num_states, game.law_size
        picks = game._digits.numpy()[:, None] == np.arange(game.legal.shape[-1])[:, None]
        by_joint = aligned_zeros(0, joints, 0)
        by_successor = aligned_zeros(0, 0, 0)
        # Lanes work through a dense table several times faster than a loop follows successor lists.
        if states**2 * joints <= max(4096, 8 * len(game._chances)):
            ahead = game.discount * game.transitions.view(states, joints, states).numpy()
            by_joint = pad_lanes(np.concatenate([ahead, self._payoffs], -1))
            if states <= 32:
                by_successor = pad_lanes(ahead.transpose(0, 2, 1))
        return TableModel(
            payoffs=pad_lanes(self._payoffs.transpose(0, 2, 1)),
            picks=pad_lanes(picks),
            digits=game._digits.contiguous().numpy(),
            by_joint=by_joint,
            by_successor=by_successor,
            offsets=game._offsets.numpy(),
            chances=game.discount * game._chances.numpy(),
            successors=game._successors.numpy(),
        )

    def work(self) -> TableWork:
        players = self._game.num_players
        own, others, q = (aligned_zeros(players, self.columns) for _ in range(3))
        joint, later = (aligned_zeros(self.columns) for _ in range(2))
        return TableWork(own, others, joint, later, q, aligned_zeros(padded(2 * players)))

    def by_action(self, sums: Tensor) -> Tensor:
        return sum_into(sums[..., : self._game.law_size], self._game._digits, self._game.legal.shape[-1])

    def put_by_action(self, sums: Tensor, by_action: Tensor) -> None:
        sums.zero_()
        for player, (count, stride) in enumerate(
            zip(self._game.action_counts, self._game._strides.tolist(), strict=True)
        ):
            sums[..., player, : count * stride : stride] = by_action[..., player, :count]


class _CrowdLayout(GameLayout):
    def __init__(self, game: AggregativeGame) -> None:
        self._game = game
        self.columns, self.outcome_size = game.loads.shape
        self._heaviest = int(game.loads.max())
        # Lanes may start at any total load.
        self._room = padded(game.num_players * self._heaviest + LANES)

    def for_play(self) -> Crowd:
        game = self._game
        return Crowd(game.loads.numpy(), game.private_payoffs.numpy(), game.terms.flatten(-2).numpy())

    def model(self) -> CrowdModel:
        loads, private_payoffs, blocks = self.for_play()
        curves, mixes = _factor(blocks)
        roomy = aligned_zeros(*curves.shape[:-1], self._room)
        roomy[..., : curves.shape[-1]] = curves
        return CrowdModel(loads, private_payoffs, blocks[:, :, 0].sum(1), roomy, mixes, self._game.discount)

    def work(self) -> CrowdWork:
        states, players, actions = self._game.legal.shape
        require_memory(8 * players * self._room, "This game's AMCR", "Use metrics=gaps, or fewer players.")
        return CrowdWork(
            own=aligned_zeros(players, self._heaviest + 1),
            earlier=aligned_zeros(players, self._room),
            curve=aligned_zeros(self._room),
            blocks=aligned_zeros(players, actions * (1 + states)),
            policies=aligned_zeros(players, actions),
            q=aligned_zeros(actions),
        )

    def by_action(self, sums: Tensor) -> Tensor:
        return sums

    def put_by_action(self, sums: Tensor, by_action: Tensor) -> None:
        sums.copy_(by_action)


def layout_of(game: Game) -> GameLayout:
    """The layout for the game's kind. Nothing is built until it is asked for."""
    if isinstance(game, TabularGame):
        return _TableLayout(game)
    assert isinstance(game, AggregativeGame)
    return _CrowdLayout(game)


def require_own_methods(game: Game) -> None:
    """The kernels read a game's arrays, and so would ignore any method of ours that the user has replaced."""
    kind = TabularGame if isinstance(game, TabularGame) else AggregativeGame
    for name in (name for base in (Game, kind) for name in vars(base) if name not in _FREE_TO_OVERRIDE):
        if not any(
            isinstance(vars(base).get(name), property) or callable(vars(base).get(name)) for base in (Game, kind)
        ):
            continue
        used = inspect.getattr_static(game, name)
        code = getattr(getattr(used, "fget", None) or getattr(used, "__func__", used), "__code__", None)
        if name in vars(game) or code is None or is_users(code.co_filename):
            raise Untraceable(
                f"overrides {name}, which the kernels would ignore", "Put the change in the game's arrays", ""
            )


def _shared(table: np.ndarray) -> np.ndarray:
    """One block for all states, if theirs are equal. A repeated game then stays in the fastest cache."""
    return table[:1] if (table == table[:1]).all() else table


def _factor(blocks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Write blocks[..., load, column] less its value at load 0 as Σ_k curves[..., k, load]·mixes[..., k, column].

    Columns are often shifts or multiples of each other: the common pool's nine need one curve.
    """
    sizes = np.abs(blocks).max(-2, keepdims=True)
    changes = (blocks - blocks[..., :1, :]) / np.where(sizes > 0, sizes, 1.0)
    curves, strengths, directions = np.linalg.svd(changes, full_matrices=False)
    rank = max(1, int((strengths > _NEGLIGIBLE).sum(-1).max()))
    mixes = strengths[..., None] * directions * sizes
    return curves[..., :rank].swapaxes(-1, -2), np.ascontiguousarray(mixes[..., :rank, :])
