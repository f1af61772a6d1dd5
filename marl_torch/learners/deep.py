"""What PPO and DQN share. Their networks' tensors are [replica, player, step, ...]."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor

from marl_torch import _checks
from marl_torch.games import Setting
from marl_torch.games.steps import td_target
from marl_torch.learners.batches import Batch, BatchLearner
from marl_torch.learners.feedback import Episode, Step
from marl_torch.networks.descent import Descent, OptimizerFactory, StepSizes
from marl_torch.networks.ensemble import Ensemble, NetworkFactory
from marl_torch.networks.policy_table import PolicyTable
from marl_torch.networks.scaling import ValueScale
from marl_torch.networks.untraced import Untraced


class Clock(Untraced):
    """The steps that the batches so far were to have. Episodes have more or fewer, but this is one for all replicas."""

    steps = 0

    def get_extra_state(self) -> dict[str, Any]:
        return {"steps": self.steps}

    def set_extra_state(self, state: dict[str, Any]) -> None:
        self.steps = int(state["steps"])


class DeepLearner(PolicyTable, BatchLearner):
    """Players who each have networks of their own, and learn from batches alone.

    Attributes:
        scale: Turns a network's outputs into values.
    """

    reads_observations = True
    statewise = True
    in_batches = True
    jumps = True
    stands_still = True

    def __init__(
        self,
        network: NetworkFactory,
        optimizer: OptimizerFactory,
        learning_rate: float,
        anneal_steps: int | None,
        max_grad_norm: float | None,
        norm_values: bool,
    ) -> None:
        super().__init__()
        self._network = network
        self._optimizer = optimizer
        self.learning_rate = _checks.number("learner.learning_rate", learning_rate, "(0, inf)")
        self.anneal_steps = None if anneal_steps is None else _checks.whole("learner.anneal_steps", anneal_steps)
        self.max_grad_norm = max_grad_norm
        if max_grad_norm is not None:
            self.max_grad_norm = _checks.number("learner.max_grad_norm", max_grad_norm, "(0, inf)")
        self._norm_values = _checks.flag("learner.norm_values", norm_values)

    @abstractmethod
    def _learn(self, batch: Batch) -> None:
        """Move the networks. The clock already counts this batch."""

    def reset(self, setting: Setting) -> None:
        self._allocate_policy(setting)
        self._legal = setting.legal.transpose(0, 1).contiguous()
        self.scale = ValueScale(setting, self._norm_values)
        self.clock = Clock()

    def update(self, step: Step) -> None:
        pass

    def update_episode(self, episode: Episode) -> None:
        pass

    def update_batch(self, batch: Batch) -> None:
        self.clock.steps += batch.size
        for part in self.children():
            if isinstance(part, Descent):
                part.step_sizes = self._step_sizes()  # The settings may have been changed.
        self._learn(batch)
        self._tabulate()

    def _new_networks(self, name: str, outputs: int) -> Descent:
        sizes = (self._setting.input_size, outputs)
        networks = Ensemble(self._network, sizes, self._setting, f"learner.network {name}")
        descent = Descent(networks, self._optimizer, self._step_sizes())
        descent.fuse()
        return descent

    def _step_sizes(self) -> StepSizes:
        return StepSizes("learner.learning_rate", self.learning_rate, 1.0, self.anneal_steps or math.inf)

    def _legal_at(self, states: Tensor) -> Tensor:
        """Broadcasts to [replica, player, step, action]."""
        return self._legal if self._setting.observation_size else self._legal[:, states].transpose(0, 1)

    def _td_targets(self, payoffs: Tensor, next_values: Tensor, ended: Tensor) -> Tensor:
        """From `payoffs` [replica, step, player], `next_values` [replica, player, step] and `ended` [replica, step]."""
        return td_target(self._setting, payoffs, next_values.mT, ended).mT.contiguous()

    def _rescale(self, networks: Descent, steps: Mapping[str, Tensor], values: Tensor, targets: Tensor) -> None:
        """Let the scale follow some steps, their values and their TD targets. Stop the run if those have diverged."""
        live = steps.get("live", torch.ones_like(values[:, 0]))
        self.scale.update(steps["payoffs"].mT, values, targets, steps["ended"].unsqueeze(1), live.unsqueeze(1))
        networks.require_below(self.scale.limits(), values, "a value")

    def _descend(self, gradients: Mapping[Descent, Tensor]) -> None:
        """Take one step of each network. A player's gradients are clipped together, and apart from the others'."""
        if self.max_grad_norm is not None:
            norms = torch.linalg.vector_norm(torch.cat(list(gradients.values()), -1), dim=-1, keepdim=True)
            shares = (self.max_grad_norm / norms).clamp_(max=1)
            gradients = {networks: gradient * shares for networks, gradient in gradients.items()}
        for networks, gradient in gradients.items():
            networks.step(gradient, networks.step_sizes.after(self.clock.steps))


def summed_at(places: Tensor, terms: Tensor, like: Tensor) -> Tensor:
    """Zeros `like` [replica, player, ...], plus each of `terms` [replica, player, step] at its flat place."""
    return like.new_zeros(like.flatten(2).shape).scatter_add_(-1, places, terms).view_as(like)
