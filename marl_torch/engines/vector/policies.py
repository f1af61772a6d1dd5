"""The policies that the copies of a simulator play, while the learner stands still."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from marl_torch.engines.copies import Copy
from marl_torch.learners import Moment
from marl_torch.referee.readings import Clocks, Reader


class Policies:
    """The behavior at these clocks: a table if states are numbered, and else one call of the networks for a turn."""

    def __init__(self, reader: Reader, clocks: Clocks) -> None:
        self._reader = reader
        self._clocks = clocks
        self._numbered = not reader.game.observation_size
        self._unchecked: list[Tensor] = []
        self._moments: dict[int, Moment] = {}
        if self._numbered:
            behavior = reader.behavior(clocks)
            reader.require_policies(behavior)
            self._behavior = behavior.cpu().numpy()

    def look(self, copies: Sequence[Sequence[Copy]], width: int) -> None:
        """Begin a turn of each replica's first `width` copies.

        All go into the call, idle or not, as its shape and a row's place in it can change the rounding.
        """
        if self._numbered:
            return
        spare = next(copy.view for own in copies for copy in own if copy.view is not None)
        views = [[spare if copy.view is None else copy.view for copy in own[:width]] for own in copies]
        observations = torch.from_numpy(np.array(views)).to(self._clocks.steps.device)
        behavior, target = self._reader.policies_seeing(observations, self._moment(width))
        self._unchecked += [behavior, target]
        self._behavior = behavior.cpu().numpy()

    def of(self, replica: int, index: int, copy: Copy) -> np.ndarray:
        """The behavior of the copy at this index, [player, action]."""
        return self._behavior[replica, copy.view if self._numbered else index]

    def check(self) -> None:
        """Stop the run unless the policies of all turns were distributions."""
        if self._unchecked:
            policies = torch.cat(self._unchecked, 1).flatten(0, 1)
            self._reader.require_policies(policies, policies.new_zeros(len(policies), dtype=torch.long))

    def _moment(self, width: int) -> Moment:
        """All observations count as the one state."""
        if width not in self._moments:
            visits = self._clocks.visits.expand(-1, width)
            states = torch.zeros_like(visits, dtype=torch.long)
            steps, episodes = self._clocks.steps.unsqueeze(1), self._clocks.episodes.unsqueeze(1)
            self._moments[width] = Moment(states, visits, steps, episodes, self._reader.uniform[states])
        return self._moments[width]
