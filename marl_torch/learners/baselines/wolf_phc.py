"""WoLF-PHC: policy hill-climbing that is to "win or learn fast" (Bowling and Veloso 2002)."""

import torch
from torch import Tensor

from marl_torch import _checks
from marl_torch._schedules import harmonic
from marl_torch.games import Setting
from marl_torch.games.steps import td_target
from marl_torch.learners.base import Learner, explore
from marl_torch.learners.feedback import Moment, Step
from marl_torch.learners.q_learning import greedy

_TIE = 1e-12


class WoLFPHC(Learner):
    """Each player learns Q(state, own action), and moves her policy toward its best action: faster while she loses.

    She wins while her policy is worth more, by her Q, than her average policy.

    Args:
        step_size: The first α of Q-learning.
        win_step: The first δ of a winning player: the most chance that one step moves.
        lose_ratio: How many times larger δ is for a losing player. At 1 the rule is plain hill-climbing.
        step_halving: Makes α fall as h / (h + n) after n visits to the state. This is h.
        win_halving: The same for δ.
        epsilon: The exploration ε.

    Attributes:
        q: [replica, state, player, action].
        v: The best legal Q, [replica, state, player].
        policy: [replica, state, player, action].
        average: The mean of `policy` over the state's visits.
    """

    statewise = True
    q: Tensor
    v: Tensor
    policy: Tensor
    average: Tensor

    def __init__(
        self,
        *,
        step_size: float = 0.1,
        win_step: float = 1e-3,
        lose_ratio: float = 4.0,
        step_halving: float = 1e4,
        win_halving: float = 1e3,
        epsilon: float = 0.05,
    ) -> None:
        super().__init__()
        self.step_size = _checks.number("learner.step_size", step_size, "(0, 1]")
        self.win_step = _checks.number("learner.win_step", win_step, "(0, 1]")
        self.lose_ratio = _checks.number("learner.lose_ratio", lose_ratio, "[1, 1e100)")
        self.step_halving = _checks.number("learner.step_halving", step_halving, "(0, 1e100)")
        self.win_halving = _checks.number("learner.win_halving", win_halving, "(0, 1e100)")
        self.epsilon = _checks.number("learner.epsilon", epsilon, "[0, 1]")

    def reset(self, setting: Setting) -> None:
        self._setting = setting
        self._replicas = setting.replica_index()
        self._players = torch.arange(len(setting.action_counts), device=setting.legal.device)
        self.register_buffer("q", setting.zeros(*setting.legal.shape) + setting.start_values.unsqueeze(-1))
        self.register_buffer("v", setting.zeros(*setting.legal.shape[:2]) + setting.start_values)
        self.register_buffer("policy", setting.uniform_profiles())
        self.register_buffer("average", setting.uniform_profiles())

    def start_from(self, profiles: Tensor) -> None:
        self.policy.copy_(profiles)
        self.average.copy_(profiles)

    def profile(self) -> Tensor:
        return self.policy

    def behavior(self, target: Tensor, moment: Moment) -> Tensor:
        return explore(target, moment, self.epsilon)

    def update(self, step: Step) -> None:
        self._learn_q(step)
        here = (self._replicas, step.states)
        legal = self._setting.legal[step.states]
        visits = step.visits[:, None, None]
        q = self.q[here]
        policy = self.policy[here]
        average = self.average[here]
        average = average + (policy - average) / visits
        rounding = _TIE * q.abs().amax(-1)
        wins = ((policy - average) * q).sum(-1) > rounding
        win_step = self.win_step * harmonic(visits, self.win_halving)
        delta = torch.where(wins.unsqueeze(-1), win_step, self.lose_ratio * win_step)
        self.v[here], best = greedy(q, legal, rounding)
        self.average[here] = average
        self.policy[here] = climb(policy, best, delta, legal)

    def _learn_q(self, step: Step) -> None:
        targets = td_target(self._setting, step.payoffs, self.v[self._replicas, step.next_states], step.ended)
        played = (self._replicas.unsqueeze(-1), step.states.unsqueeze(-1), self._players, step.actions)
        rates = self.step_size * harmonic(step.visits, self.step_halving).unsqueeze(-1)
        old = self.q[played]
        self.q[played] = old + rates * (targets - old)


def climb(policy: Tensor, best: Tensor, delta: Tensor, legal: Tensor) -> Tensor:
    """Each action outside the mixture `best` gives up δ / (A - 1), or all that it has, and `best` gets that.

    All are [..., action], but for `delta`, which is [..., 1].
    """
    rivals = (legal.double().sum(-1, keepdim=True) - 1).clamp(min=1)
    losses = torch.where(best > 0, 0.0, torch.minimum(policy, delta / rivals))
    return policy - losses + best * losses.sum(-1, keepdim=True)
