"""The critic of Algorithm 1 with networks for tables. The paper's theorems do not cover it."""

import torch
from torch import Tensor

from marl_torch import _checks
from marl_torch.critics.base import Critic, Estimates, Experience, initial_values
from marl_torch.critics.encodings import ENCODINGS
from marl_torch.games import Setting
from marl_torch.networks import MLP
from marl_torch.networks.descent import Descent, OptimizerFactory, StepSizes
from marl_torch.networks.ensemble import Ensemble, NetworkFactory
from marl_torch.networks.replay import Replay

_ROWS_AT_ONCE, _PAYOFFS_IN_THE_MEAN = 20_000, 2000
# A value this many times the largest that the payoffs allow is a divergence.
_DIVERGED = 1e4


class NeuralCritic(Critic):
    """Each player's Q and V networks, trained by semi-gradient TD toward the targets of the tabular critic.

    Args:
        network: Builds one network from the lengths of its input and output.
        optimizer: Called as `optimizer(parameters, lr=...)`.
        q_step_size: α0 in the learning rate α0·(1 + t / decay_steps)^-b of Q after t steps.
        v_step_size: The same for V.
        decay: b.
        decay_steps: See `q_step_size`.
        init: The start value, as for the tabular critic.
        init_weight: A value is the network's output plus a level, which gives this weight to `init` and the rest to H
            times the player's mean payoff. Some optimism makes players try actions. With all of it, the fall of the
            values from H swamps the differences between actions.
        other_actions: Whether the others' actions are "inputs" of Q, or pick among its "outputs".
        batch_size: The steps in a minibatch: the newest, and others drawn from the last `replay_size`.
        replay_size: See `batch_size`.
        target_period: Q's targets come from a copy of V, renewed after this many steps. With 1 there is no copy.
    """

    reads_observations = True
    target_weights: Tensor | None
    largest_payoffs: Tensor
    levels: Tensor

    def __init__(
        self,
        network: NetworkFactory = MLP,
        optimizer: OptimizerFactory = torch.optim.Adam,
        *,
        q_step_size: float = 0.003,
        v_step_size: float = 0.005,
        decay: float = 0.6,
        decay_steps: float = 200,
        init: float | str = "auto",
        init_weight: float = 0.2,
        other_actions: str = "inputs",
        batch_size: int = 32,
        replay_size: int = 10_000,
        target_period: int = 1,
    ) -> None:
        super().__init__()
        self._factories, self.init = (network, optimizer), init
        fall = _checks.number("critic.decay", decay, "[0, 10]"), _checks.whole("critic.decay_steps", decay_steps)
        sizes = {"critic.q_step_size": q_step_size, "critic.v_step_size": v_step_size}
        self._step_sizes = [StepSizes(key, _checks.number(key, size, "(0, inf)"), *fall) for key, size in sizes.items()]
        self.init_weight = _checks.number("critic.init_weight", init_weight, "[0, 1]")
        self.other_actions = _checks.choice("critic.other_actions", other_actions, ENCODINGS)
        self.batch_size = _checks.whole("critic.batch_size", batch_size)
        self.replay_size = _checks.whole("critic.replay_size", replay_size)
        self.target_period = _checks.whole("critic.target_period", target_period)

    def reset(self, setting: Setting) -> None:
        self._setting, self._encoding = setting, ENCODINGS[self.other_actions](setting)
        self._start = initial_values(self.init, setting).unsqueeze(-1)
        self.register_buffer("levels", setting.zeros(1, 1) + self._start)
        (network, optimizer), (q_sizes, v_sizes) = self._factories, self._step_sizes
        self.q = Descent(Ensemble(network, self._encoding.sizes, setting, "critic.network Q"), optimizer, q_sizes)
        self.v = Descent(Ensemble(network, (setting.input_size, 1), setting, "critic.network V"), optimizer, v_sizes)
        lagging = self.v.networks.weights.detach().clone() if self.target_period > 1 else None
        self.register_buffer("target_weights", lagging)
        self.register_buffer("largest_payoffs", setting.zeros() + 1)
        capacity = self.replay_size if self.batch_size > 1 else 1
        self.replay = Replay(_blank_step(setting), capacity, self.batch_size, setting.seeds)

    def forward(self, states: Tensor, actions: Tensor) -> Tensor:
        with torch.no_grad():
            return self._gains(self._setting.inputs(states.unsqueeze(1)), actions.unsqueeze(1)).squeeze(2)

    def update(self, experience: Experience) -> None:
        setting, batch = self._setting, self.replay(vars(experience))
        features = setting.inputs(batch["states"])
        level = torch.lerp(experience.payoffs.unsqueeze(-1) * setting.horizon, self._start, self.init_weight)
        self.levels += (level - self.levels) / min(self.v.updates + 1, _PAYOFFS_IN_THE_MEAN)
        with torch.enable_grad():
            v = self._values(features)
            gains = self._gains(features, batch["actions"])
            q = gains.gather(-1, batch["actions"].mT.unsqueeze(-1)).squeeze(-1)
        with torch.no_grad():
            ahead = self._values(setting.inputs(batch["next_states"]), self.target_weights)
            ahead = torch.where(batch["ended"].unsqueeze(1), setting.end_values.unsqueeze(-1), ahead)
            q_errors = batch["payoffs"].mT + setting.discount * ahead - q
            # A replayed step's expected gain is taken anew from Q, as the one that it came with is out of date.
            v_errors = (batch["policy"].transpose(1, 2) * gains).sum(-1) - v
            self._require_sane(experience.payoffs, gains, v)
            self.q.push(q, q_errors / (self.batch_size * self._encoding.terms))
            self.v.push(v, v_errors / self.batch_size)
            if self.target_weights is not None and self.v.updates % self.target_period == 0:
                self.target_weights.copy_(self.v.networks.weights)

    def estimates(self, states: Tensor) -> Estimates:
        with torch.no_grad():
            features = self._setting.inputs(states)
            if self.other_actions == "outputs":
                q = self.q(features) + self.levels.unsqueeze(-1) / self._encoding.terms
            else:
                q = self._joint_values(features)
            return Estimates(q.transpose(1, 2), self._values(features).mT)

    def _gains(self, features: Tensor, actions: Tensor) -> Tensor:
        """[replica, player, batch, action]."""
        outputs = self.q.networks(self._encoding.inputs(features, actions))
        return self._encoding.gains(outputs, actions) + self.levels.unsqueeze(-1)

    def _values(self, features: Tensor, weights: Tensor | None = None) -> Tensor:
        values: Tensor = self.v.networks(features, weights).squeeze(-1) + self.levels
        return values

    def _joint_values(self, features: Tensor) -> Tensor:
        """Q at every joint action, [replica, player, state, joint action]."""
        ranges = [torch.arange(count, device=features.device) for count in self._setting.action_counts]
        joints = torch.cartesian_prod(*ranges).view(-1, len(ranges))
        parts = []
        for some in features.split(max(1, _ROWS_AT_ONCE // (features.shape[:2].numel() * len(joints))), 2):
            actions = joints.repeat(some.shape[2], 1).expand(len(some), -1, -1)
            gains = self._gains(some.repeat_interleave(len(joints), 2), actions)
            parts.append(gains.gather(-1, actions.mT.unsqueeze(-1)).view(*some.shape[:3], -1))
        return torch.cat(parts, 2)

    def _require_sane(self, payoffs: Tensor, q: Tensor, v: Tensor) -> None:
        torch.maximum(self.largest_payoffs, payoffs.abs().amax(-1), out=self.largest_payoffs)
        limits = _DIVERGED * (self.largest_payoffs * self._setting.horizon + self.levels.abs().amax((1, 2)))
        self.v.require_below(limits, v, "a value of V")
        self.q.require_below(limits, q, "a value of Q")


def _blank_step(setting: Setting) -> dict[str, Tensor]:
    """The fields of an `Experience` that the replay keeps."""
    _, players, actions = setting.legal.shape
    states = setting.zeros(players, setting.observation_size) if setting.observation_size else setting.zeros().long()
    return {
        "states": states,
        "next_states": states,
        "actions": setting.zeros(players).long(),
        "payoffs": setting.zeros(players),
        "ended": setting.zeros().bool(),
        "policy": setting.zeros(players, actions),
    }
