"""The critic of Algorithm 1 with networks for tables. No theorem covers it. `batched.py` teaches it from batches."""

from collections.abc import Mapping
from functools import partial

import torch
from torch import Tensor

from marl_torch import _checks
from marl_torch.critics.base import Critic, Estimates, Experience, initial_values
from marl_torch.critics.encodings import ENCODINGS
from marl_torch.games import Setting
from marl_torch.games.steps import td_target
from marl_torch.networks import MLP
from marl_torch.networks.descent import Descent, OptimizerFactory, StepSizes
from marl_torch.networks.ensemble import Ensemble, NetworkFactory
from marl_torch.networks.regression import Regression
from marl_torch.networks.replay import Replay, blank_step

_ROWS_AT_ONCE = 20_000
PAYOFFS_IN_THE_MEAN = 2000
# Observations come in smaller batches, whose steps are much alike. So each replays more.
_REPLAY_ON_OBSERVATIONS = 8
# The share of `init_weight` in batches. A network on features undoes optimism unevenly in so few updates, and the bumps
# that are left in its values mislead the actor for good.
_OPTIMISM_WITH_FEATURES = 0.1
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
        self._factories = (network, optimizer)
        self.init = init
        fall = _checks.number("critic.decay", decay, "[0, 10]"), _checks.whole("critic.decay_steps", decay_steps)
        sizes = {"critic.q_step_size": q_step_size, "critic.v_step_size": v_step_size}
        self._step_sizes = [StepSizes(key, _checks.number(key, size, "(0, inf)"), *fall) for key, size in sizes.items()]
        self.init_weight = _checks.number("critic.init_weight", init_weight, "[0, 1]")
        self.other_actions = _checks.choice("critic.other_actions", other_actions, ENCODINGS)
        self.batch_size = _checks.whole("critic.batch_size", batch_size)
        self.replay_size = _checks.whole("critic.replay_size", replay_size)
        self.target_period = _checks.whole("critic.target_period", target_period)

    def reset(self, setting: Setting) -> None:
        self.setting, self.encoding = setting, ENCODINGS[self.other_actions](setting)
        self._start = initial_values(self.init, setting).unsqueeze(-1)
        self.register_buffer("levels", setting.zeros(1, 1) + self._start)
        (network, optimizer), (q_sizes, v_sizes) = self._factories, self._step_sizes
        descent = partial(Regression, setting=setting) if setting.batched else Descent
        self.q = descent(Ensemble(network, self.encoding.sizes, setting, "critic.network Q"), optimizer, q_sizes)
        self.v = descent(Ensemble(network, (setting.input_size, 1), setting, "critic.network V"), optimizer, v_sizes)
        lagging = (
            self.v.networks.weights.detach().to(setting.legal.device, copy=True) if self.target_period > 1 else None
        )
        self.register_buffer("target_weights", lagging)
        self.register_buffer("largest_payoffs", setting.zeros() + 1)
        capacity = self.replay_size if self.batch_size > 1 else 1
        kept = blank_step(setting) | ({} if setting.batched else {"policy": setting.zeros(*setting.legal.shape[1:])})
        replayed = self.batch_size * (_REPLAY_ON_OBSERVATIONS if setting.batched and setting.observation_size else 1)
        self.replay = Replay(kept, capacity, replayed, setting.seeds)

    def forward(self, states: Tensor, actions: Tensor) -> Tensor:
        return self.gains_in(states.unsqueeze(1), actions.unsqueeze(1)).squeeze(1)

    @torch.no_grad()
    def gains_in(self, states: Tensor, actions: Tensor, weights: Tensor | None = None) -> Tensor:
        """`forward` for many steps, [replica, step, player, action], with other `weights` of Q if given."""
        return self._gains(states, actions, weights).transpose(1, 2)

    def update(self, experience: Experience) -> None:
        steps = self.replay(vars(experience))
        level = self.level_for(experience.payoffs)
        self.levels += (level - self.levels) / min(self.v.updates + 1, PAYOFFS_IN_THE_MEAN)
        with torch.enable_grad():
            v = self._values(steps["states"])
            gains = self._gains(steps["states"], steps["actions"])
            q = gains.gather(-1, steps["actions"].mT.unsqueeze(-1)).squeeze(-1)
        with torch.no_grad():
            q_targets, v_targets = self.td_targets(steps, gains)
            self.require_sane(experience.payoffs, gains, v)
            self.q.push(q, (q_targets - q) / (self.batch_size * self.encoding.terms))
            self.v.push(v, (v_targets - v) / self.batch_size)
            self.renew_target(self.target_period)

    def estimates(self, states: Tensor) -> Estimates:
        return self.estimates_with(states, None, None)

    @torch.no_grad()
    def estimates_with(self, states: Tensor, q_weights: Tensor | None, v_weights: Tensor | None) -> Estimates:
        """`estimates`, with other weights where they are given."""
        features = self.setting.inputs(states)
        if self.other_actions == "outputs":
            q = self.q.networks(features, q_weights) + self.levels.unsqueeze(-1) / self.encoding.terms
        else:
            q = self._joint_values(features, q_weights)
        return Estimates(q.transpose(1, 2), self._values(states, v_weights).mT)

    def level_for(self, payoffs: Tensor) -> Tensor:
        """The levels that mean payoffs [replica, player] call for, [replica, player, 1]."""
        setting = self.setting
        generalizes = setting.batched and (setting.features is not None or setting.observation_size)
        weight = self.init_weight * (_OPTIMISM_WITH_FEATURES if generalizes else 1)
        return torch.lerp(payoffs.unsqueeze(-1) * setting.horizon, self._start, weight)

    def td_targets(self, steps: Mapping[str, Tensor], gains: Tensor) -> tuple[Tensor, Tensor]:
        """Those of Q and of V, each [replica, player, step]."""
        next_values = self._values(steps["next_states"], self.target_weights)
        q_targets = td_target(self.setting, steps["payoffs"], next_values.mT, steps["ended"]).mT
        # A replayed step's expected gain is taken anew from Q, as the one that it came with is out of date.
        return q_targets, (steps["policy"].transpose(1, 2) * gains).sum(-1)

    def renew_target(self, period: int) -> None:
        """Copy V for the targets, after every `period` updates."""
        if self.target_weights is not None and self.v.updates % period == 0:
            self.target_weights.copy_(self.v.networks.weights.detach())

    def _gains(self, states: Tensor, actions: Tensor, weights: Tensor | None = None) -> Tensor:
        """[replica, player, batch, action]."""
        inputs, rows = self.q_inputs(states, actions)
        return self.gains_from(self.q.networks(inputs, weights), rows, actions)

    def q_inputs(self, states: Tensor, actions: Tensor) -> tuple[Tensor, Tensor | None]:
        """Each step's input of Q. If the game has fewer: all of them, and each step's row among them."""
        setting, encoding = self.setting, self.encoding
        if setting.observation_size or len(setting.legal) * encoding.rows >= states.shape[1]:
            return encoding.inputs(setting.inputs(states), actions), None
        rows = states.unsqueeze(1) * encoding.rows + encoding.row_of(actions)
        return encoding.every_input(setting.inputs(setting.every_state())), rows

    def gains_from(self, outputs: Tensor, rows: Tensor | None, actions: Tensor) -> Tensor:
        """The value of each own action, [replica, player, batch, action], from Q's outputs for `q_inputs`."""
        return self.encoding.gains(outputs, actions, rows) + self.levels.unsqueeze(-1)

    def _values(self, states: Tensor, weights: Tensor | None = None) -> Tensor:
        return self.v.networks.at(states, weights).squeeze(-1) + self.levels

    def _joint_values(self, features: Tensor, weights: Tensor | None) -> Tensor:
        """Q at every joint action, [replica, player, state, joint action]."""
        encoding = self.encoding
        joints = self.setting.joint_actions()
        entries = (encoding.row_of(joints.unsqueeze(0)) * encoding.sizes[1] + joints.T).unsqueeze(2)
        parts = []
        for some in features.split(max(1, _ROWS_AT_ONCE // (features.shape[:2].numel() * encoding.rows)), 2):
            outputs = self.q.networks(encoding.every_input(some), weights).reshape(*some.shape[:3], -1)
            parts.append(outputs.gather(-1, entries.expand(*some.shape[:3], -1)))
        return torch.cat(parts, 2) + self.levels.unsqueeze(-1)

    def require_sane(self, payoffs: Tensor, q: Tensor, v: Tensor) -> None:
        """Stop the run if these values are far beyond what the payoffs so far allow."""
        torch.maximum(self.largest_payoffs, payoffs.abs().amax(-1), out=self.largest_payoffs)
        limits = _DIVERGED * (self.largest_payoffs * self.setting.horizon + self.levels.abs().amax((1, 2)))
        self.v.require_below(limits, v, "a value of V")
        self.q.require_below(limits, q, "a value of Q")
