"""A learner as compiled functions, and what their code proves about it."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np
import torch
from torch import Tensor

from marl_torch.engines.compiled.buffers import space_out
from marl_torch.engines.compiled.conventions import SHORTEST_VECTOR_ROW
from marl_torch.engines.compiled.lowering.graph import Buffer
from marl_torch.engines.compiled.lowering.machine import Program
from marl_torch.engines.compiled.tracing import functions
from marl_torch.engines.compiled.tracing.objects import untraced_parts
from marl_torch.engines.compiled.tracing.programs import STATE_PREFIX, SmallCopy, Translator, state_places
from marl_torch.engines.compiled.tracing.python_state import PythonState
from marl_torch.engines.compiled.tracing.refusals import Untraceable
from marl_torch.engines.compiled.tracing.replicas import ReplicaAxes
from marl_torch.engines.compiled.tracing.tracer import storage_of
from marl_torch.engines.compiled.tracing.watching import undisturbed
from marl_torch.engines.play import Play
from marl_torch.games import Simulator
from marl_torch.learners import Learner
from marl_torch.learners.base import follows_epsilon
from marl_torch.referee.readings import Reader

SHORTEST_EPISODE = 4


class CompiledLearner:
    """Construction raises `Untraceable` if the learner cannot be compiled faithfully.

    Attributes:
        policies: Reads the policies at one state. In continuing play of a model, it also tallies the behavior.
        update: Learns from a step, or from an episode of the shortest length.
        after: Reads the policies after a step; None if `update` does. With many actions it pays to read them only
            when `update` reports a change.
        statewise: Whether the update is proven to move the target only at the states played.
        behaves_statewise: The same of the behavior, were the clocks to stand still.
        on_state_clock: Whether the behavior reads no clock but its state's visits.
        one_state_a_round: Whether a round is proven to change the target and the behavior at its one state alone.
        profiles: After `complete`, reads the policies at every state; None if that is never needed.
        estimates: After `complete`, reads the critic; None if it is not followed.
        epsilons: After `prepare_greedy_play`, reads ε for the next steps; None if `kernels.greedy` does not apply.
        watched: All that the programs have frozen, and the learner's state.
    """

    def __init__(self, reader: Reader, axes: ReplicaAxes, play: Play, episodic: bool) -> None:
        game = reader.game
        self.reader = reader
        self.episodic = episodic
        self.watched = PythonState()
        self._axes = axes
        self._replicas = len(play.clock)
        for part in reader.learner.modules():
            if isinstance(part, Learner):
                part.drop_caches()
        self._run_tensors = [*play.buffers(), *self._state().values()]
        self._translator = translator = self._new_translator(sorted({0, self._replicas - 1}))

        if episodic or isinstance(game, Simulator):
            self.policies = translator.compile(functions.read_policies, functions.policy_ports(game))
        else:
            self.policies = translator.compile(functions.tally_policies, functions.tally_ports(game))
        self._target_reads = translator.accesses(functions.read_target, functions.policy_ports(game))
        reads = self.policies.buffers
        on_state_clock = all(reads[clock].read_by_state is None for clock in ("steps", "episodes"))
        self.after: Program | None = None
        if episodic:
            self.update = self._episode_update(translator, SHORTEST_EPISODE)
        elif game.legal.shape[-1] >= SHORTEST_VECTOR_ROW and not isinstance(game, Simulator):
            ports = functions.step_ports(game)
            watched = [name for name in self._state() if self._target_reads[name].read_by_state is not None]
            self.update = translator.compile(functions.learn_step, ports, learns=True, watched=watched)
            self.after = translator.compile(partial(functions.read_after, with_behavior=on_state_clock), ports)
        else:
            take_step = partial(functions.take_step, with_behavior=on_state_clock)
            self.update = translator.compile(take_step, functions.step_ports(game), learns=True)
        self.statewise = self.moves_played_states_only(self.update)
        self.on_state_clock = on_state_clock
        self.behaves_statewise = self._stays_at_state(self.update, reads)
        self.one_state_a_round = not episodic and on_state_clock and self.behaves_statewise
        self.profiles: Program | None = None
        self.estimates: Program | None = None
        self.epsilons: Program | None = None
        self._episode_updates: dict[int, Program | None] = {SHORTEST_EPISODE: self.update}

    def prepare_greedy_play(self) -> None:
        """Call this before `complete`, and only if nothing else needs each step's policies."""
        game = self.reader.game
        if self.after is None or not self.statewise or not game.legal.all() or not follows_epsilon(self.reader.learner):
            return
        if self.update.buffers["policies"].read_by_state is None:
            program = self._translator.compile(functions.read_epsilons, functions.epsilon_ports(game))
            if all(program.buffers[name].read_by_state is None for name in self._state()):
                self.epsilons = program

    def complete(self, exact: bool, follows_critic: bool) -> None:
        """Compile what the referee needs as well, and make the learner's memory fit for the kernels."""
        game = self.reader.game
        if self.episodic or not self.statewise or (exact and not self.one_state_a_round):
            self.profiles = self.compile_profiles()
        if follows_critic:
            self.estimates = self._estimates_at_state() or self._estimates(game.num_states)
        del self._translator  # Its copies of the learner may be large.
        for tensor in self._run_tensors:
            space_out(tensor)
        self.watched.add(self.reader.learner)

    def compile_profiles(self) -> Program:
        with undisturbed(), torch.no_grad():
            translator = getattr(self, "_translator", None) or self._new_translator([0])
            return translator.compile(functions.read_profiles, functions.profile_ports(self.reader.game))

    def memory(self, replica: int) -> dict[str, np.ndarray]:
        """One replica's part of the learner's state, as the programs name it."""
        return {name: tensor.detach()[replica : replica + 1].numpy() for name, tensor in self._state().items()}

    def moves_played_states_only(self, update: Program) -> bool:
        return self._stays_at_state(update, self._target_reads)

    def episode_update(self, stages: int, replica: int) -> Program | None:
        """The update for episodes of this length, tried on a replica that stands still; None if it will not compile.

        That happens where a Python loop over the stages grows too long.
        """
        with undisturbed(), torch.no_grad():
            if stages not in self._episode_updates:
                try:
                    self._episode_updates[stages] = self._episode_update(self._new_translator([replica]), stages)
                except Untraceable:
                    self._episode_updates[stages] = None
            return self._episode_updates[stages]

    def eager_episode_update(self, replica: int, ports: Mapping[str, np.ndarray]) -> Callable[[], None]:
        """What stands in for an update that will not compile: the module itself, on the replica's own memory."""
        with undisturbed():
            copy = SmallCopy(self.reader, self._axes, self._replicas, [replica])
        for name, array in self.memory(replica).items():
            copy.state()[name].data = torch.from_numpy(array)

        @torch.no_grad()
        def update() -> None:
            length = int(ports["length"][0, 0])
            cut = {name: port[:, :length] if name in functions.STAGE_PORTS else port for name, port in ports.items()}
            copy.call(functions.finish_episode, {name: torch.from_numpy(port) for name, port in cut.items()})

        return update

    def _state(self) -> dict[str, Tensor]:
        places = state_places(self.reader, self._axes, self._replicas)
        return {name: table[key] for name, (table, key) in places.items()}

    def _new_translator(self, chosen: Sequence[int]) -> Translator:
        untraced = [tensor for part in untraced_parts(self.reader.learner) for tensor in part.parameters()]
        foreign = {storage_of(tensor) for tensor in (*self._run_tensors, *untraced)}
        return Translator(self.reader, self._axes, self._replicas, chosen, foreign, self.watched)

    def _episode_update(self, translator: Translator, stages: int) -> Program:
        return translator.compile(
            functions.finish_episode, functions.episode_ports(self.reader.game, stages), learns=True
        )

    def _estimates(self, states: int) -> Program:
        return self._translator.compile(functions.read_estimates, functions.estimate_ports(self.reader.game, states))

    def _estimates_at_state(self) -> Program | None:
        """None if a step can change the estimates elsewhere too, or the critic gives them only for all states."""
        try:
            reads = self._translator.accesses(functions.read_estimates, functions.estimate_ports(self.reader.game, 1))
            return self._estimates(1) if self._stays_at_state(self.update, reads) else None
        except RuntimeError:
            return None

    def _stays_at_state(self, update: Program, reads: Mapping[str, Buffer]) -> bool:
        """Whether whatever the update writes and the other function reads is indexed by the state, on one same axis."""
        for name, buffer in update.buffers.items():
            written = buffer.written_by_state
            read = reads[name].read_by_state if name in reads else None
            if name.startswith(STATE_PREFIX) and written is not None and read is not None and not written & read:
                return self.reader.game.num_states == 1
        return True
