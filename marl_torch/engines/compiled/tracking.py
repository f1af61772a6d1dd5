"""The referee of `metrics=tracked` on the compiled engine."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from torch import Tensor

from marl_torch.engines.compiled.buffers import spaced_zeros
from marl_torch.engines.compiled.kernels import referees
from marl_torch.engines.compiled.kernels.compiler import compiled
from marl_torch.engines.compiled.kernels.lanes import aligned_zeros, padded
from marl_torch.engines.compiled.kernels.lookahead import lookahead_for
from marl_torch.engines.compiled.kernels.tracking import Track, follow_tracked, sweep_chain
from marl_torch.engines.compiled.layouts import layout_of
from marl_torch.engines.compiled.learner import CompiledLearner
from marl_torch.engines.compiled.referee import CompiledReferee
from marl_torch.referee.brackets import Chain, Sweep
from marl_torch.referee.effort import Effort
from marl_torch.referee.exploration import wrote_own
from marl_torch.referee.sums import WORKING_PREFIX
from marl_torch.referee.tracking import TrackedReferee

_BY_COLUMN = ("advantages", "standing_advantages")
_VALUES = ("values", "standing_values")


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
        shapes: dict[str, tuple[int, ...]] = dict.fromkeys(_BY_COLUMN, (states, players, self._layout.columns))
        shapes |= dict.fromkeys(_VALUES, (players, padded(states + players)))
        shapes |= {"law": (states, padded(game.law_size)), "record": (states, players, 2 + 2 * actions)}
        self._buffers = {name: spaced_zeros(replicas, *shape) for name, shape in shapes.items()}
        tables = {"law": self._buffers["law"][..., : game.law_size], "record": self._buffers["record"]}
        for name in _VALUES:
            self._buffers[name][..., states:].diagonal(0, 1, 2).fill_(1.0)
            tables[name] = self._buffers[name][..., :states].mT
        exact = None
        if effort.affords_exact(learner.one_state_a_round):
            exact = CompiledReferee(reader, "exact", learner.one_state_a_round)
        super().__init__(reader, effort, exact, _compiled_sweep(), tables)
        is_local = learner.behaves_statewise or reader.is_familiar
        self._never_strays = is_local and learner.on_state_clock
        self.knows_drift = is_local and not wrote_own(reader.learner, "behavior")

    def _strayed(self, replica: int) -> float:
        return 0.0 if self._never_strays else 1.0

    def prepare_renewals(self) -> None:
        if self.exact is not None:
            self.exact.prepare_renewals()

    def readers(self) -> Callable[[int], list[tuple[Any, ...]]]:
        """From a replica to the kernels that may read one thread's tape for it; see `reading`."""
        work = self._layout.work()
        exact = self.exact.readers() if self.exact is not None else lambda replica: []
        backups = aligned_zeros(*self.reader.game.legal.shape[:2])

        def calls(replica: int) -> list[tuple[Any, ...]]:
            track = Track(**{name: buffer[replica].numpy() for name, buffer in self._buffers.items()})
            ahead = lookahead_for(
                self._model, [track.advantages, track.standing_advantages, track.law, track.record], len(backups)
            )
            normalize = [] if self.reader.is_familiar else [(referees.normalize,)]
            return [*normalize, (follow_tracked, self._model, work, backups, ahead, track), *exact(replica)]

        return calls

    def reading(self, replica: int) -> slice:
        """Which of the `readers` the replica's stretch needs."""
        own = 1 if self.reader.is_familiar else 2
        return slice(own, None) if self.is_exact[replica] else slice(own)

    def _tracked_sum(self, name: str, replica: int | slice = slice(None)) -> Tensor:
        return self._layout.by_action(self._buffers[name][replica]) if name in _BY_COLUMN else self._kept[name][replica]

    def state(self) -> dict[str, Tensor]:
        return super().state() | {WORKING_PREFIX + name: self._buffers[name] for name in _BY_COLUMN}

    def _load_sums(self, state: Mapping[str, Tensor]) -> None:
        self._kept["law"].copy_(state["law"])
        for name in _BY_COLUMN:
            if WORKING_PREFIX + name in state:
                self._buffers[name].copy_(state[WORKING_PREFIX + name])
            else:
                self._layout.put_by_action(self._buffers[name], state[name])


def _compiled_sweep() -> Callable[[Chain, Sweep], None]:
    indices = np.zeros(0, np.int64)
    row = np.zeros(0)
    table = np.zeros((0, 0))
    chain = Chain(indices, indices, row, row, row, 0.0)
    return compiled(sweep_chain, chain, Sweep(table, row, table, table, table, table))
