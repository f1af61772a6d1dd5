"""The fused engine: each thread takes its replicas through compiled chunks, on the modules' own buffers."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from marl_torch.fused import play as fused_play
from marl_torch.fused.compiler import compiled, specialized
from marl_torch.fused.games import Move
from marl_torch.fused.lanes import aligned_zeros, padded
from marl_torch.fused.play import STAGES, Rules, Tape
from marl_torch.games import Game
from marl_torch.games.units import Units
from marl_torch.trainers.fused_games import fused_game
from marl_torch.trainers.fused_referee import FusedReferee
from marl_torch.trainers.play import Play
from marl_torch.trainers.recorder import Recorder
from marl_torch.trainers.referee import Referee

_TAPE_NUMBERS = 100_000
_FEWEST_SHARED_ROUNDS = 500
# Kernels for a game's very shapes take a few seconds to compile, once. Shorter runs do without.
_FEWEST_SPECIALIZED_MOVES = 2_000_000


@dataclass(frozen=True)
class Kernel:
    """A protocol's learners, for the fused engine.

    Attributes:
        learn: Takes (game, rules, learner, play, move, tape, rounds), and returns the rounds and entries written.
        learner: Builds the third of those for one replica.
        policy: The target profiles, [replica, state, player, action].
        entries_a_round: The most entries that one round writes on the tape.
    """

    learn: Callable[..., Any]
    learner: Callable[[int], Any]
    policy: Tensor
    entries_a_round: int


class FusedEngine:
    """Compiles on construction, or loads from the cache, so that `advance` only runs.

    Args:
        state: The module whose buffers are the run's state. They move to new memory, with their values.
        game: What is played.
        units: The learners' units.
        play: The part of `state` that all protocols share.
        kernel: Called once the buffers have moved.
        referee: Reads the tape if it is a `FusedReferee`.
        threads: The most to use.
    """

    def __init__(
        self,
        state: nn.Module,
        game: Game,
        units: Units,
        play: Play,
        kernel: Callable[[], Kernel],
        referee: Referee,
        threads: int,
    ) -> None:
        _separate_replicas(state)
        self._kernel, layout = kernel(), fused_game(game)
        assert layout is not None
        shared = (layout.for_play(), _rules(game, units))
        _, players, actions = game.legal.shape
        judge = referee if isinstance(referee, FusedReferee) else None
        entries = max(2 * self._kernel.entries_a_round, _TAPE_NUMBERS // (2 * players * (actions + 1) + 6))
        replicas = len(play.clock)
        self._shares = [share.tolist() for share in np.array_split(np.arange(replicas), min(threads, replicas))]
        self._arguments: list[tuple[Any, ...]] = []
        self._readers: list[list[tuple[Any, ...]]] = []
        for share in self._shares:
            tape = _tape(entries if judge else 0, players, actions, bool(judge and judge.critic))
            move = _move(players, actions, layout.outcome_size)
            self._readers += judge.readers(share, tape) if judge else [[]] * len(share)
            for replica in share:
                buffers = fused_play.Play(*(play.get_buffer(name)[replica].numpy() for name in fused_play.Play._fields))
                self._arguments.append((*shared, self._kernel.learner(replica), buffers, move, tape))
        self._compile(compiled)
        self._learn_any_shape = self._learn
        self._pool = ThreadPoolExecutor(len(self._shares))
        # An episode is longer than this with a chance below e^-60.
        self._longest_round = math.ceil(60 * units.horizon)

    def _compile(self, compiler: Callable[..., Callable[..., Any]]) -> None:
        self._learn = compiler(self._kernel.learn, *self._arguments[0], 0)
        self._reads = [compiler(*call, 0) for call in self._readers[0]]

    def prepare(self, moves: float) -> None:
        """Take the fastest kernels, if so many moves by single players are to come that they are worth it."""
        if moves >= _FEWEST_SPECIALIZED_MOVES:
            self._compile(specialized)

    def advance(self, rounds: int, recorder: Recorder | None) -> None:
        """Take every replica this many rounds further."""

        def work(share: list[int]) -> None:
            for replica in share:
                if recorder and replica == 0:
                    self._record(rounds, recorder)
                else:
                    self._advance(self._learn, replica, self._arguments[replica], rounds)

        if rounds < _FEWEST_SHARED_ROUNDS:
            work([replica for share in self._shares for replica in share])
            return
        others = [self._pool.submit(work, share) for share in self._shares[1:]]
        work(self._shares[0])
        for other in others:
            other.result()

    def _advance(self, learn: Callable[..., Any], replica: int, arguments: tuple[Any, ...], rounds: int) -> None:
        while rounds:
            played, entries = learn(*arguments, rounds)
            rounds -= played
            for read, call in zip(self._reads, self._readers[replica], strict=True):
                read(*call[1:], entries)

    def _record(self, rounds: int, recorder: Recorder) -> None:
        *others, play, move, tape = self._arguments[0]
        stages = np.zeros((self._longest_round, 2 + len(move.actions)), np.int64)
        policy = self._kernel.policy[0].numpy()
        arguments = (*others, play, move, tape._replace(stages=stages))
        for _ in range(rounds):
            before = play.clock[STAGES]
            recorder.begin(policy, play.visits, play.clock)
            self._advance(self._learn_any_shape, 0, arguments, 1)
            recorder.finish(stages[: play.clock[STAGES] - before])


def _separate_replicas(state: nn.Module) -> None:
    """Give each replica's part of each buffer cache lines of its own. Two cores that write to one line both stall."""
    for module in state.modules():
        for name in list(dict(module.named_buffers(recurse=False))):
            buffer = module.get_buffer(name)  # One at a time, so that each old copy is freed before the next is made.
            if name not in module._non_persistent_buffers_set and buffer.numel() and not isinstance(module, Referee):
                size = buffer[0].numel()
                room = torch.from_numpy(aligned_zeros(len(buffer), padded(size) + 64)).view(buffer.dtype)
                setattr(module, name, room[:, :size].view(buffer.shape).copy_(buffer))


def _rules(game: Game, units: Units) -> Rules:
    legal = game.legal.numpy()
    return Rules(
        uniform=game.uniform_profile().numpy(),
        last_actions=legal.shape[-1] - 1 - legal[..., ::-1].argmax(-1),
        start=game._start_cumulative.numpy(),
        offset=units.offset.contiguous().numpy(),
        scale=units.scale.contiguous().numpy(),
        end_values=units.end_values().numpy(),
        discount=game.discount,
    )


def _move(players: int, actions: int, outcome_size: int) -> Move:
    return Move(
        actions=aligned_zeros(players).view(np.int64),
        payoffs=aligned_zeros(players),
        outcome=aligned_zeros(outcome_size).view(np.int64),
        gains=aligned_zeros(actions),
        scores=aligned_zeros(actions),
        logits=aligned_zeros(padded(players * actions)),
        weights=aligned_zeros(padded(players * actions)),
        memos=aligned_zeros(3, 3),
    )


def _tape(entries: int, players: int, actions: int, with_critic: bool) -> Tape:
    return Tape(
        states=np.zeros(entries, np.int64),
        # A step is a round of one visit, so its kernel leaves these two as they are.
        visits=np.ones(entries),
        closes=np.ones(entries, bool),
        policies=np.zeros((entries, 2, players, actions)),
        epsilons=np.zeros((entries, 2)),
        cells=np.zeros(entries, np.int64),
        estimates=np.zeros((entries * with_critic, 2, players)),
        stages=np.zeros((0, 2 + players), np.int64),
    )
