"""The compiled engine: each thread takes its replicas through chunks of rounds, on the modules' own buffers."""

import warnings
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np
import torch

from marl_torch.engines.base import Continuing, Engine, Episodic, Protocol
from marl_torch.engines.compiled.kernels import play as kernels
from marl_torch.engines.compiled.kernels.compiler import compiled, specialized
from marl_torch.engines.compiled.kernels.play import Tape
from marl_torch.engines.compiled.layouts import layout_of
from marl_torch.engines.compiled.learner import CompiledLearner
from marl_torch.engines.compiled.lowering.machine import Call
from marl_torch.engines.compiled.referee import CompiledReferee
from marl_torch.engines.compiled.tracking import CompiledTracker
from marl_torch.engines.compiled.workers import EpisodeWorker, StepWorker, Worker
from marl_torch.engines.play import EPISODES, STAGES, Play
from marl_torch.errors import RunError
from marl_torch.learners.batches import jumps
from marl_torch.referee.effort import Effort
from marl_torch.referee.recorder import Recorder
from marl_torch.referee.sums import Referee

TORCH_REFUSES = (
    "The learner did something that torch refuses, such as an index out of range or a singular solve. "
    "Run it with engine=torch, which names the line."
)
_FEWEST_SHARED_ROUNDS = 500
# Kernels for a game's very shapes take a few seconds to compile, once. Shorter runs do without.
_FEWEST_SPECIALIZED_MOVES = 2_000_000


