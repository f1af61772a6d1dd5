"""Choosing an engine and a metrics level, and falling back to the eager engine with a note that says why."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING

import torch

from marl_torch._randomness import global_generators_kept
from marl_torch.actors import NeuralActor
from marl_torch.critics import Critic, NeuralCritic
from marl_torch.engines.base import Engine
from marl_torch.engines.eager import EagerEngine
from marl_torch.engines.play import Play
from marl_torch.engines.simulated import SimulatedPlay, SimulatorTallies
from marl_torch.engines.vector.engine import VectorEngine
from marl_torch.engines.vector.play import VectorPlay
from marl_torch.errors import InputError
from marl_torch.games import AggregativeGame, Setting, Simulator, TabularGame
from marl_torch.learners import Learner
from marl_torch.learners.base import is_ours, roles_in
from marl_torch.learners.batches import in_batches, is_plain, jumps, networks_outside_batches
from marl_torch.learners.lineup import members_of
from marl_torch.referee.effort import Effort
from marl_torch.referee.levels import Pace, choose_level
from marl_torch.referee.readings import Reader

if TYPE_CHECKING:
    from marl_torch.engines.compiled.tracing.replicas import ReplicaAxes

ENGINES = ("auto", "fused", "torch")


@dataclass(frozen=True)
class Choice:
    """An engine that is ready to run.

    Attributes:
        name: "fused" or "torch".
        note: Why the compiled engine could not be taken, or None.
    """

    engine: Engine
    name: str
    note: str | None
    level: str
    pace: Pace


class _Obstacle(Exception):
    """Why a run cannot be compiled. If it is `ours`, the fault lies with this installation, and not with the run."""

    def __init__(self, subject: str, reason: str, ours: bool = False) -> None:
        super().__init__(f"cannot run {subject}: {reason}")
        self.subject = subject
        self.reason = reason
        self.ours = ours


class EngineChooser:
    """Resets a learner, and builds engines for it. A copy of it can do so for a copy of the learner.

    Args:
        asked: One of `ENGINES`.
        episodic: Which protocol is played.
        threads: The most that the compiled engine may use.
        tolerance: That of `metrics=tracked`.
    """

    def __init__(self, asked: str, episodic: bool, threads: int, tolerance: float) -> None:
        self._asked = asked
        self._episodic = episodic
        self._threads = threads
        self._tolerance = tolerance
        self._axes: ReplicaAxes | None = None
        self._obstacle: tuple[str, str, bool] | None = None

    def reset(self, reader: Reader, setting: Setting) -> None:
        """Reset the learner. What depends on its replicas is found out first, from copies of it as it was built."""
        self._obstacle = None
        if self._asked != "torch":
            try:
                if isinstance(reader.game, Simulator):
                    _require_tables_beside_batches(reader, setting.batched and not self._episodic)
                with _compiling(reader):
                    from marl_torch.engines.compiled.tracing.replicas import ReplicaAxes

                    self._axes = ReplicaAxes.of(reader.learner, setting)
            except _Obstacle as obstacle:
                self._obstacle = (obstacle.subject, obstacle.reason, obstacle.ours)
        reader.learner.reset(setting)

    def build(self, reader: Reader, play: Play, level: str, check_memory: Callable[[str], None]) -> Choice:
        """The fastest engine that was asked for and is faithful. `check_memory` gets the level before it is set up."""
        note = None
        if self._asked != "torch":
            try:
                return self._compiled(reader, play, level, check_memory)
            except _Obstacle as obstacle:
                if self._asked == "fused" and not obstacle.ours:
                    message = f"engine=fused {obstacle}. Or use engine=torch or engine=auto."
                    raise InputError(message) from obstacle.__cause__
                note = f"the fused engine {obstacle}"
                if obstacle.ours:
                    warnings.warn(f"The run goes on with engine=torch, which is far slower, as {note}.", stacklevel=2)
        pace = Pace(False, False, reader.learner.statewise, reader.is_familiar, jumps(reader.learner))
        level = choose_level(level, reader.game, pace)
        check_memory(level)
        if isinstance(play, VectorPlay):
            return Choice(VectorEngine(reader, play), "torch", note, level, pace)
        return Choice(EagerEngine(reader, play, level, self._effort(reader)), "torch", note, level, pace)

    def _effort(self, reader: Reader) -> Effort:
        return Effort(reader.game, self._tolerance, self._episodic)

    def _compiled(self, reader: Reader, play: Play, level: str, check_memory: Callable[[str], None]) -> Choice:
        if isinstance(play, SimulatorTallies):
            _require_tables_beside_batches(reader, isinstance(play, SimulatedPlay) and in_batches(reader.learner))
        if self._obstacle is not None:
            raise _Obstacle(*self._obstacle)
        assert self._axes is not None
        _require_batches(reader.learner)
        with _compiling(reader):
            from marl_torch.engines.compiled.engine import CompiledEngine
            from marl_torch.engines.compiled.learner import CompiledLearner
            from marl_torch.engines.compiled.simulation import CompiledSimulation

            learner = CompiledLearner(reader, self._axes, play, self._episodic)
        statewise = learner.statewise or reader.learner.statewise
        sweeps = any(isinstance(part, Critic) and part._moves_everywhere for part in reader.learner.modules())
        pace = Pace(True, learner.one_state_a_round, statewise, reader.is_familiar, jumps(reader.learner), sweeps)
        level = choose_level(level, reader.game, pace)
        check_memory(level)
        with _compiling(reader):
            if isinstance(play, SimulatedPlay):
                return Choice(CompiledSimulation(learner, play), "fused", None, level, pace)
            engine = CompiledEngine(learner, play, level, self._threads, self._effort(reader))
            return Choice(engine, "fused", None, level, pace)


def _require_tables_beside_batches(reader: Reader, fits: bool) -> None:
    """Networks alone need no compiling in a simulator, and tables alone keep to the eager engine there."""
    if not fits or reader.learner.reads_observations:
        raise _Obstacle(
            f"a {type(reader.game).__name__}",
            "there it is only for tables that learn beside batched networks, in continuing play",
        )


def _require_batches(learner: Learner) -> None:
    """Networks learn in torch, between the calls of the kernels, which must not have frozen what that changes."""
    if networks_outside_batches(learner):
        raise _Obstacle(
            _own_parts(learner),
            "it trains networks only in batches, which need a trainer.batch above 1 and our own update methods",
        )
    for member in filter(in_batches, members_of(learner)):
        ours = next(kind for kind in type(member).__mro__ if kind.__module__.startswith("marl_torch."))
        traced = ("profile", "forward", "behavior", "update", "update_episode")
        if not is_plain(member, ours, "update_batch") and not is_plain(member, ours, *traced):
            raise _Obstacle(_own_parts(learner), "its own update_batch could change what its other methods freeze")


@contextmanager
def _compiling(reader: Reader) -> Iterator[None]:
    """Turn whatever stops the block into an `_Obstacle`. Nothing imports Numba before this."""
    game = reader.game
    subject = f"a {type(game).__name__}"
    if game.legal.device.type != "cpu":
        raise _Obstacle(f"device={game.legal.device}", "it is for the CPU alone")
    if not isinstance(game, TabularGame | AggregativeGame | Simulator):
        raise _Obstacle(subject, "it samples only from tables and aggregative games")
    try:
        from marl_torch.engines.compiled.kernels.compiler import require_jit
        from marl_torch.engines.compiled.layouts import require_own_methods
        from marl_torch.engines.compiled.tracing.refusals import Untraceable, learners_own
        from marl_torch.engines.compiled.tracing.watching import undisturbed

        require_jit()
        try:
            if not isinstance(game, Simulator):
                require_own_methods(game)
            subject = _own_parts(reader.learner)
            with undisturbed(), global_generators_kept(), torch.no_grad():
                yield
        except Untraceable as refusal:
            raise _Obstacle(subject, str(refusal)) from None
        except Exception as error:
            # If the fault is real, the eager engine meets it too, and raises it with her traceback.
            if reader.is_familiar or (own := learners_own(error)) is None:
                raise
            raise _Obstacle(subject, str(own)) from error
    except (_Obstacle, InputError):
        raise
    except Exception as error:
        reason = f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0]:.200}"
        raise _Obstacle("here", f"compiling failed ({reason})", ours=True) from None


def _own_parts(learner: Learner) -> str:
    """The parts that are not our tables, as in "the actor Mine and the critic NeuralCritic"."""
    named = [
        f"the {role} {type(part).__name__}"
        for role, part in roles_in(learner)
        if not is_ours(part) or isinstance(part, NeuralActor | NeuralCritic)
    ]
    return " and ".join(dict.fromkeys(named)) or f"the learner {type(learner).__name__}"
