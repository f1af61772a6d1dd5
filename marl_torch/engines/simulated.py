"""The course of play in a simulator: what all its engines tally, and play with one copy for each replica."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from marl_torch.engines.copies import Copy, episode_seed
from marl_torch.engines.play import EPISODES, KEY, STATE, Arrival, Play, Stage
from marl_torch.games import Game, Simulator
from marl_torch.games.base import END

RECENT_EPISODES = 100


class SimulatorTallies(Play):
    """The tallies of play in a simulator.

    Attributes:
        numbered: Whether its states are.
        recent_returns: A ring of the last episodes' payoffs, summed without discount, [replica, episode, player].
    """

    recent_returns: Tensor

    def __init__(self, game: Simulator, keys: Sequence[int], keeps_regrets: bool) -> None:
        super().__init__(game, keys, keeps_regrets, keeps_law=False)
        self.numbered = not game.observation_size
        self._legal = game.legal
        self.register_buffer("recent_returns", self.payoffs.unsqueeze(1).repeat(1, RECENT_EPISODES, 1))

    def add_regrets(self, totals: Tensor, states: Tensor, regrets: Tensor) -> None:
        if not self.numbered:
            # Each visit counts as a state of its own, whose regret is that of its best action.
            regrets = regrets.masked_fill(~self._legal, 0.0).amax(-1, keepdim=True).expand_as(regrets)
            states = torch.zeros_like(regrets[..., 0, 0], dtype=torch.long)
        super().add_regrets(totals, states, regrets)

    def mean_returns(self) -> Tensor:
        # With no episode finished this is 0 / 0, which marks a metric as undefined.
        return self.recent_returns.mT.contiguous().sum(-1) / self.episodes.clamp(max=RECENT_EPISODES).unsqueeze(-1)

    def _first_states(self, game: Game, draws: Tensor) -> Tensor:
        return torch.zeros_like(self.stages)

    def _tensor(self, rows: Sequence[Any] | np.ndarray) -> Tensor:
        return torch.from_numpy(np.array(rows)).to(self.clock.device)


class SimulatedPlay(SimulatorTallies):
    """For the eager engine. The state holds the actions of the current episodes, and loading replays them.

    Attributes:
        views: The state's number [replica], or the observations [replica, player, feature].
        returns: The payoffs of the current episode, summed without discount, [replica, player].
    """

    views: Tensor
    returns: Tensor

    def __init__(self, game: Simulator, keys: Sequence[int], keeps_regrets: bool) -> None:
        super().__init__(game, keys, keeps_regrets)
        self._copies = [Copy(game.open_session, game.num_players) for _ in keys]
        for replica, copy in enumerate(self._copies):
            copy.begin(self._seed(replica))
        self.register_buffer("views", self._tensor([copy.view for copy in self._copies]))
        self.register_buffer("returns", torch.zeros_like(self.payoffs))
        self.clock[:, STATE] = self._states_of(self.views)

    def seen(self, states: Tensor) -> Tensor:
        return states if self.numbered else self.views.clone()

    def _arrive(self, game: Game, states: Tensor, actions: Tensor, draws: Tensor, live: Tensor) -> Arrival:
        idle = ([0.0] * game.num_players, False, False)
        moves = zip(self._copies, actions.tolist(), live.tolist(), strict=True)
        outcomes = [copy.step(joint) if playing else idle for copy, joint, playing in moves]
        payoffs, ended, timed_out = map(self._tensor, zip(*outcomes, strict=True))
        views = self._tensor([copy.view for copy in self._copies])
        return payoffs, self._states_of(views).masked_fill(ended, END), views, timed_out

    def move_on(self, game: Game, stage: Stage, stops: Tensor) -> None:
        over = (stage.live > 0) & (stops | stage.timed_out)
        slots = self.episodes % RECENT_EPISODES
        self._count(stage, over)
        for replica in over.nonzero().flatten().tolist():
            self.recent_returns[replica, slots[replica]] = self._tensor(self._copies[replica].returns)
            self._copies[replica].begin(self._seed(replica))
        self.views.copy_(self._tensor([copy.view for copy in self._copies]))
        self.returns.copy_(self._tensor([copy.returns for copy in self._copies]))
        self.clock[:, STATE] = self._states_of(self.views)

    def _seed(self, replica: int) -> int:
        return episode_seed(*self.clock[replica, [KEY, EPISODES]].tolist())

    def _states_of(self, views: Tensor) -> Tensor:
        return views if self.numbered else torch.zeros_like(self.stages)

    def get_extra_state(self) -> list[Tensor]:
        return [torch.tensor(copy.actions, dtype=torch.long) for copy in self._copies]

    def set_extra_state(self, state: list[Tensor]) -> None:
        for replica, (copy, actions) in enumerate(zip(self._copies, state, strict=True)):
            view = self.views[replica].cpu().numpy()
            copy.replay(self._seed(replica), actions.tolist(), view, self.returns[replica].tolist())
