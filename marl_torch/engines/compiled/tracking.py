"""The referee of `metrics=tracked` on the compiled engine."""

from collections.abc import Callable
from typing import Any

import numpy as np

from marl_torch._memory import require_memory
from marl_torch.engines.compiled.buffers import spaced_zeros
from marl_torch.engines.compiled.kernels import referees
from marl_torch.engines.compiled.kernels.compiler import compiled
from marl_torch.engines.compiled.kernels.lanes import aligned_zeros, padded
from marl_torch.engines.compiled.kernels.lookahead import lookahead_for
from marl_torch.engines.compiled.kernels.tracking import Track, TrackWork, follow_tracked, sweep_chain
from marl_torch.engines.compiled.layouts import layout_of
from marl_torch.engines.compiled.learner import CompiledLearner
from marl_torch.engines.compiled.referee import CompiledReferee
from marl_torch.referee.brackets import Chain, Sweep
from marl_torch.referee.effort import Effort
from marl_torch.referee.exploration import wrote_own
from marl_torch.referee.readings import Clocks
from marl_torch.referee.tracking import TrackedReferee


class CompiledTracker(TrackedReferee):
    """Keeps the sums by kernels. It takes the drift from what the learner's code proves, or else as the worst."""

    sides = ("behavior",)
    follows_critic = False
    exact: CompiledReferee | None

    def __init__(self, learner: CompiledLearner, effort: Effort) -> None:
        reader = learner.reader
        game = reader.game
        self._layout = layout_of(game)
        self._model = self._layout.model()
        replicas, states, players, actions = reader.target().shape
        shapes = {
            "advantages": (states, players, actions),
            "standing_advantages": (states, players, actions),
            "law": (states, padded(game.law_size)),
            "values": (states, padded(2 * players)),
            "record": (states, players, 2 + 2 * actions),
        }
        self._buffers = {name: spaced_zeros(replicas, *shape) for name, shape in shapes.items()}
        tables = self._buffers | {
            "law": self._buffers["law"][..., : game.law_size],
            "values": self._buffers["values"][..., :players],
            "standing_values": self._buffers["values"][..., players : 2 * players],
        }
        exact = None
        if effort.affords_exact(learner.one_state_a_round):
            require_memory(24 * replicas * states**2, "Tracked AMCR", "Use fewer replicas, or metrics=gaps.")
            exact = CompiledReferee(reader, "exact", learner.one_state_a_round)
        super().__init__(reader, effort, exact, _compiled_sweep(), tables)
        is_local = learner.behaves_statewise or reader.is_familiar
        self._never_strays = is_local and learner.on_state_clock
        self.knows_drift = is_local and not wrote_own(reader.learner, "behavior")

    def see(self, clocks: Clocks) -> None:
        super().see(clocks)
        if not self.knows_drift and not self._never_strays:
            self._kept["strayed"].fill_(1.0)

    def prepare_renewals(self) -> None:
        if self.exact is not None:
            self.exact.prepare_renewals()

    def readers(self) -> Callable[[int], list[tuple[Any, ...]]]:
        """From a replica to the kernels that may read one thread's tape for it; see `reading`."""
        work = self._layout.work()
        exact = self.exact.readers() if self.exact is not None else lambda replica: []
        states, players, actions = self.reader.game.legal.shape
        own = TrackWork(aligned_zeros(2 * players, actions), aligned_zeros(states, players))

        def calls(replica: int) -> list[tuple[Any, ...]]:
            track = Track(**{name: buffer[replica].numpy() for name, buffer in self._buffers.items()})
            ahead = lookahead_for(self._model, track, states)
            normalize = [] if self.reader.is_familiar else [(referees.normalize,)]
            return [*normalize, (follow_tracked, self._model, work, own, ahead, track), *exact(replica)]

        return calls

    def reading(self, replica: int) -> slice:
        """Which of the `readers` the replica's stretch needs."""
        own = 1 if self.reader.is_familiar else 2
        return slice(own, None) if self.is_exact[replica] else slice(own)


def _compiled_sweep() -> Callable[[Chain, Sweep], None]:
    indices = np.zeros(0, np.int32)
    row = np.zeros(0)
    table = np.zeros((0, 0))
    chain = Chain(indices, indices, row, row, row, 0.0)
    return compiled(sweep_chain, chain, Sweep(table, row, table, table, table, table))
