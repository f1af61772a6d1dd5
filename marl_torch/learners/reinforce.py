"""The players of Algorithm 2: projected REINFORCE, and its form with reward-to-go and a baseline."""

import math
from functools import partial
from typing import cast

import torch
from torch import Tensor, nn

from marl_torch import _checks
from marl_torch._schedules import PerPair, decayed, per_pair
from marl_torch.actors import GradientActor, NeuralActor
from marl_torch.actors.episodic import DirectPolicy
from marl_torch.errors import InputError
from marl_torch.games import Setting
from marl_torch.games.steps import is_played
from marl_torch.learners.base import explore
from marl_torch.learners.batches import (
    GROWING,
    NEURAL_ACTORS_METHODS,
    Batch,
    BatchLearner,
    BatchSizes,
    episodes_in,
    is_plain,
)
from marl_torch.learners.feedback import Episode, Moment

_BASELINE_DECAY = 0.6
# In batches the actor has its own step size, which suits a critic's gains. These estimates are far noisier.
_BATCHED_STEP = 0.3


class Reinforce(BatchLearner):
    """Algorithm 2's players, by default on its theorem's schedules. The episode e counts from 1.

    Args:
        actor: How policies are parameterized; None for the paper's table.
        epsilon: With `epsilon_decay`, ε_e = epsilon·(e + 1)^-epsilon_decay.
        epsilon_decay: See `epsilon`.
        step_size: With the next two, η_e = step_scale·step_size·(e + 1)^-step_decay. None is the theorem's
            √S / (A·H²). It may be a list with one for each player, or a list of those for each state.
        step_scale: See `step_size`.
        step_decay: See `step_size`.
        baseline: Our extension: weigh each score by the payoffs that follow it, less their running mean at the state.

    Attributes:
        step_sizes: step_scale·step_size, [state, player].
        baselines: [replica, state, player]; it has no states without a baseline.
    """

    step_sizes: Tensor
    baselines: Tensor

    def __init__(
        self,
        actor: GradientActor | None = None,
        *,
        epsilon: float = 1.0,
        epsilon_decay: float = 1 / 3,
        step_size: PerPair[float] | None = None,
        step_scale: float = 1.0,
        step_decay: float = 2 / 3,
        baseline: bool = False,
    ) -> None:
        super().__init__()
        self.epsilon = _checks.number("learner.epsilon", epsilon, "(0, 1]")
        self.epsilon_decay = _checks.number("learner.epsilon_decay", epsilon_decay, "[0, 10]")
        self.step_decay = _checks.number("learner.step_decay", step_decay, "[0, 10]")
        self._step_size = step_size
        self._step_scale = _checks.number("learner.step_scale", step_scale, "(0, 1e50)")
        self._baseline = _checks.flag("learner.baseline", baseline)
        self.actor = DirectPolicy() if actor is None else actor
        if not isinstance(self.actor, GradientActor):
            raise InputError(
                f"Algorithm 2 takes its own gradient steps, so it cannot use the actor {type(actor).__name__}. "
                "Leave the actor out, or give a marl_torch.actors.GradientActor."
            )
        self.reads_observations = getattr(self.actor, "reads_observations", False)
        self.statewise = isinstance(self.actor, DirectPolicy)

    def reset(self, setting: Setting) -> None:
        self._setting = setting
        self._replicas = setting.replica_index()
        states, players, actions = setting.legal.shape
        given = math.sqrt(states) / (actions * setting.horizon**2) if self._step_size is None else self._step_size
        sizes = per_pair("learner.step_size", given, (states, players), partial(_checks.number, interval="(0, 1e50)"))
        self.register_buffer("step_sizes", setting.end_values.new_tensor(sizes * self._step_scale), persistent=False)
        self.register_buffer("baselines", setting.zeros(states * self._baseline, players))
        self.actor.reset(setting)
        self.in_batches = self.jumps = self.stands_still = setting.batched and self.auto_batch() is not None
        if isinstance(self.actor, NeuralActor):
            self.statewise = self.jumps

    def profile(self) -> Tensor:
        return self.actor.profile()

    def forward(self, states: Tensor) -> Tensor:
        return self.actor(states)

    def start_from(self, profiles: Tensor) -> None:
        self.actor.start_from(profiles)

    def behavior(self, target: Tensor, moment: Moment) -> Tensor:
        return explore(target, moment, self._exploration(moment.episodes))

    def _exploration(self, earlier_episodes: Tensor) -> Tensor:
        return self.epsilon * decayed(earlier_episodes + 2, self.epsilon_decay)

    def update_episode(self, episode: Episode) -> None:
        if not self.in_batches:
            self.actor.ascend(episode.states, self._steps(episode))

    def auto_batch(self) -> BatchSizes | None:
        plain = is_plain(self, Reinforce, "forward", "profile", "update_episode")
        return GROWING if plain and is_plain(self.actor, NeuralActor, *NEURAL_ACTORS_METHODS) else None

    def waiting_parts(self) -> list[nn.Module]:
        return [self.actor] if self.in_batches else []

    def targets(self, states: Tensor) -> Tensor:
        return self.actor.targets(states) if isinstance(self.actor, NeuralActor) else super().targets(states)

    def update_batch(self, batch: Batch) -> None:
        episodes, places = episodes_in(batch)
        cast(NeuralActor, self.actor).learn(batch, self._steps(episodes)[places])

    def _steps(self, episode: Episode) -> Tensor:
        """Each stage's term of η·Ĝ, [stage, ..., player, action]. In batches η is the actor's. The baselines move."""
        # Where states are not numbered, the tables have one row.
        rows = torch.zeros_like(episode.live, dtype=torch.long) if self._setting.observation_size else episode.states
        live = episode.live.unsqueeze(-1)
        earlier = episode.earlier_episodes.unsqueeze(-1)
        # Without a discount, a shift of the payoffs would reward longer or shorter play.
        centered = self._baseline and self._setting.discount < 1
        centers = episode.earlier_mean if centered else torch.zeros_like(episode.earlier_mean)
        payoffs = (episode.payoffs - centers if centered else episode.payoffs) * live
        paid = payoffs.cumsum(0)
        weights = paid[-1] + self._rest(episode, centers, paid[-1])
        if self._baseline:
            weights = self._over_baseline(episode, rows, weights - (paid - payoffs))
        # The gradient of log p = log((1 - ε)·π + ε·U) in π, which is zero but at the action played.
        scores = (1 - self._exploration(earlier)) / episode.chances
        step_sizes = _BATCHED_STEP if self.in_batches else self.step_sizes[rows] * decayed(earlier + 2, self.step_decay)
        steps = step_sizes * weights * live * scores
        played = is_played(episode.actions, self._setting.legal.shape[-1])
        return torch.where(played, steps.unsqueeze(-1), 0.0)

    def _rest(self, episode: Episode, centers: Tensor, paid: Tensor) -> Tensor:
        """What the stages that the episode would have had after an end or a time limit are worth, [replica, player]."""
        horizon = self._setting.horizon
        # After an end they pay 0 in the game's units, and not in these.
        rest = torch.where(episode.ended.unsqueeze(-1), self._setting.end_values - centers * horizon, 0.0)
        if self._setting.uniform_payoffs is not None:  # Only a simulator has a time limit.
            return rest
        # With no critic, the best guess of what follows a time limit is the mean payoff so far.
        earlier_steps = episode.earlier_steps.unsqueeze(-1)
        steps = earlier_steps + episode.live.sum(0).unsqueeze(-1)
        mean = (earlier_steps * (episode.earlier_mean - centers) + paid) / steps
        return torch.where(episode.timed_out.unsqueeze(-1), rest + horizon * mean, rest)

    def _over_baseline(self, episode: Episode, rows: Tensor, to_go: Tensor) -> Tensor:
        """The rewards-to-go [stage, replica, player] less their state's baseline, which then moves toward them."""
        here = (self._replicas, rows)
        excess = (to_go - self.baselines[here]) * episode.live.unsqueeze(-1)
        rates = torch.minimum(1 / episode.repeats, decayed(episode.visits, _BASELINE_DECAY))
        self.baselines.index_put_(here, rates.unsqueeze(-1) * excess, accumulate=True)
        return excess

    def cautions(self) -> list[str]:
        if 0 < self.epsilon_decay < self.step_decay < 1:
            return []
        return [
            "The theorem's bound does not fall to 0 on these schedules. "
            "That needs 0 < learner.epsilon_decay < learner.step_decay < 1."
        ]
