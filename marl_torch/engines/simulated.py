"""The course of play in a simulator: what all its engines tally, and play with one copy for each replica."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, cast

import numpy as np
import torch
from torch import Tensor

from marl_torch.engines.batches import BatchLog
from marl_torch.engines.copies import Copy, Played, episode_seed
from marl_torch.engines.independence import require_independent
from marl_torch.engines.play import COIN, EPISODES, KEY, STATE, Arrival, Play, Stage
from marl_torch.engines.streams import uniforms
from marl_torch.games import Game, Simulator
from marl_torch.games.base import END

RECENT_EPISODES = 100


class SimulatorTallies(Play, ABC):
    """The tallies of play in a simulator.

    Attributes:
        keys: Those of the replicas' random streams.
        numbered: Whether its states are.
        recent_returns: A ring of the last episodes' payoffs, summed without discount, [replica, episode, player].
    """

    recent_returns: Tensor

    def __init__(self, game: Simulator, keys: Sequence[int], keeps_regrets: bool) -> None:
        super().__init__(game, keys, keeps_regrets, keeps_law=False)
        self.keys = list(keys)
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

    def step_draws(self, steps: int) -> list[list[list[float]]]:
        """A number for each player and then the coin, by replica and for each of the next steps of continuing play."""
        players = self.payoffs.shape[-1]
        stages = self.stages[:1] + torch.arange(steps, device=self.clock.device)
        indices = stages.unsqueeze(-1) * len(self._draws) + self._draws[[*range(players), players + COIN]]
        draws = uniforms(self.clock[:, KEY], indices.flatten().repeat(len(self.keys), 1))
        return draws.view(len(self.keys), steps, -1).tolist()

    def tally(self, played: Sequence[Sequence[Played]]) -> None:
        """Take on steps that an engine played in the copies itself: each replica's, in the order of their rounds."""
        for replica, steps in enumerate(played):
            self._add(replica, steps, cast(BatchLog, self.log))
            self._add_returns(replica, [step.returns for step in steps if step.is_last])
        self._stand_ready()

    @abstractmethod
    def _stand_ready(self) -> None:
        """Bring the buffers up to date with the copies."""

    def _add(self, replica: int, steps: Sequence[Played], log: BatchLog) -> None:
        *flags, views, behavior, actions, payoffs, next_views, _ = map(np.array, zip(*steps, strict=True))
        chances = np.take_along_axis(behavior, actions[..., None], -1)
        columns = (*flags, actions, chances, payoffs, views, next_views)
        rows = np.concatenate([column.reshape(len(steps), -1) for column in columns], -1, dtype=float)
        first = int(log.filled[replica])
        log.filled[replica] += len(steps)
        log.require_room()
        log.rows[replica, first : first + len(steps)] = torch.from_numpy(rows)

        # These sums are taken one step at a time, so that their rounding does not depend on where play stopped.
        self.payoffs[replica] = self._tensor(np.vstack([self.payoffs[replica].tolist(), payoffs]).cumsum(0)[-1])
        self.stages[replica] += len(steps)
        if self.numbered:
            states = self._tensor(views)
            self.visits[replica] += states.bincount(minlength=self.visits.shape[1])
            self.behavior[replica].index_add_(0, states, self._tensor(behavior))
        else:
            self.visits[replica] += len(steps)

    def _add_returns(self, replica: int, returns: Sequence[list[float]]) -> None:
        if returns:
            self.episodes[replica] += len(returns)
            recent = self._tensor(returns[-RECENT_EPISODES:])
            numbers = self.episodes[replica] + torch.arange(-len(recent), 0, device=recent.device)
            self.recent_returns[replica, numbers % RECENT_EPISODES] = recent

    def _first_states(self, game: Game, draws: Tensor) -> Tensor:
        return torch.zeros_like(self.stages)

    def _tensor(self, rows: Sequence[Any] | np.ndarray) -> Tensor:
        return torch.from_numpy(np.array(rows)).to(self.clock.device)


class SimulatedPlay(SimulatorTallies):
    """For learners that learn at every round. The state holds the current episodes' actions, which loading replays.

    Attributes:
        copies: One for each replica.
        views: The state's number [replica], or the observations [replica, player, feature].
        returns: The payoffs of the current episode, summed without discount, [replica, player].
    """

    views: Tensor
    returns: Tensor

    def __init__(self, game: Simulator, keys: Sequence[int], keeps_regrets: bool) -> None:
        super().__init__(game, keys, keeps_regrets)
        require_independent(game, len(keys))
        self.copies = [Copy(game.open_session, game.num_players) for _ in keys]
        for replica, copy in enumerate(self.copies):
            copy.begin(self._seed(replica))
        self.register_buffer("views", self._tensor([copy.view for copy in self.copies]))
        self.register_buffer("returns", torch.zeros_like(self.payoffs))
        self.clock[:, STATE] = self._states_of(self.views)

    def seen(self, states: Tensor) -> Tensor:
        return states if self.numbered else self.views.clone()

    def _arrive(self, game: Game, states: Tensor, actions: Tensor, draws: Tensor, live: Tensor) -> Arrival:
        idle = ([0.0] * game.num_players, False, False)
        moves = zip(self.copies, actions.tolist(), live.tolist(), strict=True)
        outcomes = [copy.step(joint) if playing else idle for copy, joint, playing in moves]
        payoffs, ended, timed_out = map(self._tensor, zip(*outcomes, strict=True))
        views = self._tensor([copy.view for copy in self.copies])
        return payoffs, self._states_of(views).masked_fill(ended, END), views, timed_out

    def move_on(self, game: Game, stage: Stage, stops: Tensor) -> None:
        over = (stage.live > 0) & (stops | stage.timed_out)
        slots = self.episodes % RECENT_EPISODES
        self._count(stage, over)
        for replica in over.nonzero().flatten().tolist():
            self.recent_returns[replica, slots[replica]] = self._tensor(self.copies[replica].returns)
            self.copies[replica].begin(self._seed(replica))
        self._stand_ready()

    def _stand_ready(self) -> None:
        self.views.copy_(self._tensor([copy.view for copy in self.copies]))
        self.returns.copy_(self._tensor([copy.returns for copy in self.copies]))
        self.clock[:, STATE] = self._states_of(self.views)

    def _seed(self, replica: int) -> int:
        return episode_seed(*self.clock[replica, [KEY, EPISODES]].tolist())

    def _states_of(self, views: Tensor) -> Tensor:
        return views if self.numbered else torch.zeros_like(self.stages)

    def get_extra_state(self) -> list[Tensor]:
        return [torch.tensor(copy.actions, dtype=torch.long) for copy in self.copies]

    def set_extra_state(self, state: list[Tensor]) -> None:
        for replica, (copy, actions) in enumerate(zip(self.copies, state, strict=True)):
            view = self.views[replica].cpu().numpy()
            copy.replay(self._seed(replica), actions.tolist(), view, self.returns[replica].tolist())
