"""The course of play in several copies of a simulator for each replica."""

import math
from collections.abc import Sequence
from typing import Any, cast

import torch
from torch import Tensor

from marl_torch.engines.batches import BatchLog
from marl_torch.engines.copies import Copy, Played, episode_seed
from marl_torch.engines.independence import usable_copies
from marl_torch.engines.play import STATE
from marl_torch.engines.simulated import SimulatorTallies
from marl_torch.errors import InputError
from marl_torch.games import Simulator
from marl_torch.learners.batches import BatchSizes
from marl_torch.referee.readings import Clocks

# In continuing play a copy is added for so many steps, so that a short run still finishes long episodes.
_STEPS_FOR_A_COPY = 128


class VectorPlay(SimulatorTallies):
    """With K copies, round t belongs to copy t mod K. So nothing depends on where play is interrupted.

    Args:
        game: What is played.
        keys: Those of the replicas' random streams.
        keeps_regrets: Whether a learner has a critic.
        sizes: Those of the batches.
        horizon: Under the episodic protocol H, and else None.

    Attributes:
        copies: By replica, then by copy.
        first_clock: `clock` as it stood when the batch began.
        first_visits: Likewise.
    """

    first_clock: Tensor
    first_visits: Tensor

    def __init__(
        self, game: Simulator, keys: Sequence[int], keeps_regrets: bool, sizes: BatchSizes, horizon: float | None
    ) -> None:
        super().__init__(game, keys, keeps_regrets)
        self._sizes = sizes
        self._horizon = horizon
        self._most = usable_copies(game, len(keys))
        self.copies = [[Copy(game.open_session, game.num_players) for _ in range(self._most)] for _ in keys]
        self.register_buffer("first_clock", self.clock.clone())
        self.register_buffer("first_visits", self.visits.clone())
        self._stand_ready()

    @property
    def views(self) -> Tensor:
        """Where one copy of each replica stands, [replica] or [replica, player, feature]."""
        return self._tensor([copy.view for copy in self._leading()])

    def width(self, rounds: int) -> int:
        """K, after this many rounds. In continuing play it never falls, and each copy has many steps of a batch."""
        if self._most == 1:
            return 1
        began, end = self._sizes.around(rounds, self._horizon or 1.0)
        if self._horizon is not None:
            return min(end - began, self._most)
        wanted = max(1, min(math.isqrt(end - began), rounds // _STEPS_FOR_A_COPY))
        return min(1 << wanted.bit_length() - 1, self._most)

    def clocks(self) -> Clocks:
        """Exploration too stands still during a batch."""
        if self.log is None or not self.log.filled.any():
            return super().clocks()
        _, stages, episodes, _ = self.first_clock.double().unbind(-1)
        return Clocks(self.first_visits, stages, episodes)

    def tally(self, played: Sequence[Sequence[Played]]) -> None:
        if not cast(BatchLog, self.log).filled.any():
            self.first_clock.copy_(self.clock)
            self.first_visits.copy_(self.visits)
        super().tally(played)

    def _stand_ready(self) -> None:
        """Give the leading copies their episode, if they are in none."""
        for key, copy, episodes in zip(self.keys, self._leading(), self.episodes.tolist(), strict=True):
            if copy.seed is None:
                copy.begin(episode_seed(key, episodes))
        if self.numbered:
            self.clock[:, STATE] = self.views

    def _leading(self) -> list[Copy]:
        """Each replica's copy for the next episode, or in continuing play its first."""
        episodes = int(self.episodes[0])
        index = 0 if self._horizon is None else episodes % self.width(episodes)
        return [copies[index] for copies in self.copies]

    def get_extra_state(self) -> list[list[dict[str, Any] | None]]:
        return [[None if copy.seed is None else _stored(copy) for copy in copies] for copies in self.copies]

    def set_extra_state(self, state: list[list[dict[str, Any] | None]]) -> None:
        if len(state[0]) != self._most:
            raise InputError(
                f"This state is of a run with up to {len(state[0])} copies of the environment for each replica, and "
                f"cannot go on with {self._most}. Keep game.max_copies, and the environment, as they were."
            )
        for copies, episodes in zip(self.copies, state, strict=True):
            for copy, episode in zip(copies, episodes, strict=True):
                copy.seed = None
                if episode is not None:
                    copy.replay(episode["seed"], episode["actions"].tolist(), episode["view"].cpu(), episode["returns"])


def _stored(copy: Copy) -> dict[str, Any]:
    actions = torch.tensor(copy.actions, dtype=torch.long)
    return {"seed": copy.seed, "actions": actions, "view": torch.tensor(copy.view), "returns": copy.returns}
