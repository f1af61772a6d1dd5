"""Hedge's update, carried out by a network: NeuRD at single steps, and a fit in batches. No theorem covers it."""

from typing import cast

import torch
from torch import Tensor

from marl_torch import _checks
from marl_torch.actors.base import Actor
from marl_torch.actors.choice import softmax
from marl_torch.actors.episodic import GradientActor
from marl_torch.games import Setting
from marl_torch.networks import MLP
from marl_torch.networks.batch import Batch
from marl_torch.networks.descent import Descent, OptimizerFactory, StepSizes
from marl_torch.networks.ensemble import Ensemble, NetworkFactory
from marl_torch.networks.policy_table import PolicyTable
from marl_torch.networks.regression import Regression

_DIVERGED_LOGIT = 1e6
# In batches: the step size of dual averaging after n visits is this over √n.
_STEP_SIZE = 3.0
# The last batch's gains count this many more times. That makes up for the batches that the networks take to follow.
_LEAD = 10.0
# At numbered states the targets hold all earlier gains, and can be followed fast: by so many steps of the optimizer,
# with outputs so many times as large.
_FITS = 3
_LOGIT_SCALE = 8.0


def replicator_directions(logits: Tensor, gains: Tensor, legal: Tensor, max_logit: float) -> Tensor:
    """Where NeuRD moves the logits [..., action]: along each action's gain over the policy's.

    A policy gradient would weigh that by the action's chance, and so be slow to take up an action again.
    A logit that is `max_logit` from the mean is pushed no further out.
    """
    advantages = gains - (softmax(logits, legal) * gains).sum(-1, keepdim=True)
    outward = _centered(advantages, legal)
    return torch.where(_centered(logits, legal) * outward.sign() < max_logit, outward, 0.0)


def _centered(scores: Tensor, legal: Tensor) -> Tensor:
    return (scores - (scores * legal).sum(-1, keepdim=True) / legal.sum(-1, keepdim=True)) * legal


