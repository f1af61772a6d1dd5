"""The players of Algorithm 1: a no-regret actor at each state, fed by a critic."""

import copy
import warnings
from dataclasses import replace
from typing import cast

import torch
from torch import Tensor, nn

from marl_torch import _checks
from marl_torch._randomness import global_generators_kept
from marl_torch.actors import Actor, Hedge, NeuralActor, TabularActor
from marl_torch.actors.builtin import RuleActor
from marl_torch.critics import Critic, Estimates, Experience, NeuralCritic, TabularCritic, batched
from marl_torch.critics.standing import Standing, standing
from marl_torch.games import Setting
from marl_torch.learners.base import checked_part, explore_fading
from marl_torch.learners.batches import GROWING, NEURAL_ACTORS_METHODS, Batch, BatchLearner, BatchSizes, is_plain
from marl_torch.learners.feedback import Moment, Step


class ActorCritic(BatchLearner):
    """Algorithm 1's players, for continuing play.

    Args:
        actor: The players' no-regret rules; None for Hedge.
        critic: Their value estimates; None for tables.
        epsilon: The exploration ε.
        epsilon_decay: Makes the exploration ε·n^-decay on each state's own clock. The paper has 0.

    Attributes:
        standing: What is read in place of a critic that waits for batches; else None.
        summed_gains: What an actor that waits has yet to learn from a critic that does not, by state; else None.
    """

    standing: Standing | None
    summed_gains: Tensor | None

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
        self.add_module("standing", None)
        self.register_buffer("summed_gains", None)
        self.reads_observations = self.actor.reads_observations and self.critic.reads_observations
        self.statewise = isinstance(self.actor, TabularActor)

    def reset(self, setting: Setting) -> None:
        self._setting = setting
        self.jumps = setting.batched and self._actor_can_wait()
        critic_waits = setting.batched and self._critic_can_wait()
        self.actor.reset(replace(setting, batched=self.jumps))
        self.critic.reset(replace(setting, batched=critic_waits))
        self.in_batches = self.jumps or critic_waits
        self.stands_still = self.jumps and critic_waits
        if isinstance(self.actor, NeuralActor):
            self.statewise = self.jumps
        summing = self.jumps and not critic_waits
        self.summed_gains = setting.zeros(*setting.legal.shape) if summing else None
        waiting = cast(NeuralCritic, self.critic)
        self.standing = standing(waiting, setting, not self.jumps) if critic_waits else None

    def profile(self) -> Tensor:
        return self.actor.profile()

    def forward(self, states: Tensor) -> Tensor:
        return self.actor(states)

    def behavior(self, target: Tensor, moment: Moment) -> Tensor:
        return explore_fading(target, moment, self.epsilon, self.epsilon_decay)

    def update(self, step: Step) -> Tensor:
        if self.stands_still:
            return torch.zeros_like(step.target)
        # The gains and their mean are taken before anything moves, which makes the update simultaneous.
        gains = self._legal_only(step.states, (self.standing or self.critic)(step.states, step.actions))
        expected = (step.target * gains).sum(-1)
        if self.standing is None:
            self.critic.update(experience_of(step, expected))
        if self.summed_gains is None:
            self.actor.update(step.states, gains, step.visits)
        else:
            self.summed_gains[self._setting.replica_index(), step.states] += gains
        return gains - expected.unsqueeze(-1)

    def auto_batch(self) -> BatchSizes | None:
        return GROWING if self._actor_can_wait() or self._critic_can_wait() else None

    def waiting_parts(self) -> list[nn.Module]:
        return [part for part, waits in ((self.actor, self.jumps), (self.critic, self.standing)) if waits]

    def targets(self, states: Tensor) -> Tensor:
        return self.actor.targets(states) if isinstance(self.actor, NeuralActor) else super().targets(states)

    def regrets_in(self, batch: Batch) -> Tensor | None:
        if not self.stands_still:
            return None
        return self._regrets(batch, cast(NeuralCritic, self.critic).gains_in(batch.states, batch.actions))

    def update_batch(self, batch: Batch) -> Tensor | None:
        actor = cast(NeuralActor, self.actor)
        if self.summed_gains is not None:
            actor.learn_from_sums(batch, self.summed_gains)
            self.summed_gains.zero_()
            return None
        # As at a single step, each learns from the other as it stood before.
        gains = batched.learn(cast(NeuralCritic, self.critic), batch, self.targets)
        cast(Standing, self.standing).renew()
        if not self.stands_still:
            return None
        regrets = self._regrets(batch, gains)
        actor.learn(batch, regrets)
        return regrets

    def _regrets(self, batch: Batch, gains: Tensor) -> Tensor:
        gains = self._legal_only(batch.states, gains)
        return gains - (self.targets(batch.states) * gains).sum(-1, keepdim=True)

    def _legal_only(self, states: Tensor, gains: Tensor) -> Tensor:
        legal = self._setting.legal
        return torch.where(legal if self._setting.observation_size else legal[states], gains, 0.0)

    def _actor_can_wait(self) -> bool:
        # A table sums its critic's gains by state, and a user's critic on observations gives none for a batch.
        scored = self._critic_can_wait() or not self.critic.reads_observations
        return self._is_plain() and scored and is_plain(self.actor, NeuralActor, *NEURAL_ACTORS_METHODS)

    def _critic_can_wait(self) -> bool:
        # Its targets need the policy at many states at once.
        listed = is_plain(self.actor, NeuralActor, "forward", "profile") or not self.actor.reads_observations
        return self._is_plain() and listed and is_plain(self.critic, NeuralCritic, "forward", "update", "estimates")

    def _is_plain(self) -> bool:
        return is_plain(self, ActorCritic, "forward", "profile", "update", "estimates")

    def has_critic(self, player: int) -> bool:
        return True

    def estimates(self, states: Tensor) -> Estimates:
        return (self.standing or self.critic).estimates(states)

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
        if reason := self.actor._inadmissible:
            found.append(f"{reason}, so the theorem does not cover it.")
        elif broken := _broken_timescales(self.actor, self.critic, self._setting.horizon):
            found.append(f"The step sizes are outside the theorem's conditions: {'; '.join(broken)}.")
        return found


def experience_of(step: Step, expected_gains: Tensor) -> Experience:
    """A step as a critic is told of it."""
    played = (step.states, step.actions, step.payoffs, step.next_states, step.ended, step.visits)
    return Experience(*played, expected_gains, step.target)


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
