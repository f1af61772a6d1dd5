"""The course of play in a simulator, with one session for each replica."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from marl_torch.engines.play import EPISODES, KEY, STATE, Arrival, Play, Stage
from marl_torch.errors import InputError
from marl_torch.games import Game, Simulator
from marl_torch.games.base import END
from marl_torch.games.simulator import Outcome

RECENT_EPISODES = 100


class SimulatedPlay(Play):
    """A session cannot be saved. So the state holds the actions of the current episodes, and loading replays them.

    Attributes:
        views: The state's number [replica], or the observations [replica, player, feature].
        returns: The payoffs of the current episode, summed without discount, [replica, player].
        recent_returns: A ring of those of the last episodes, [replica, episode, player].
    """

    views: Tensor
    returns: Tensor
    recent_returns: Tensor

    def __init__(self, game: Simulator, keys: Sequence[int], keeps_regrets: bool) -> None:
        super().__init__(game, keys, keeps_regrets, keeps_law=False)
        self._open_session = game.open_session
        self._sessions = [game.open_session() for _ in keys]
        self._numbered = not game.observation_size
        self._legal = game.legal
        self._actions: list[list[list[int]]] = [[] for _ in keys]
        self.register_buffer("views", self._tensor([self._begin(replica) for replica in range(len(keys))]))
        self.register_buffer("returns", torch.zeros_like(self.payoffs))
        self.register_buffer("recent_returns", self.returns.unsqueeze(1).repeat(1, RECENT_EPISODES, 1))
        self.clock[:, STATE] = self._states_of(self.views)

    def seen(self, states: Tensor) -> Tensor:
        return states if self._numbered else self.views.clone()

    def add_regrets(self, totals: Tensor, states: Tensor, regrets: Tensor) -> None:
        if not self._numbered:
            # Each visit counts as a state of its own, whose regret is that of its best action.
            regrets = regrets.masked_fill(~self._legal, 0.0).amax(-1, keepdim=True).expand_as(regrets)
            states = torch.zeros_like(regrets[..., 0, 0], dtype=torch.long)
        super().add_regrets(totals, states, regrets)

    def mean_returns(self) -> Tensor:
        # With no episode finished this is 0 / 0, which marks a metric as undefined.
        return self.recent_returns.mT.contiguous().sum(-1) / self.episodes.clamp(max=RECENT_EPISODES).unsqueeze(-1)

    def _first_states(self, game: Game, draws: Tensor) -> Tensor:
        return torch.zeros_like(self.stages)

    def _arrive(self, game: Game, states: Tensor, actions: Tensor, draws: Tensor, live: Tensor) -> Arrival:
        outcomes = []
        for replica, (joint, playing) in enumerate(zip(actions.tolist(), live.tolist(), strict=True)):
            if playing:
                self._actions[replica].append(joint)
                outcomes.append(self._sessions[replica].step(joint))
            else:
                outcomes.append(Outcome(np.zeros(len(joint)), self.views[replica].cpu().numpy(), False, False))
        payoffs, views, ended, timed_out = map(
            self._tensor, zip(*(vars(own).values() for own in outcomes), strict=True)
        )
        return payoffs, self._states_of(views).masked_fill(ended, END), views, timed_out

    def move_on(self, game: Game, stage: Stage, stops: Tensor) -> None:
        over = (stage.live > 0) & (stops | stage.timed_out)
        self.returns += stage.payoffs
        self.views.copy_(stage.next_seen)
        slots = self.episodes % RECENT_EPISODES
        self._count(stage, over)
        for replica in over.nonzero().flatten().tolist():
            self.recent_returns[replica, slots[replica]] = self.returns[replica]
            self.returns[replica], self._actions[replica] = 0.0, []
            self.views[replica] = self._tensor([self._begin(replica)])[0]
        self.clock[:, STATE] = self._states_of(self.views)

    def _begin(self, replica: int) -> np.ndarray:
        entropy = np.random.SeedSequence(self.clock[replica, [KEY, EPISODES]].tolist())
        return self._sessions[replica].reset(int(entropy.generate_state(1)[0]) >> 1)

    def _states_of(self, views: Tensor) -> Tensor:
        return views if self._numbered else torch.zeros_like(self.stages)

    def _tensor(self, rows: Sequence[Any]) -> Tensor:
        return torch.from_numpy(np.stack(rows)).to(self.clock.device)

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_sessions": []}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._sessions = [self._open_session() for _ in self._actions]
        self.set_extra_state(self.get_extra_state())

    def get_extra_state(self) -> list[Tensor]:
        return [torch.tensor(episode, dtype=torch.long) for episode in self._actions]

    def set_extra_state(self, state: list[Tensor]) -> None:
        self._actions = [episode.tolist() for episode in state]
        for replica in range(len(self._sessions)):
            if not self._replays(replica):
                raise InputError(
                    "This run cannot be resumed: its environment does not repeat the current episode from the same "
                    "seed and actions. Make reset(seed=...) decide all of its chance and memory, or start a new run."
                )

    def _replays(self, replica: int) -> bool:
        """Play the current episode again, and say whether it comes to the stored view and returns."""
        view, returns = self._begin(replica), np.zeros(self.returns.shape[-1])
        for joint in self._actions[replica]:
            outcome = self._sessions[replica].step(joint)
            if outcome.ended or outcome.timed_out:
                return False
            view, returns = outcome.view, returns + outcome.payoffs
        return np.array_equal(view, self.views[replica].cpu()) and np.array_equal(returns, self.returns[replica].cpu())
