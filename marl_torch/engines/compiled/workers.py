"""One thread's share of a run: its ports and tape, and the arguments of its protocol's kernel for each replica."""

import ctypes
import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from marl_torch.engines.base import Continuing, Protocol
from marl_torch.engines.compiled.buffers import spaced_zeros
from marl_torch.engines.compiled.kernels import continuing, episodic
from marl_torch.engines.compiled.kernels.games import Move
from marl_torch.engines.compiled.kernels.greedy import GreedyPlay
from marl_torch.engines.compiled.kernels.lanes import LANES, aligned_zeros, pad_lanes
from marl_torch.engines.compiled.kernels.lookahead import lookahead_for
from marl_torch.engines.compiled.kernels.play import Sampler, Tallies, Tape
from marl_torch.engines.compiled.kernels.ports import EpisodePorts, PolicyPorts, StepPorts
from marl_torch.engines.compiled.layouts import GameLayout
from marl_torch.engines.compiled.learner import SHORTEST_EPISODE, CompiledLearner
from marl_torch.engines.compiled.lowering.machine import SIGNATURE, Call, Program
from marl_torch.engines.compiled.referee import CompiledReferee
from marl_torch.engines.compiled.tracing import functions
from marl_torch.engines.compiled.tracking import CompiledTracker
from marl_torch.engines.play import Play

T = TypeVar("T", PolicyPorts, StepPorts, EpisodePorts)

_TAPE_NUMBERS = 100_000
_MOST_EPISODE_NUMBERS = 2**28
# Up to this many states, one call reads the policies at all of them sooner than several read those that were played.
_FEW_STATES = 12


