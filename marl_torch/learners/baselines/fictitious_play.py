"""Fictitious play in stochastic games, without a model (Sayin, Parise and Ozdaglar 2022)."""

from torch import Tensor

from marl_torch import _checks
from marl_torch._schedules import decayed
from marl_torch.games import Setting
from marl_torch.games.steps import is_played
from marl_torch.learners.base import explore_fading
from marl_torch.learners.baselines.joint_actions import JointActionLearner
from marl_torch.learners.feedback import Moment, Step
from marl_torch.learners.q_learning import greedy

_TIE = 1e-12
_FAST_BELIEFS = 0.8


class FictitiousPlay(JointActionLearner):
    """Each player learns Q of the joint actions, and plays a best reply to how often the others took each action.

    Those frequencies, the beliefs, are what converges, so they are the target policy. The behavior is the best reply.

    Args:
        epsilon: The exploration ε.
        epsilon_decay: Makes the exploration ε·n^-decay on each state's own clock.
        belief_decay: A belief's step size is (n + 1)^-decay at a state's n-th visit. None is the classic 1 in a
            repeated game, and else 0.8, as beliefs must then move faster than Q.
        halving: The step size of an entry of Q is h / (h + k) after k updates. This is h, or None for (H + 1) / 2.

    Attributes:
        beliefs: [replica, state, player, action].
        replies: The even mixture of the best replies to them, whose value is `v`, [replica, state, player, action].
    """

    beliefs: Tensor
    replies: Tensor

    def __init__(
        self,
        *,
        epsilon: float = 0.02,
        epsilon_decay: float = 0.0,
        belief_decay: float | None = None,
        halving: float | None = None,
    ) -> None:
        super().__init__(epsilon, epsilon_decay, halving)
        self.belief_decay = (
            None if belief_decay is None else _checks.number("learner.belief_decay", belief_decay, "[0, 1]")
        )

    def reset(self, setting: Setting) -> None:
        super().reset(setting)
        self.register_buffer("beliefs", setting.uniform_profiles())
        self.register_buffer("replies", setting.uniform_profiles())

    def start_from(self, profiles: Tensor) -> None:
        self.beliefs.copy_(profiles)
        self.replies.copy_(profiles)

    def profile(self) -> Tensor:
        return self.beliefs

    def behavior(self, target: Tensor, moment: Moment) -> Tensor:
        replies = self.replies[self._replicas.unsqueeze(-1), moment.states]
        return explore_fading(replies, moment, self.epsilon, self.epsilon_decay)

    def update(self, step: Step) -> None:
        self._learn_q(step)
        here = (self._replicas, step.states)
        legal = self._setting.legal[step.states]
        played = is_played(step.actions, legal.shape[-1])
        usual_decay = 1.0 if self._is_repeated else _FAST_BELIEFS
        rates = decayed(step.visits + 1, usual_decay if self.belief_decay is None else self.belief_decay)
        beliefs = self.beliefs[here]
        beliefs = beliefs + rates[:, None, None] * (played.double() - beliefs)
        gains = (self.q[here] * self._column_chances(beliefs).unsqueeze(-2)).sum(-1)
        self.beliefs[here] = beliefs
        self.v[here], self.replies[here] = greedy(gains, legal, _TIE * gains.abs().amax(-1))
