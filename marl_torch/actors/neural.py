"""Neural replicator dynamics (NeuRD): Hedge's update, carried out by a network. The theorems do not cover it."""

import torch
from torch import Tensor

from marl_torch import _checks
from marl_torch._memory import require_memory
from marl_torch.actors.base import Actor
from marl_torch.actors.choice import softmax
from marl_torch.actors.episodic import GradientActor
from marl_torch.games import Setting
from marl_torch.networks import MLP
from marl_torch.networks.descent import Descent, OptimizerFactory, StepSizes
from marl_torch.networks.ensemble import Ensemble, NetworkFactory

_DIVERGED_LOGIT = 1e6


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


class NeuralActor(Actor, GradientActor):
    """Each player's policy is the softmax of her own network. One update moves it at every state.

    Args:
        network: Builds one network from the lengths of its input and output.
        optimizer: Called as `optimizer(parameters, lr=...)`.
        step_size: β0 in the learning rate β0·(1 + t / decay_steps)^-c after t steps, or episodes.
        decay: c.
        decay_steps: See `step_size`.
        max_logit: How far from their mean the logits are pushed.

    Attributes:
        policy: The networks' policy at every state, renewed after each update, so that the referee judges exactly
            what is played, [replica, state, player, action]. It has no states if the game's are not numbered.
        prior: Logits added to the networks' outputs, which give the first policy, in the same shape.
    """

    reads_observations = True
    policy: Tensor
    prior: Tensor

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
        self._setting, self._replicas = setting, setting.replica_index()
        (network, optimizer), (states, players, actions) = self._factories, setting.legal.shape
        states *= not setting.observation_size
        size = 8 * setting.replicas * players * states * (setting.input_size + 256)
        require_memory(size, "The neural actor's policy at every state", "Use fewer replicas, or give state features.")
        networks = Ensemble(network, (setting.input_size, actions), setting, "actor.network")
        self.logits = Descent(networks, optimizer, self._step_sizes)
        self.register_buffer("prior", setting.zeros(states, players, actions))
        self.register_buffer("policy", self.prior.clone())
        self._tabulate()

    def start_from(self, profiles: Tensor) -> None:
        # The floor lets the actor take up an action that the first policy never plays.
        self.prior.copy_(profiles.clamp(min=1e-12).log())
        self._tabulate()

    def forward(self, states: Tensor) -> Tensor:
        if not self._setting.observation_size:
            return self.policy[self._replicas, states]
        return self.targets(states.unsqueeze(1)).squeeze(1)

    def targets(self, states: Tensor) -> Tensor:
        """`forward` for many steps, [replica, step, player, action]."""
        if not self._setting.observation_size:
            return self.policy[self._replicas.unsqueeze(-1), states]
        return self._choose(self.logits(self._setting.inputs(states)).transpose(1, 2))

    def profile(self) -> Tensor:
        return self.policy

    def update(self, states: Tensor, gains: Tensor, visits: Tensor) -> None:
        self.ascend(states.unsqueeze(0), gains.unsqueeze(0))

    def ascend(self, states: Tensor, steps: Tensor) -> None:
        self.logits.push(*self._directions(states.transpose(0, 1), steps.transpose(0, 1)))
        self._tabulate()

    def learn(self, states: Tensor, gains: Tensor, rounds: Tensor) -> None:
        """Take one step for a batch of `rounds` [replica], on `gains` [replica, step, player, action] at `states`."""
        setting = self._setting
        if not setting.observation_size and len(setting.legal) < states.shape[1]:
            gains = torch.zeros_like(self.policy).scatter_add_(1, states[..., None, None].expand_as(gains), gains)
            states = setting.every_state()
        self.logits.push_many(lambda: self.logits(setting.inputs(states)), *self._directions(states, gains), rounds)
        self._tabulate()

    def _directions(self, states: Tensor, gains: Tensor) -> tuple[Tensor, Tensor]:
        """The outputs at `states` [replica, step], and where to move them. Both are [replica, player, step, action]."""
        setting = self._setting
        with torch.enable_grad():
            outputs = self.logits.networks(setting.inputs(states))
        logits, legal = outputs.detach().transpose(1, 2), setting.legal
        if not setting.observation_size:
            logits, legal = logits + self.prior[self._replicas.unsqueeze(-1), states], legal[states]
        return outputs, replicator_directions(logits, gains, legal, self.max_logit).transpose(1, 2)

    @torch.no_grad()
    def _tabulate(self) -> None:
        if self.policy.numel():
            self.policy.copy_(self._choose(self.logits.networks.everywhere().transpose(1, 2) + self.prior))

    def _choose(self, logits: Tensor) -> Tensor:
        self.logits.require_below(_DIVERGED_LOGIT, logits, "a logit")
        return softmax(logits, self._setting.legal)