class Worker(ABC):
    """What both protocols need.

    Attributes:
        kernel: Takes `arguments`, and the rounds to play. Returns those played, the tape's entries, and a status.
        longest_round: The most stages that a round can have.
        tapes: One, or two that take turns.
        error: What a call back into Python raised, if anything.
        compile_seconds: The time that such calls have spent on compiling.
    """

    kernel: Callable[..., tuple[int, int, int]]
    longest_round = 1

    def __init__(
        self,
        learner: CompiledLearner,
        layout: GameLayout,
        play: Play,
        referee: CompiledReferee | CompiledTracker | None,
        exact: bool,
        replicas: Sequence[int],
    ) -> None:
        game = learner.reader.game
        self.error: BaseException | None = None
        self.compile_seconds = 0.0
        self._learner = learner
        self._play = play
        self._exact = exact
        self._calls: list[Call] = []
        self._ports: dict[str, np.ndarray] = {}
        self._add_ports(functions.policy_ports(game) | functions.profile_ports(game))
        self._ports["previous"] = np.zeros((1, *game.legal.shape))
        self.read = self._named(PolicyPorts)
        self.tapes = [self._tape(referee)]
        self.sampler = Sampler(layout.for_play(), game._start_cumulative.numpy(), _move(game.num_players, layout))
        self._add_own_ports()
        self._own: dict[int, tuple[Any, ...]] = {}
        self.readers: dict[int, list[tuple[Any, ...]]] = {}
        self._readers_for = referee.readers() if referee else lambda replica: []
        self.take_on(replicas)

    def take_on(self, replicas: Sequence[int]) -> None:
        """Make these the replicas that this thread advances."""
        self.replicas = replicas
        for replica in replicas:
            if replica not in self._own:
                self._own[replica] = self._own_arguments(replica)
                self.readers[replica] = self._readers_for(replica)

    def add_tape(self) -> None:
        """Make room to play on while the referee reads."""
        self.tapes.append(Tape._make(part.copy() for part in self.tapes[0]))

    def arguments(self, replica: int, protocol: Protocol, tape: Tape) -> tuple[Any, ...]:
        return (*self._own[replica], tape, *self._settings(protocol))

    def prepare(self, rounds: float) -> None:  # noqa: B027
        """Compile what so many rounds, over all replicas, are likely to need."""

    def bind(self, program: Program | None, replica: int) -> Call | None:
        """The program on this thread's ports and the replica's memory."""
        if program is None:
            return None
        ports = self._ports_of(replica)
        if "states" in program.buffers:
            ports |= {name: ports[name][:, : program.buffers["states"].shape[1]] for name in functions.STAGE_PORTS}
        self._calls.append(program.bind(ports | self._learner.memory(replica), thread=id(self)))
        return self._calls[-1]

    def _ports_of(self, replica: int) -> dict[str, np.ndarray]:
        tallies = {"all_visits": self._play.visits, "behavior_sums": self._play.behavior}
        return self._ports | {name: tally[replica : replica + 1].numpy() for name, tally in tallies.items()}

    def _address(self, program: Program | None, replica: int) -> int:
        call = self.bind(program, replica)
        return call.address if call else 0

    def _add_ports(self, shapes: functions.Shapes) -> None:
        for name, (shape, dtype) in shapes.items():
            if name not in self._ports:
                self._ports[name] = spaced_zeros(1, *shape, dtype=dtype).numpy()

    def _named(self, kind: type[T]) -> T:
        return kind._make(self._ports[name][0] for name in kind._fields)

    def _tallies(self, replica: int) -> Tallies:
        own = {name.removeprefix("log."): buffer[replica].numpy() for name, buffer in self._play.named_buffers()}
        return Tallies(**{"rows": np.zeros((0, 0)), "filled": np.zeros(1, np.int64)} | own)

    def _tape(self, referee: CompiledReferee | CompiledTracker | None) -> Tape:
        learner = self._learner
        states, players, actions = learner.reader.game.legal.shape
        sides = len(referee.sides) if referee else 1
        entry = (sides, players, actions)
        after = (sides, states if learner.profiles else 1, players, actions)
        estimates = learner.estimates.buffers["estimates"].shape[1:] if learner.estimates else (0, 0, 0)
        round_size = math.prod(entry) + math.prod(after) * self._exact + math.prod(estimates)
        rounds = max(2, _TAPE_NUMBERS // (round_size + 3))
        entries = max(2 * states, _TAPE_NUMBERS // (math.prod(entry) + 3)) if learner.episodic else rounds
        entries *= referee is not None
        return Tape(
            states=np.zeros(entries, np.int64),
            # A step is a round of one visit, so its kernel leaves these two as they are.
            visits=np.ones(entries),
            closes=np.ones(entries, bool),
            before=np.zeros((entries, *entry)),
            after=np.zeros((rounds * self._exact, *after)),
            estimates=np.zeros((rounds if learner.estimates else 0, *estimates)),
            stages=np.zeros((0, 2 + players), np.int64),
        )

    @abstractmethod
    def _add_own_ports(self) -> None: ...

    @abstractmethod
    def _own_arguments(self, replica: int) -> tuple[Any, ...]:
        """The kernel's arguments before the tape."""

    @abstractmethod
    def _settings(self, protocol: Protocol) -> tuple[float, ...]:
        """Those after it."""


class StepWorker(Worker):
    kernel = staticmethod(continuing.take_steps)

    def _add_own_ports(self) -> None:
        game = self._learner.reader.game
        self._add_ports(functions.step_ports(game))
        self._favorites = aligned_zeros(game.num_states, game.num_players).view(np.uint64)
        self._ports["estimates"] = np.zeros((1, *self.tapes[0].estimates.shape[1:]))
        self._greedy = self._greedy_play()

    def _greedy_play(self) -> GreedyPlay:
        game = self._learner.reader.game
        if self._learner.epsilons is None:
            return GreedyPlay(np.zeros((0, 0)), np.zeros((0, 0), np.int64), np.zeros(0), np.zeros((0, 0)))
        states, players, actions = game.legal.shape
        self._add_ports(functions.epsilon_ports(game))
        middle = players * actions + LANES
        return GreedyPlay(
            epsilons=self._ports["epsilons"][0],
            actions=aligned_zeros(states, players).view(np.int64),
            spike=pad_lanes(np.arange(2 * middle) == middle),
            columns=pad_lanes(np.eye(players).repeat(actions, 1)),
        )

    def _own_arguments(self, replica: int) -> tuple[Any, ...]:
        learner = self._learner
        programs = (
            learner.policies,
            learner.update,
            learner.after,
            learner.profiles,
            learner.estimates,
            learner.epsilons,
        )
        calls = continuing.StepCalls._make(self._address(program, replica) for program in programs)
        tallies = self._tallies(replica)
        arrays = [*tallies, *(array[0] for array in learner.memory(replica).values() if array.ndim > 1)]
        ahead = lookahead_for(self.sampler.game, arrays, learner.reader.game.num_states)
        return calls, self.sampler, tallies, self.read, self._named(StepPorts), self._favorites, self._greedy, ahead

    def _settings(self, protocol: Protocol) -> tuple[float, ...]:
        assert isinstance(protocol, Continuing)
        return float(protocol.restart), float(protocol.patience)


class EpisodeWorker(Worker):
    kernel = staticmethod(episodic.play_episodes)

    def _add_own_ports(self) -> None:
        reader = self._learner.reader
        game = reader.game
        # An episode is longer than 60·H with a chance below e^-60. Pages that no episode reaches take no memory.
        longest = min(60 * reader.units.horizon, _MOST_EPISODE_NUMBERS / (6 * game.num_players + 8))
        count = math.ceil(math.log2(max(256, longest) / SHORTEST_EPISODE)) + 1
        self._lengths = SHORTEST_EPISODE * 2 ** np.arange(count)
        self.longest_round = int(self._lengths[-1])
        self._add_ports(functions.episode_ports(game, self.longest_round))
        self._visited = aligned_zeros(game.num_states + 1).view(np.int64)
        self._wanted = aligned_zeros(1).view(np.int64)

    def _own_arguments(self, replica: int) -> tuple[Any, ...]:
        calls = episodic.EpisodeCalls(
            policies=self._address(self._learner.policies, replica),
            profiles=self._address(self._learner.profiles, replica),
            lengths=self._lengths,
            updates=np.zeros_like(self._lengths),
            everywhere=np.zeros(len(self._lengths), bool),
            wanted=self._wanted,
            provide=self._callback(lambda: self._provide(replica, int(self._wanted[0]))),
        )
        return calls, self.sampler, self._tallies(replica), self.read, self._named(EpisodePorts), self._visited

    def _settings(self, protocol: Protocol) -> tuple[float, ...]:
        return (self._learner.reader.game.discount,)

    def prepare(self, rounds: float) -> None:
        game = self._learner.reader.game
        for bucket, length in enumerate(self._lengths.tolist()):
            # An end can cut episodes far shorter than the discount does.
            if rounds * game.discount ** (length // 2) > 0.1 and (length <= 64 or not game.ends):
                for replica in self.replicas:
                    self._provide(replica, bucket)

    def _provide(self, replica: int, bucket: int) -> None:
        calls = self._own[replica][0]
        if calls.updates[bucket]:
            return
        began = time.perf_counter()
        learner = self._learner
        length = int(self._lengths[bucket])
        program = learner.episode_update(length, replica)
        local = program is not None and learner.moves_played_states_only(program)
        calls.everywhere[bucket] = self._exact or not local or learner.reader.game.num_states <= _FEW_STATES
        if program is None:
            calls.updates[bucket] = self._callback(learner.eager_episode_update(replica, self._ports_of(replica)))
        else:
            calls.updates[bucket] = self._address(program, replica)
        self.compile_seconds += time.perf_counter() - began

    def _callback(self, function: Callable[[], None]) -> int:
        """The address of a call that runs Python, which a kernel makes as it makes any other."""

        def guarded(table: int) -> int:
            try:
                function()
            except BaseException as error:  # It cannot pass through the kernel, so the engine raises it.
                self.error = error
                return 1
            return 0

        pointer = SIGNATURE(guarded)
        self._calls.append(Call(int(ctypes.cast(pointer, ctypes.c_void_p).value or 0), [], pointer))
        return self._calls[-1].address


def _move(players: int, layout: GameLayout) -> Move:
    actions = aligned_zeros(players).view(np.int64)
    return Move(actions, aligned_zeros(players), aligned_zeros(layout.outcome_size).view(np.int64))