class CompiledEngine(Engine):
    """Compiles on construction, or loads from the cache.

    Args:
        learner: Its buffers, and those of `play`, move to new memory with their values.
        play: The tallies that all protocols share.
        level: The metrics level.
        threads: The most to use. With two for each replica, its referee gets its own.
        effort: That of the level "tracked".
    """

    def __init__(self, learner: CompiledLearner, play: Play, level: str, threads: int, effort: Effort) -> None:
        reader = learner.reader
        self._learner = learner
        self._play = play
        exact = level in ("exact", "full")
        judge: CompiledReferee | CompiledTracker | None = None
        if exact:
            judge = CompiledReferee(reader, level, learner.one_state_a_round)
        elif level == "tracked":
            judge = CompiledTracker(learner, effort)
            exact = judge.exact is not None
        self.referee = judge or Referee(reader)
        if judge is None and play.log is None:
            learner.prepare_greedy_play()
        learner.complete(exact, follows_critic=judge is not None and judge.follows_critic)
        if judge is not None and jumps(reader.learner):
            judge.prepare_renewals()
        replicas = len(play.clock)
        shares = _shares(np.arange(replicas), min(threads, replicas))
        kind = EpisodeWorker if learner.episodic else StepWorker
        layout = layout_of(reader.game)
        self._workers: list[Worker] = [kind(learner, layout, play, judge, exact, share) for share in shares]
        if judge is not None and threads >= 2 * replicas:
            for worker in self._workers:
                worker.add_tape()
        self._compile(compiled)
        self._play_any_shape = self._play_rounds
        self._read_profiles: Call | None = None

    def _compile(self, compiler: Callable[..., Callable[..., Any]]) -> None:
        worker = self._workers[0]
        protocol = Episodic() if self._learner.episodic else Continuing()
        reads = [compiler(*call, worker.tapes[0], 0) for call in worker.readers[0]]
        self._play_rounds = compiler(worker.kernel, *worker.arguments(0, protocol, worker.tapes[0]), 0)
        self._reads = reads

    def prepare(self, rounds: int) -> None:
        reader = self._learner.reader
        rounds *= len(self._play.clock)
        for worker in self._workers:
            worker.prepare(rounds)
        stages = rounds * (reader.units.horizon if self._learner.episodic else 1)
        if stages * reader.game.num_players >= _FEWEST_SPECIALIZED_MOVES:
            try:
                self._compile(specialized)
            except Exception as error:  # This leans on Numba's internals, and the general kernels do the same work.
                warnings.warn(
                    f"The run is slower, as Numba could not fix the game's shapes: {error!r:.200}", stacklevel=1
                )

    def note_learner(self) -> None:
        self._learner.watched.accept()

    def learner_changed(self) -> bool:
        return self._learner.watched.changed()

    def advance(self, protocol: Protocol, rounds: int, recorder: Recorder | None) -> float:
        def work(worker: Worker) -> None:
            for replica in worker.replicas:
                if recorder and replica == 0:
                    self._record(worker, protocol, rounds, recorder)
                else:
                    self._advance(self._play_rounds, worker, replica, protocol, worker.tapes, rounds)

        if isinstance(protocol, Continuing):
            playing = np.flatnonzero(self._play.unchanged[:, 0].numpy() < protocol.patience)
            for worker, share in zip(self._workers, _shares(playing, len(self._workers)), strict=True):
                worker.take_on(share)
        for worker in self._workers:
            worker.compile_seconds = 0.0
        first, *others = self._workers
        if rounds < _FEWEST_SHARED_ROUNDS or not others:
            for worker in self._workers:
                work(worker)
        else:
            with ThreadPoolExecutor(len(others)) as pool:
                jobs = [pool.submit(work, worker) for worker in others]
                work(first)
                for job in jobs:
                    job.result()
        return max(worker.compile_seconds for worker in self._workers)

    def _advance(
        self,
        kernel: Callable[..., Any],
        worker: Worker,
        replica: int,
        protocol: Protocol,
        tapes: list[Tape],
        rounds: int,
    ) -> None:
        """Play and judge a chunk at a time."""
        wanted = self.referee.reading(replica) if isinstance(self.referee, CompiledTracker) else slice(None)
        calls = zip(self._reads, worker.readers[replica], strict=True)
        reads = [partial(read, *call[1:]) for read, call in calls][wanted]

        def play(tape: Tape, readers: list[partial[None]]) -> int:
            nonlocal rounds
            played, entries, status = kernel(*worker.arguments(replica, protocol, tape), rounds)
            if status != kernels.FINE:
                self._fail(worker, status)
            rounds -= played
            for read in readers:
                read(tape, entries)
            return int(entries)

        while rounds:
            play(tapes[0], reads)
            if rounds and len(tapes) > 1:
                # Another thread takes the last reader through one tape, while this one fills the other.
                with ThreadPoolExecutor(1) as referee:
                    reading: deque[Future[None]] = deque()
                    while rounds:
                        if len(reading) == len(tapes):
                            reading.popleft().result()
                        tapes = tapes[::-1]
                        reading.append(referee.submit(reads[-1], tapes[0], play(tapes[0], reads[:-1])))
                for job in reading:
                    job.result()

    def _fail(self, worker: Worker, status: int) -> None:
        if worker.error is not None:
            raise worker.error
        if status == kernels.INVALID_POLICY:
            policies = torch.from_numpy(worker.read.policies).unsqueeze(1)
            self._learner.reader.require_policies(policies, torch.from_numpy(worker.read.state))
        if status == kernels.EPISODE_TOO_LONG:
            raise RunError(
                f"An episode has passed {worker.longest_round:,} stages, too many to keep. Lower the discount."
            )
        raise RunError(TORCH_REFUSES)

    def _record(self, worker: Worker, protocol: Protocol, rounds: int, recorder: Recorder) -> None:
        if self._read_profiles is None:
            self._read_profiles = worker.bind(self._learner.profiles or self._learner.compile_profiles(), 0)
        assert self._read_profiles is not None
        stages = np.zeros((worker.longest_round, worker.tapes[0].stages.shape[1]), np.int64)
        tape = worker.tapes[0]._replace(stages=stages)
        clock = self._play.clock[0].numpy()
        for _ in range(rounds):
            worker.read.steps[0] = before = clock[STAGES]
            worker.read.episodes[0] = clock[EPISODES]
            self._read_profiles()
            behavior, target = worker.read.profiles
            recorder.begin(behavior, target, clock[EPISODES])
            self._advance(self._play_any_shape, worker, 0, protocol, [tape], 1)
            recorder.finish(stages[: clock[STAGES] - before])


def _shares(replicas: np.ndarray, threads: int) -> list[list[int]]:
    """Replica 0, which alone is recorded, is always the first thread's."""
    return [share.tolist() for share in np.array_split(replicas, threads)]
