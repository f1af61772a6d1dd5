"""Independent proximal policy optimization. It is a baseline: the paper's theorems do not cover it."""

import math
from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from marl_torch import _checks
from marl_torch.errors import InputError
from marl_torch.games import Setting
from marl_torch.learners.batches import Batch, BatchSizes
from marl_torch.learners.deep import DeepLearner
from marl_torch.networks import MLP
from marl_torch.networks.descent import OptimizerFactory
from marl_torch.networks.ensemble import NetworkFactory

_ROLLOUT = 2048
_DIVERGED_LOGIT = 1e6
# Its chance is exactly 0. With -inf, the entropy would be 0·inf.
_ILLEGAL_LOGIT = -1e30


class PPO(DeepLearner):
    """Each player runs PPO on her own payoffs, with an actor and a critic network. A rollout is `trainer.batch`.

    Args:
        network: Builds one network from the lengths of its input and output.
        optimizer: Called as `optimizer(parameters, lr=...)`.
        learning_rate: After t steps the rate is learning_rate / (1 + t / anneal_steps).
        anneal_steps: See `learning_rate`. None keeps the rate constant.
        gae_lambda: The λ of generalized advantage estimation.
        num_minibatches: How many parts a rollout is shuffled into.
        update_epochs: How often that is done.
        norm_adv: Whether a player's advantages are standardized in each minibatch.
        clip_coef: How far from 1 the ratio of an action's new and old chances still earns anything.
        ent_coef: The weight of the policy's entropy.
        vf_coef: The weight of the critic's loss, which is half its mean squared error.
        max_grad_norm: The largest norm of a player's gradient, over both networks; None for no limit.
        norm_values: Whether the critic learns values less a running level, over the payoffs' spread.

    Attributes:
        prior: Logits that are added to the actor's, for illegal actions and a start policy, in the shape of a profile.
    """

    prior: Tensor

    def __init__(
        self,
        network: NetworkFactory = MLP,
        optimizer: OptimizerFactory = torch.optim.Adam,
        *,
        learning_rate: float = 0.003,
        anneal_steps: int | None = 200_000,
        gae_lambda: float = 0.8,
        num_minibatches: int = 4,
        update_epochs: int = 4,
        norm_adv: bool = True,
        clip_coef: float = 0.2,
        ent_coef: float = 0.01,
        vf_coef: float = 0.5,
        max_grad_norm: float | None = 0.5,
        norm_values: bool = True,
    ) -> None:
        super().__init__(network, optimizer, learning_rate, anneal_steps, max_grad_norm, norm_values)
        self.gae_lambda = _checks.number("learner.gae_lambda", gae_lambda, "[0, 1]")
        self.num_minibatches = _checks.whole("learner.num_minibatches", num_minibatches)
        self.update_epochs = _checks.whole("learner.update_epochs", update_epochs)
        self.norm_adv = _checks.flag("learner.norm_adv", norm_adv)
        self.clip_coef = _checks.number("learner.clip_coef", clip_coef, "(0, inf)")
        self.ent_coef = _checks.number("learner.ent_coef", ent_coef, "[0, inf)")
        self.vf_coef = _checks.number("learner.vf_coef", vf_coef, "[0, inf)")

    def auto_batch(self) -> BatchSizes:
        return BatchSizes(_ROLLOUT, _ROLLOUT)

    def reset(self, setting: Setting) -> None:
        if not setting.batched:
            raise InputError(
                "PPO learns from rollouts of many steps, and under trainer.batch=1 or trainer.patience there are none. "
                "Leave those out."
            )
        super().reset(setting)
        self.actor = self._new_networks("actor", setting.legal.shape[-1])
        self.critic = self._new_networks("critic", 1)
        self.register_buffer("prior", setting.zeros(*setting.legal.shape).masked_fill(~setting.legal, _ILLEGAL_LOGIT))
        self._tabulate()

    def start_from(self, profiles: Tensor) -> None:
        self.prior.copy_(profiles.clamp(min=1e-12).log().masked_fill(~self._setting.legal, _ILLEGAL_LOGIT))
        self._tabulate()

    def _learn(self, batch: Batch) -> None:
        if batch.size < 2 * self.num_minibatches:
            raise InputError(
                f"A rollout of {batch.size} steps is too short for learner.num_minibatches={self.num_minibatches}. "
                f"Give trainer.batch at least {2 * self.num_minibatches}, or fewer minibatches."
            )
        self._rescale(batch, self._values_and_errors(batch)[1])
        values, errors = self._values_and_errors(batch)
        carries = self._setting.discount * self.gae_lambda * (~batch.last).double()
        advantages = generalized_advantages(errors, carries.unsqueeze(1))
        returns = self.scale.outputs_for(values + advantages)

        for steps in self._minibatches(batch):
            live = batch.live.gather(1, steps.clamp(min=0)).masked_fill(steps < 0, 0).unsqueeze(1)
            weights = live / live.sum(-1, keepdim=True).clamp(min=1)
            at = (self._replicas.unsqueeze(-1), steps)
            states = batch.states[at]
            gains = advantages.mT[at].mT
            if self.norm_adv:
                gains = standardized(gains, live)
            with torch.enable_grad():
                log_policy = self._logits(states).log_softmax(-1)
                policy = log_policy.exp()
                ratios = policy.gather(-1, batch.actions[at].mT.unsqueeze(-1)).squeeze(-1) / batch.chances[at].mT
                clipped = ratios.clamp(1 - self.clip_coef, 1 + self.clip_coef)
                surrogate = torch.minimum(ratios * gains, clipped * gains)
                entropy = -(policy * log_policy).sum(-1)
                value_loss = 0.5 * (self.critic.networks.at(states).squeeze(-1) - returns.mT[at].mT).square()
                loss = (weights * (self.vf_coef * value_loss - surrogate - self.ent_coef * entropy)).sum()
            self._descend(loss, self.actor, self.critic)

    def _values_and_errors(self, batch: Batch) -> tuple[Tensor, Tensor]:
        both = self.scale(self.critic.networks.at(torch.cat([batch.states, batch.next_states], 1)).squeeze(-1))
        self.critic.require_below(self.scale.limits(), both, "a value")
        values, next_values = both.chunk(2, -1)
        return values, self._td_targets(batch.payoffs, next_values, batch.ended) - values

    def _minibatches(self, batch: Batch) -> Iterator[Tensor]:
        """The steps of each minibatch of each epoch, [replica, step], filled up with -1."""
        size = math.ceil(batch.live.shape[1] / self.num_minibatches)
        orders = np.full((self._setting.replicas, self.update_epochs, size * self.num_minibatches), -1)
        for order, seed, count in zip(orders, self._setting.seeds, batch.live.sum(-1).long().tolist(), strict=True):
            random = np.random.default_rng([seed, self.clock.steps])
            order[:, :count] = [random.permutation(count) for _ in range(self.update_epochs)]
        dealt = torch.from_numpy(orders).to(batch.live.device).unflatten(-1, (size, -1))
        return iter(dealt.permute(1, 3, 0, 2).flatten(0, 1))

    def _logits(self, states: Tensor) -> Tensor:
        prior = self.prior if self._setting.observation_size else self.prior[self._replicas.unsqueeze(-1), states]
        return self.actor.networks.at(states) + prior.transpose(1, 2)

    def _policy_at(self, states: Tensor) -> Tensor:
        logits = self._logits(states)
        self.actor.require_below(_DIVERGED_LOGIT, logits * self._legal_at(states), "a logit")
        return logits.softmax(-1)


def generalized_advantages(errors: Tensor, carries: Tensor) -> Tensor:
    """Solve A[t] = errors[t] + carries[t]·A[t + 1] along the last axis, with nothing after its end.

    Each pass doubles the number of steps that a sum covers, so a rollout takes a dozen passes and not thousands.
    """
    advantages = errors.clone()
    carries = carries.clone()
    reach = 1
    while reach < errors.shape[-1]:
        advantages[..., :-reach] += carries[..., :-reach] * advantages[..., reach:]
        carries[..., :-reach] = carries[..., :-reach] * carries[..., reach:]
        reach *= 2
    return advantages


def standardized(advantages: Tensor, live: Tensor) -> Tensor:
    """With the mean 0 and the standard deviation 1 over the live steps, which are along the last axis."""
    count = live.sum(-1, keepdim=True)
    centered = (advantages - (advantages * live).sum(-1, keepdim=True) / count.clamp(min=1)) * live
    deviation = torch.linalg.vector_norm(centered, dim=-1, keepdim=True) / (count - 1).clamp(min=1).sqrt()
    return centered / (deviation + 1e-8)
