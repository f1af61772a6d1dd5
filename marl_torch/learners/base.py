"""What a protocol asks of a learner."""

from abc import ABC, abstractmethod
from typing import Any

import torch
from torch import Tensor, nn

from marl_torch._parts import Part
from marl_torch._schedules import decayed
from marl_torch.actors import Actor, GradientActor
from marl_torch.critics import Critic, Estimates, ExactCritic
from marl_torch.errors import InputError
from marl_torch.games import Setting
from marl_torch.learners.feedback import Episode, Moment, Step


class Learner(Part, ABC):
    """How players choose and learn, in every replica. It is written for all players at once, each in her own column.

    A subclass writes `reset` and `profile`, and then `update` for continuing play, `update_episode` for episodes, or
    both. Its buffers and parameters are its whole learning state, each with a leading replica axis.

    Attributes:
        reads_observations: Whether it can learn where states are not numbered; see `Setting.observation_size`.
        statewise: Whether learning moves the target policy only at the states just played, which `metrics=tracked`
            needs. The compiled engine finds this out by itself.
    """

    reads_observations = False
    statewise = False

    @abstractmethod
    def reset(self, setting: Setting) -> None:
        """Allocate the learning state. The trainer calls this before play."""

    @abstractmethod
    def profile(self) -> Tensor:
        """The target policy at every state, [replica, state, player, action]."""

    def forward(self, states: Tensor) -> Tensor:
        """The target policy at one state for each replica, [replica, player, action]."""
        return self.profile()[torch.arange(len(states), device=states.device), states]

    def behavior(self, target: Tensor, moment: Moment) -> Tensor:
        """The policy that is played, given the target at `moment.states`. Both are [replica, state, player, action]."""
        epsilon = self.epsilon_at(moment.steps)
        if epsilon is None:
            return target
        return (1 - epsilon.unsqueeze(-1)) * target + epsilon.unsqueeze(-1) * moment.uniform

    def epsilon_at(self, steps: Tensor) -> Tensor | None:
        """The share of uniform play in `behavior` after `steps` [replica, any], as [replica, any, player or 1].

        It may be written in place of `behavior`, which lets the compiled engine play a pure target much faster.
        """
        return None

    def update(self, step: Step) -> Tensor | None:
        """Learn from one step of continuing play.

        Returns:
            With a critic, each action's gain less the target policy's, [replica, player, action]. Else None.
        """
        raise NotImplementedError

    def update_episode(self, episode: Episode) -> None:
        """Learn from one episode."""
        raise NotImplementedError

    def start_from(self, profiles: Tensor) -> None:
        """Play `profiles` [replica, state, player, action] first. The trainer may call this right after `reset`."""
        raise InputError(f"The learner {type(self).__name__} cannot start from a given policy. Leave start_policy out.")

    def has_critic(self, player: int) -> bool:
        """Whether `update` returns this player's regrets, and `estimates` her values."""
        return False

    def estimates(self, states: Tensor) -> Estimates:
        """The critic's Q and V at `states` [replica, state]. This must leave the learning state as it is."""
        raise NotImplementedError

    def drop_caches(self) -> None:
        """Forget whatever is kept only to save work. The compiled engine calls this after any change from outside."""

    def cautions(self) -> list[str]:
        """A sentence for each way in which the settings leave the theorem that the learner is meant to follow."""
        return []


def explore(target: Tensor, moment: Moment, epsilon: Tensor | float) -> Tensor:
    """The behavior (1 - ε)·π + ε·U.

    Args:
        target: π, [replica, state, player, action].
        moment: Gives the uniform policy U.
        epsilon: A number, or one for each of `moment.visits` [replica, state] or of `moment.steps` [replica, 1].
    """
    if isinstance(epsilon, Tensor):
        epsilon = epsilon[..., None, None]
    return (1 - epsilon) * target + epsilon * moment.uniform


def explore_fading(target: Tensor, moment: Moment, epsilon: float, decay: float) -> Tensor:
    """`explore` at the rate ε·n^-decay, where this is the state's n-th visit."""
    return explore(target, moment, epsilon * decayed(moment.visits + 1, decay) if decay else epsilon)


def follows_epsilon(learner: Learner) -> bool:
    """Whether `epsilon_at` is known to say all about the behavior, of the learner and of each learner within it."""
    for part in learner.modules():
        if isinstance(part, Learner):
            author = next(kind for kind in type(part).__mro__ if "behavior" in vars(kind))
            if (
                "behavior" in vars(part)
                or "epsilon_at" not in vars(author)
                or not author.__module__.startswith("marl_torch.")
            ):
                return False
    return learner.epsilon_at(torch.zeros((1, 1), dtype=torch.float64)) is not None


def roles_in(learner: Learner) -> list[tuple[str, nn.Module]]:
    """Each "actor", "critic" and "learner" within a learner, itself included."""
    kinds = {"actor": (Actor, GradientActor), "critic": (Critic,), "learner": (Learner,)}
    return [(role, part) for part in learner.modules() for role, bases in kinds.items() if isinstance(part, bases)]


def exact_critics(module: nn.Module) -> list[ExactCritic]:
    """Those within a module, itself included."""
    return [part for part in module.modules() if isinstance(part, ExactCritic)]


def is_ours(part: nn.Module) -> bool:
    """Whether its class is of this package or of torch, and not a user's."""
    return str(type(part).__module__).startswith(("marl_torch.", "torch."))


def checked_part(name: str, given: object, kind: type) -> Any:
    """An actor, a critic or a learner, if it is one."""
    if isinstance(given, kind):
        return given
    wanted = f"marl_torch.{name}s.{kind.__name__}"
    if isinstance(given, type):
        raise InputError(f"The {name} is the class {given.__name__}. Give an instance of a {wanted}, as in Name().")
    raise InputError(f"The {name} is a {type(given).__name__}. It must be a {wanted}.")
