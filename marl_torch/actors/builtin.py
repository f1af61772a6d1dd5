"""The six admissible actors of the paper, alone or mixed."""

from functools import partial

import numpy as np
import torch
from torch import Tensor

from marl_torch import _checks
from marl_torch._schedules import PerPair, per_pair
from marl_torch.actors.base import TabularActor, Turn
from marl_torch.actors.rules import RULES
from marl_torch.games import Setting


class RuleActor(TabularActor):
    """A table in which each state and player follows one of the six rules.

    Attributes:
        rules: The distinct rules in use.
        choices: Which of them each state and player follows, [state, player].
        prior: The scores that give the first policy, [replica, state, player, action]; empty if that is uniform.
    """

    choices: Tensor
    prior: Tensor
    rule: PerPair[str]

    def __init__(self, step_size: PerPair[float] | None = None, decay: PerPair[float] = 0.8) -> None:
        super().__init__((), decay)
        self._given_step_size = step_size

    def reset(self, setting: Setting) -> None:
        named = per_pair("actor.rule", self.rule, setting.legal.shape, partial(_checks.choice, options=RULES))
        names, choices = np.unique(named, return_inverse=True)
        self.rules = [RULES[name] for name in names]
        choices = choices.reshape(named.shape)
        self.register_buffer("choices", torch.tensor(choices, device=setting.legal.device), persistent=False)
        defaults = np.array([rule.step_size for rule in self.rules])
        default = defaults[choices].tolist() if len(defaults) > 1 else defaults.item()
        self.step_size = default if self._given_step_size is None else self._given_step_size
        super().reset(setting)
        self.register_buffer("prior", self.policy[:, :0].clone())

    def start_from(self, profiles: Tensor) -> None:
        super().start_from(profiles)
        euclidean = torch.tensor([rule.euclidean for rule in self.rules], device=profiles.device)[self.choices]
        # The floor lets Hedge take up an action that the first policy never plays.
        self.prior = torch.where(euclidean.unsqueeze(-1), profiles, profiles.clamp(min=1e-12).log())

    def initial_memory(self, policy: Tensor) -> Tensor:
        mirrors = torch.tensor([rule.mirror for rule in self.rules], device=policy.device)
        return policy * mirrors[self.choices].unsqueeze(-1)

    def advance(self, turn: Turn) -> tuple[Tensor, Tensor]:
        prior = self.prior[self._replicas, turn.states] if self.prior.numel() else None
        policy, memory = self.rules[0].advance(turn, prior)
        for index, rule in enumerate(self.rules[1:], start=1):
            follows = (self.choices[turn.states] == index).unsqueeze(-1)
            own_policy, own_memory = rule.advance(turn, prior)
            policy = torch.where(follows, own_policy, policy)
            memory = torch.where(follows, own_memory, memory)
        return policy, memory


class Hedge(RuleActor):
    """Follow the regularized leader with the entropy: π_n is the softmax of β_n times the cumulative gain."""

    rule = "hedge"


class DualAveraging(RuleActor):
    """Follow the regularized leader with the squared norm: π_n projects β_n times the cumulative gain."""

    rule = "dual_averaging"


class ProjectedGradient(RuleActor):
    """Euclidean mirror ascent: π_(n+1) projects π_n + β_n·g_n."""

    rule = "projected_gradient"


class OptimisticHedge(RuleActor):
    """Hedge that counts the last gain twice."""

    rule = "optimistic_hedge"


class OptimisticDualAveraging(RuleActor):
    """Euclidean dual averaging that counts the last gain twice."""

    rule = "optimistic_dual_averaging"


class OptimisticMirrorAscent(RuleActor):
    """Projected gradient that plays one more step along the last gain, without keeping that step."""

    rule = "optimistic_mirror_ascent"


class Heterogeneous(RuleActor):
    """Different rules for different players or states, as the paper's Remark on heterogeneous actors allows.

    Args:
        rule: A rule's config name for each player, or a list of those for each state.
        step_size: β0: one value, or in the forms of `rule`. None takes each rule's default.
        decay: c, in the same forms.
    """

    def __init__(
        self, rule: PerPair[str], step_size: PerPair[float] | None = None, decay: PerPair[float] = 0.8
    ) -> None:
        super().__init__(step_size, decay)
        self.rule = rule