class NeuralActor(PolicyTable, Actor, GradientActor):
    """Each player's policy is the softmax of her own network. One update moves it at every state.

    Args:
        network: Builds one network from the lengths of its input and output.
        optimizer: Called as `optimizer(parameters, lr=...)`.
        step_size: β0 in the learning rate β0·(1 + t / decay_steps)^-c after t steps, or episodes.
        decay: c.
        decay_steps: See `step_size`.
        max_logit: How far from their mean the logits are pushed.

    Attributes:
        policy: The policy at every numbered state, [replica, state, player, action].
        prior: Logits added to the networks' outputs, which give the first policy, in the same shape.
        scores: In batches, the sum of the gains at each state, in the same shape.
    """

    reads_observations = True
    prior: Tensor
    scores: Tensor

    def __init__(
        self,
        network: NetworkFactory = MLP,
        optimizer: OptimizerFactory = torch.optim.Adam,
        *,
        step_size: float = 0.003,
        decay: float = 0.8,
        decay_steps: float = 2000,
        max_logit: float = 4.0,
    ) -> None:
        super().__init__()
        self._factories = (network, optimizer)
        self._step_sizes = StepSizes(
            "actor.step_size",
            _checks.number("actor.step_size", step_size, "(0, inf)"),
            _checks.number("actor.decay", decay, "[0, 10]"),
            _checks.whole("actor.decay_steps", decay_steps),
        )
        self.max_logit = _checks.number("actor.max_logit", max_logit, "(0, 1e5]")

    def reset(self, setting: Setting) -> None:
        self._allocate_policy(setting)
        network, optimizer = self._factories
        networks = Ensemble(network, (setting.input_size, setting.legal.shape[-1]), setting, "actor.network")
        if setting.batched:
            scale = 1.0 if setting.observation_size else _LOGIT_SCALE
            self.logits: Descent = Regression(networks, optimizer, self._step_sizes, setting, scale)
        else:
            self.logits = Descent(networks, optimizer, self._step_sizes)
        self.register_buffer("scores", torch.zeros_like(self.policy) if setting.batched else None)
        self.register_buffer("prior", torch.zeros_like(self.policy))
        self._tabulate()

    def start_from(self, profiles: Tensor) -> None:
        # The floor lets the actor take up an action that the first policy never plays.
        self.prior.copy_(profiles.clamp(min=1e-12).log())
        self._tabulate()

    def update(self, states: Tensor, gains: Tensor, visits: Tensor) -> None:
        self.ascend(states.unsqueeze(0), gains.unsqueeze(0))

    def ascend(self, states: Tensor, steps: Tensor) -> None:
        setting = self._setting
        states = states.transpose(0, 1)
        with torch.enable_grad():
            outputs = self.logits.networks(setting.inputs(states)).transpose(1, 2)
        logits, legal = self._with_prior(outputs.detach(), states)
        self.logits.push(outputs, replicator_directions(logits, steps.transpose(0, 1), legal, self.max_logit))
        self._tabulate()

    def learn(self, batch: Batch, gains: Tensor) -> None:
        """Learn from a batch's gains, [replica, step, player, action]."""
        setting = self._setting
        gains = gains * batch.live[..., None, None]
        if not setting.observation_size:
            places = batch.states[..., None, None].expand_as(gains)
            self.learn_from_sums(batch, torch.zeros_like(self.policy).scatter_add_(1, places, gains))
            return
        # No two observations are alike, so the networks themselves must remember the earlier gains.
        logits = self.logits(setting.inputs(batch.states)).transpose(1, 2)
        self._fit(
            batch.states,
            self._bounded(logits, setting.legal) + _centered(gains, setting.legal),
            setting.legal,
            batch.live,
        )

    def learn_from_sums(self, batch: Batch, gains: Tensor) -> None:
        """Learn from a batch's gains, summed at each numbered state, [replica, state, player, action].

        The networks are fitted to the logits of optimistic dual averaging. Pushing them as at a single step would
        forget all gains beyond `max_logit`, and play that cycles would then keep its regret.
        """
        setting = self._setting
        self.scores += gains
        step_sizes = _STEP_SIZE * batch.visits.clamp(min=1).rsqrt()[..., None, None]
        logits = self.prior + step_sizes * (self.scores + _LEAD * gains)
        wanted = self._bounded(logits, setting.legal) - _centered(self.prior, setting.legal)
        if len(setting.legal) <= batch.size:
            recent = torch.zeros_like(batch.visits).scatter_add_(1, batch.states, batch.live)
            earlier = batch.visits * (recent.sum(-1, keepdim=True) / batch.visits.sum(-1, keepdim=True))
            self._fit(setting.every_state(), wanted, setting.legal, recent + earlier)
        else:
            here = (self._replicas.unsqueeze(-1), batch.states)
            self._fit(batch.states, wanted[here], setting.legal[batch.states], batch.live)

    def _bounded(self, logits: Tensor, legal: Tensor) -> Tensor:
        """Centered logits, none of them more than 2·`max_logit` below the largest."""
        largest = torch.where(legal, logits, -torch.inf).amax(-1, keepdim=True)
        return _centered((logits - largest).clamp(-2 * self.max_logit, 0), legal)

    def _fit(self, states: Tensor, logits: Tensor, legal: Tensor, weights: Tensor) -> None:
        weights = (weights[..., None, None] * legal).transpose(1, 2)
        fits = 1 if self._setting.observation_size else _FITS
        cast(Regression, self.logits).fit(self._setting.inputs(states), logits.transpose(1, 2), weights, fits)
        self._tabulate()

    def _policy_at(self, states: Tensor) -> Tensor:
        logits, legal = self._with_prior(self.logits.networks.at(states).transpose(1, 2), states)
        self.logits.require_below(_DIVERGED_LOGIT, logits, "a logit")
        return softmax(logits, legal)

    def _with_prior(self, outputs: Tensor, states: Tensor) -> tuple[Tensor, Tensor]:
        """The logits that the networks' outputs [replica, step, player, action] stand for, and which are legal."""
        if self._setting.observation_size:
            return outputs, self._setting.legal
        return outputs + self.prior[self._replicas.unsqueeze(-1), states], self._setting.legal[states]
