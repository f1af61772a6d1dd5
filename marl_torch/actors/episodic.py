"""What the episodic trainer asks of an actor, and the direct parameterization of Algorithm 2."""

from abc import ABC, abstractmethod

import torch
from torch import Tensor

from marl_torch._parts import Part
from marl_torch.actors.choice import project
from marl_torch.errors import InputError
from marl_torch.games import Setting


class GradientActor(Part, ABC):
    """Target policies that move once an episode, along an estimate of each player's own policy gradient."""

    @abstractmethod
    def reset(self, setting: Setting) -> None:
        """Allocate the learning state, playing uniformly. The trainer calls this once."""

    @abstractmethod
    def forward(self, states: Tensor) -> Tensor:
        """The target policy at one state for each replica, [replica, player, action]."""

    @abstractmethod
    def profile(self) -> Tensor:
        """The target policy at every state, [replica, state, player, action]."""

    @abstractmethod
    def ascend(self, states: Tensor, steps: Tensor) -> None:
        """Learn from one episode in each replica.

        Args:
            states: The states played, [stage, replica]. An episode that is over repeats its last state.
            steps: Each stage's term of η_e·Ĝ, [stage, replica, player, action], zero once the episode is over.
        """

    def start_from(self, profiles: Tensor) -> None:
        """Play `profiles` [replica, state, player, action] first. The trainer may call this right after `reset`."""
        raise InputError(f"The actor {type(self).__name__} cannot start from a given policy. Leave start_policy out.")


class DirectPolicy(GradientActor):
    """Algorithm 2's update, π ← Proj(π + η·Ĝ). Only visited states move, so its cost follows the episode's length."""

    policy: Tensor

    def reset(self, setting: Setting) -> None:
        self._legal = setting.legal
        self._replicas = setting.replica_index()
        self.register_buffer("policy", setting.uniform_profiles())

    def start_from(self, profiles: Tensor) -> None:
        self.policy.copy_(profiles)

    def forward(self, states: Tensor) -> Tensor:
        return self.policy[self._replicas, states]

    def profile(self) -> Tensor:
        return self.policy

    def ascend(self, states: Tensor, steps: Tensor) -> None:
        here = (self._replicas, states)
        self.policy.index_put_(here, steps, accumulate=True)
        if len(states) < len(self._legal):
            self.policy[here] = project(self.policy[here], self._legal[states])
            return
        # With more stages than states, it is quicker to project each state once.
        visited = torch.zeros_like(self.policy[..., :1, :1], dtype=torch.bool)
        visited[here] = True
        self.policy.copy_(torch.where(visited, project(self.policy, self._legal), self.policy))
