"""The players of Algorithm 1: a no-regret actor at each state, fed by a critic."""

import copy
import warnings

import torch
from torch import Tensor

from marl_torch import _checks
from marl_torch._randomness import global_generators_kept
from marl_torch._schedules import decayed
from marl_torch.actors import Actor, Hedge, TabularActor
from marl_torch.actors.builtin import RuleActor
from marl_torch.critics import Critic, Estimates, Experience, TabularCritic
from marl_torch.games import Setting
from marl_torch.learners.base import Learner, checked_part, explore
from marl_torch.learners.feedback import Moment, Step


class ActorCritic(Learner):
    """Algorithm 1's players, for continuing play.

    Args:
        actor: The players' no-regret rules; None for Hedge.
        critic: Their value estimates; None for tables.
        epsilon: The exploration ε.
        epsilon_decay: Makes the exploration ε·n^-decay on each state's own clock. The paper has 0.
    """

    def __init__(
        self,
        actor: Actor | None = None,
        critic: Critic | None = None,
        *,
        epsilon: float = 0.03,
        epsilon_decay: float = 0.0,
    ) -> None:
        super().__init__()
        self.epsilon = _checks.number("learner.epsilon", epsilon, "[0, 1]")
        self.epsilon_decay = _checks.number("learner.epsilon_decay", epsilon_decay, "[0, 10]")
        self.actor: Actor = checked_part("actor", Hedge() if actor is None else actor, Actor)
        self.critic: Critic = checked_part("critic", TabularCritic() if critic is None else critic, Critic)
        self.reads_observations = self.actor.reads_observations and self.critic.reads_observations
        self.statewise = isinstance(self.actor, TabularActor)

    def reset(self, setting: Setting) -> None:
        self._setting = setting
        self.actor.reset(setting)
        self.critic.reset(setting)

    def profile(self) -> Tensor:
        return self.actor.profile()

    def forward(self, states: Tensor) -> Tensor:
        return self.actor(states)

    def behavior(self, target: Tensor, moment: Moment) -> Tensor:
        if not self.epsilon_decay:
            return explore(target, moment, self.epsilon)
        return explore(target, moment, self.epsilon * decayed(moment.visits + 1, self.epsilon_decay))

    def update(self, step: Step) -> Tensor:
        legal = self._setting.legal if self._setting.observation_size else self._setting.legal[step.states]
        # The gains and their mean are taken before anything moves, which makes the update simultaneous.
        gains = torch.where(legal, self.critic(step.states, step.actions), 0.0)
        expected = (step.target * gains).sum(-1)
        played = (step.states, step.actions, step.payoffs, step.next_states, step.ended, step.visits)
        self.critic.update(Experience(*played, expected, step.target))
        self.actor.update(step.states, gains, step.visits)
        return gains - expected.unsqueeze(-1)

    def has_critic(self, player: int) -> bool:
        return True

    def estimates(self, states: Tensor) -> Estimates:
        return self.critic.estimates(states)

    def start_from(self, profiles: Tensor) -> None:
        if _forgets_start(self.actor, profiles):
            warnings.warn(
                f"The actor {type(self.actor).__name__} plays start_policy only once at each state, as its update "
                "does not depend on it. To make it last, write initial_memory(policy): for a softmax, policy.log().",
                stacklevel=2,
            )
        self.actor.start_from(profiles)

    def cautions(self) -> list[str]:
        found = []
        if self.epsilon == 0 or (self.epsilon == 1 and not self.epsilon_decay):
            found.append(f"learner.epsilon is {self.epsilon:g}, and the theorem needs it in (0, 1).")
        if broken := _broken_timescales(self.actor, self.critic, self._setting.horizon):
            found.append(f"The step sizes are outside the theorem's conditions: {'; '.join(broken)}.")
        return found


def _forgets_start(actor: Actor, profiles: Tensor) -> bool:
    """Whether one update leads to the same policy from `profiles` as from the uniform start where the actor stands."""
    if not isinstance(actor, TabularActor) or type(actor).advance is RuleActor.advance:
        return False
    distances, states = (profiles - actor.profile()).abs().sum((-2, -1)).max(-1)
    if distances.max() < 1e-6:
        return False
    try:
        plain, started = copy.deepcopy(actor), copy.deepcopy(actor)
    except TypeError:  # It holds something that cannot be copied, so it cannot be tried.
        return False
    started.start_from(profiles)
    for trial in (plain, started):
        with global_generators_kept(), torch.no_grad():
            trial.update(states, torch.zeros_like(profiles[:, 0]), torch.ones_like(distances))
    return torch.allclose(plain(states), started(states), rtol=0, atol=1e-12)


def _broken_timescales(actor: Actor, critic: Critic, horizon: float) -> list[str]:
    """Algorithm 1 asks for 1/2 < b < c < 1, α0 and η0 in (0, 1], and start values in [0, H]."""
    broken = []
    b = 0.5
    if isinstance(critic, TabularCritic):
        b = critic.decay
        if not 0.5 < b < 1:
            broken.append(f"critic.decay is {b:g}, not in (1/2, 1)")
        sizes = {"q_step_size": critic.q_step_size, "v_step_size": critic.v_step_size}
        broken += [f"critic.{name} is {size:g}, above 1" for name, size in sizes.items() if size > 1]
        if not isinstance(critic.init, str) and not 0 <= critic.init <= 1:
            broken.append(f"critic.init is {critic.init:g}, which starts the values outside [0, {horizon:g}]")
    if isinstance(actor, TabularActor):
        outside = actor.decays[(actor.decays <= b) | (actor.decays >= 1)]
        broken += [f"actor.decay is {c:g}, not between critic.decay ({b:g}) and 1" for c in outside[:1].tolist()]
    return broken
