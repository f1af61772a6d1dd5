"""A learner, the tallies of its play and the engine that advances them, kept consistent with each other.

An engine is never copied or stored. It is built again, from the referee's state, whenever the learner is loaded,
copied or changed by the user.
"""

import copy
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from marl_torch._threads import serial_arithmetic
from marl_torch.engines.base import Protocol
from marl_torch.engines.choice import Choice, EngineChooser
from marl_torch.engines.play import Play
from marl_torch.engines.simulated import SimulatedPlay
from marl_torch.engines.vector.play import VectorPlay
from marl_torch.errors import InputError, RunError
from marl_torch.games import Simulator
from marl_torch.learners import Learner
from marl_torch.learners.base import roles_in
from marl_torch.learners.batches import in_batches, stands_still
from marl_torch.referee.readings import Reader
from marl_torch.referee.recorder import Recorder
from marl_torch.referee.snapshots import Snapshot
from marl_torch.referee.sums import WORKING_PREFIX, Referee
from marl_torch.trainers.batching import Batches


class Match:
    """Construction builds the engine, for a learner that has been reset.

    Args:
        reader: The learner in its game.
        chooser: Builds engines.
        keys: Those of the replicas' random streams.
        level: The metrics level that was asked for.
        check_memory: Refuses a level that would not fit.
        batches: When networks learn.

    Attributes:
        level: The metrics level that runs.
        edited: Whether the user is known to have changed the learner since it was reset.
        checking_seconds: What the last `advance` spent on checks, whose cost does not depend on its rounds.
    """

    def __init__(
        self,
        reader: Reader,
        chooser: EngineChooser,
        keys: Sequence[int],
        level: str,
        check_memory: Callable[[str], None],
        batches: Batches,
    ) -> None:
        game = reader.game
        self.reader = reader
        self.edited = False
        self.checking_seconds = 0.0
        self._chooser = chooser
        self._lost: str | None = None
        self._lent = False
        self._rounds_ahead = 0
        if isinstance(game, Simulator) and stands_still(reader.learner):
            self.play: Play = VectorPlay(game, keys, bool(reader.with_critic), batches.sizes, batches.horizon)
        elif isinstance(game, Simulator):
            self.play = SimulatedPlay(game, keys, keeps_regrets=bool(reader.with_critic))
        else:
            judged = level != "none"
            self.play = Play(game, keys, keeps_regrets=judged and bool(reader.with_critic), keeps_law=judged)
        self.batches = batches
        if in_batches(reader.learner):
            self.play.log = batches.new_log(game, len(keys))
        self._stored: Mapping[str, Tensor] = {}
        self._require_policies()
        with serial_arithmetic(), torch.no_grad():
            reader.reveal_target()
            self._choice: Choice | None = chooser.build(reader, self.play, level, check_memory)
            self.level = self._choice.level
            self._choice.engine.referee.restart(self.play.clocks())
        self._choice.engine.note_learner()

    def choice(self) -> Choice:
        """The engine for the learner as it stands now."""
        if self._lost:
            raise InputError(self._lost)
        if self._choice is not None and self._choice.engine.learner_changed():
            self.edited = True
            state = self._choice.engine.referee.state()
            self.load(self.level, {name: part for name, part in state.items() if not name.startswith(WORKING_PREFIX)})
        if self._choice is None:
            self._require_policies()
            with serial_arithmetic(), torch.no_grad():
                choice = self._chooser.build(self.reader, self.play, self.level, lambda level: None)
                choice.engine.referee.load(self._stored, self.play.clocks())
                choice.engine.prepare(self._rounds_ahead)
            choice.engine.note_learner()
            self._choice = choice
            self._stored = {}
        return self._choice

    def load(self, level: str, referee_state: Mapping[str, Tensor]) -> None:
        """Have the next engine go on from this state of a referee."""
        self.level = level
        self._stored = referee_state
        self._choice = None

    def referee_state(self) -> dict[str, Tensor]:
        return self.choice().engine.referee.state()

    def go_on_with_copy(self) -> Learner:
        """Leave the learner to somebody else, and return the copy that takes its place here."""
        reader = self.reader
        if self._choice is not None:
            state = self._choice.engine.referee.state()
            stale = WORKING_PREFIX if self._choice.engine.learner_changed() else ()
            self.load(self.level, {name: part for name, part in state.items() if not name.startswith(stale)})
        try:
            self.reader = replace(reader, learner=copy.deepcopy(reader.learner, {id(reader.game): reader.game}))
        except (TypeError, RuntimeError) as error:
            self._lost = f"Another trainer has reset this one's learner ({error}). Build a learner for each."
        return self.reader.learner

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_stored": self.referee_state(), "_choice": None}

    def prepare(self, rounds: int) -> None:
        """Compile what so many more rounds need."""
        self._rounds_ahead = rounds
        engine = self.choice().engine
        with serial_arithmetic():
            engine.prepare(rounds)

    @contextmanager
    def playing(self) -> Iterator[None]:
        """The methods below are for within this block, where only the engine changes the learner."""
        self.choice()
        try:
            yield
        finally:
            if self._choice is not None and not self._lent:
                self._choice.engine.note_learner()
            self._lent = False

    def lend(self, users_code: Callable[[], object]) -> object:
        """Call code that may change the learner, and take on its changes."""
        self._current().engine.note_learner()
        self._lent = True
        answer = users_code()
        self.choice()
        self._lent = False
        return answer

    def _current(self) -> Choice:
        return self._choice or self.choice()

    def advance(self, protocol: Protocol, rounds: int, recorder: Recorder | None, when: str) -> float:
        """Play, and stop the run if the learner has gone wrong. Return the seconds that went into compiling."""
        engine = self._current().engine
        self.reader.reveal_target()  # The user may have changed it.
        try:
            if self.play.log is None:
                compiling = engine.advance(protocol, rounds, recorder)
            else:
                compiling = self.batches.advance(engine, self.reader, self.play, protocol, rounds, recorder)
        except RunError:
            self._require_finite(when)  # That is the cause of an invalid policy, where there is one.
            raise
        began = time.perf_counter()
        self._require_finite(when)
        self._require_policies()
        engine.referee.see(self.play.clocks())
        self.checking_seconds = time.perf_counter() - began
        engine.referee.settle()
        return compiling

    @property
    def referee(self) -> Referee:
        return self._current().engine.referee

    def snapshot(self, offsets: Tensor) -> Snapshot:
        """The run as it stands, in the game's own units. `offsets` [player] were taken out of the payoffs for play."""
        reader, play = self.reader, self.play
        behavior = reader.behavior(play.clocks())
        estimates = reader.estimates() if reader.judges_critic and self.level != "none" else None
        visits = play.visits[..., None, None]
        regrets = self.batches.regrets(reader, play) * reader.units.scale.unsqueeze(-1)
        return Snapshot(
            stages=play.stages.double(),
            states=play.states,
            visits=play.visits.clone(),
            payoffs=play.payoffs + play.stages.unsqueeze(-1) * offsets,
            movement=play.movement[:, 0].clone(),
            target=reader.target().clone(),
            behavior=behavior,
            average=torch.where(visits > 0, play.behavior / visits, behavior),
            actor_regrets=regrets if regrets.numel() else None,
            realized_law=play.law.clone() if play.law.numel() else None,
            q=estimates.q if estimates else None,
            v=estimates.v if estimates else None,
            tracking_error=self.referee.error_bound(),
            returns=play.mean_returns(),
            **{name: part.clone() for name, part in self.referee.sums().parts().items()},
        )

    def _require_policies(self) -> None:
        """Play checks the policies that it plays. The referee also scores those at the other states."""
        if not self.reader.game.observation_size:
            with torch.no_grad():
                self.reader.require_policies(self.reader.target())

    def _require_finite(self, when: str) -> None:
        for role, part in roles_in(self.reader.learner):
            inner = role != "learner"
            if not all(tensor.sum().isfinite() for tensor in (*part.buffers(inner), *part.parameters(inner))):
                raise RunError(
                    f"The {role} diverged within {when}: it holds numbers that are not finite. "
                    "Its step size is the likely cause; lower it."
                )
