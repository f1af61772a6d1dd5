"""Independent ε-greedy Q-learning. It is a baseline: the paper's theorems do not cover it."""

import torch
from torch import Tensor

from marl_torch import _checks
from marl_torch.errors import InputError
from marl_torch.games import Setting
from marl_torch.learners.base import Learner, explore
from marl_torch.learners.feedback import Moment, Step

# Values closer than this share of the largest possible one tie. Rounding would otherwise pick among equal actions.
_TIE = 1e-12


class QLearner(Learner):
    """Each player learns Q(state, own action) from her own payoffs, in continuing play. The target is greedy.

    Args:
        step_size: The constant α.
        epsilon: The exploration at the first step.
        epsilon_rate: Makes the exploration ε·exp(-rate·t) after t steps, at every state alike.
        init: The first Q. "auto" is H times the action's mean payoff against uniform rivals, or without a model
            `Setting.start_values`. A number is a fraction of H, in the learners' units.

    Attributes:
        q: Zero at illegal actions, [replica, state, player, action].
        v: The best legal Q, [replica, state, player].
        policy: The even mixture of the actions that tie for it, [replica, state, player, action].
    """

    statewise = True
    q: Tensor
    v: Tensor
    policy: Tensor

    def __init__(
        self, *, step_size: float = 0.15, epsilon: float = 1.0, epsilon_rate: float = 4e-6, init: float | str = "auto"
    ) -> None:
        super().__init__()
        self.step_size = _checks.number("learner.step_size", step_size, "(0, 1]")
        self.epsilon = _checks.number("learner.epsilon", epsilon, "[0, 1]")
        self.epsilon_rate = _checks.number("learner.epsilon_rate", epsilon_rate, "[0, 1]")
        if isinstance(init, str) and init != "auto":
            raise InputError(f"learner.init is {init!r}. Give auto, or a number: a fraction of H.")
        self.init = init if isinstance(init, str) else _checks.number("learner.init", init, "(-1e100, 1e100)")

    def reset(self, setting: Setting) -> None:
        self._setting = setting
        self._replicas = setting.replica_index()
        self._players = torch.arange(len(setting.action_counts), device=setting.legal.device)
        largest = 1.0 if setting.payoff_range is None else setting.payoff_range.abs().amax(0)
        self._tolerances = _TIE * setting.horizon * largest
        q = setting.zeros(*setting.legal.shape) + torch.where(setting.legal, self._first_values(setting), 0.0)
        v, policy = greedy(q, setting.legal, self._tolerances)
        self.register_buffer("q", q)
        self.register_buffer("v", v)
        self.register_buffer("policy", policy)

    def _first_values(self, setting: Setting) -> Tensor:
        if not isinstance(self.init, str):
            return setting.start_values.new_tensor(setting.horizon * self.init)
        if setting.uniform_payoffs is None:
            return setting.start_values.unsqueeze(-1)
        return setting.horizon * setting.uniform_payoffs()

    def profile(self) -> Tensor:
        return self.policy

    def behavior(self, target: Tensor, moment: Moment) -> Tensor:
        if not self.epsilon_rate:
            return explore(target, moment, self.epsilon)
        return explore(target, moment, self.epsilon * torch.exp(-self.epsilon_rate * moment.steps))

    def update(self, step: Step) -> None:
        setting = self._setting
        ahead = torch.where(step.ended.unsqueeze(-1), setting.end_values, self.v[self._replicas, step.next_states])
        played = (self._replicas.unsqueeze(-1), step.states.unsqueeze(-1), self._players, step.actions)
        old = self.q[played]
        self.q[played] = old + self.step_size * (step.payoffs + setting.discount * ahead - old)
        here = (self._replicas, step.states)
        self.v[here], self.policy[here] = greedy(self.q[here], setting.legal[step.states], self._tolerances)

    def start_from(self, profiles: Tensor) -> None:
        raise InputError(
            "Q-learners cannot start from a given policy, as theirs follows from their Q-values. "
            "Leave start_policy out; learner.init sets the first Q-values."
        )


def greedy(q: Tensor, legal: Tensor, tolerances: Tensor | float) -> tuple[Tensor, Tensor]:
    """The best legal value of `q` [..., player, action], and the even mixture of the actions that tie for it."""
    scores = q.masked_fill(~legal, -torch.inf)
    best = scores.amax(-1)
    ties = scores >= (best - tolerances).unsqueeze(-1)
    return best, torch.where(ties, 1 / ties.sum(-1, keepdim=True).double(), 0.0)
