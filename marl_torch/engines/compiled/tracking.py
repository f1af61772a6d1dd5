"""The referee of `metrics=tracked` on the compiled engine."""

from collections.abc import Callable, Mapping
from typing import Any

from torch import Tensor

from marl_torch.engines.compiled.buffers import spaced_zeros
from marl_torch.engines.compiled.kernels import referees
from marl_torch.engines.compiled.kernels.lanes import aligned_zeros, padded
from marl_torch.engines.compiled.kernels.play import Tape
from marl_torch.engines.compiled.kernels.tracking import Track, follow_tracked
from marl_torch.engines.compiled.layouts import layout_of
from marl_torch.referee.readings import Clocks, Reader
from marl_torch.referee.sums import WORKING_PREFIX, Referee, Sums, profile_values


class CompiledTracker(Referee):
    """The sums of `TrackedReferee`, kept by a kernel."""

    sides = ("behavior",)
    follows_critic = False

    def __init__(self, reader: Reader) -> None:
        super().__init__(reader)
        self._layout = layout_of(reader.game)
        self._model = self._layout.model()
        replicas, states, players, _ = reader.target().shape
        self._advantages = spaced_zeros(replicas, states, players, self._layout.columns)
        self._law = spaced_zeros(replicas, states, padded(reader.game.law_size))
        self._values = spaced_zeros(replicas, players, padded(states + players))
        self._values[..., states:].diagonal(0, 1, 2).fill_(1.0)
        self._kept = {"law": self._law[..., : reader.game.law_size], "values": self._values[..., :states].mT}

    def readers(self, tape: Tape) -> Callable[[int], list[tuple[Any, ...]]]:
        """From a replica to the kernels that read one thread's tape for it, each before all but its last argument."""
        space = (self._model, self._layout.work(), aligned_zeros(*self.reader.game.legal.shape[:2]))

        def calls(replica: int) -> list[tuple[Any, ...]]:
            track = Track(*(part[replica].numpy() for part in (self._advantages, self._law, self._values)))
            follow = (follow_tracked, *space, track, tape)
            return [follow] if self.reader.is_familiar else [(referees.normalize, tape), follow]

        return calls

    def restart(self, clocks: Clocks) -> None:
        self._kept["values"].copy_(profile_values(self.reader.game, self.reader.behavior(clocks)))

    def sums(self) -> Sums:
        return Sums(advantages=self._layout.by_action(self._advantages), law=self._kept["law"])

    def state(self) -> dict[str, Tensor]:
        return self.sums().parts() | self._kept | {f"{WORKING_PREFIX}behavior.advantages": self._advantages}

    def load(self, state: Mapping[str, Tensor], clocks: Clocks) -> None:
        super().load(state, clocks)
        by_column = state.get(f"{WORKING_PREFIX}behavior.advantages")
        if by_column is not None and by_column.shape == self._advantages.shape:
            self._advantages.copy_(by_column)
        else:
            self._layout.put_by_action(self._advantages, state["advantages"])
