"""Algorithm 1: the asynchronous no-regret actor-critic, in continuing play."""

from typing import Any, Unpack

import torch
from torch import Tensor

from marl_torch import _checks
from marl_torch._schedules import decayed
from marl_torch.actors import Actor, Hedge, TabularActor
from marl_torch.critics import Critic, Estimates, Experience, TabularCritic
from marl_torch.errors import InputError
from marl_torch.games import Game, TabularGame
from marl_torch.trainers import conditions, fused_learners
from marl_torch.trainers.base import Options, Trainer
from marl_torch.trainers.fused_engine import Kernel
from marl_torch.trainers.play import Stage, mix


class ContinuingTrainer(Trainer):
    """Algorithm 1. `run` counts steps.

    Args:
        game: What is played.
        actor: The players' no-regret rules; None for Hedge. The trainer resets it.
        critic: Their value estimates; None for tables. The trainer resets it.
        epsilon: The exploration ε.
        epsilon_decay: Makes the exploration ε·n^-decay on each state's own clock. The paper has 0.
        restart: The chance, at each step, of a restart from the start law. It does not alter the game's values.
        options: See `Trainer`.
    """

    _keeps_regrets = True

    def __init__(
        self,
        game: Game,
        actor: Actor | None = None,
        critic: Critic | None = None,
        *,
        epsilon: float = 0.03,
        epsilon_decay: float = 0.0,
        restart: float = 0.0,
        **options: Unpack[Options],
    ) -> None:
        super().__init__(game, **options)
        self.epsilon = _checks.number("trainer.epsilon", epsilon, "[0, 1]")
        self.epsilon_decay = _checks.number("trainer.epsilon_decay", epsilon_decay, "[0, 10]")
        self.restart = _checks.number("trainer.restart", restart, "[0, 1]")
        self.actor = _part("actor", Hedge() if actor is None else actor, Actor)
        self.critic: Critic = _part("critic", TabularCritic() if critic is None else critic, Critic)
        self._everyone = torch.ones(self.replicas, dtype=torch.float64, device=self._device)
        self._moves_every_state = not isinstance(self.actor, TabularActor)
        self._assemble(self.actor, self.critic, critic_table=isinstance(self.critic, TabularCritic))
        if self.epsilon == 0 or (self.epsilon == 1 and not self.epsilon_decay):
            conditions.warn(f"trainer.epsilon is {self.epsilon:g}, and the theorem needs it in (0, 1).")
        conditions.check_timescales(self.actor, self.critic, self._units.horizon)
        conditions.check_communication(game, self.restart > 0)

    def _exploration(self, visits: Tensor, stages: Tensor, episodes: Tensor) -> Tensor:
        if not self.epsilon_decay:
            return torch.full_like(visits, self.epsilon)
        return self.epsilon * decayed(visits + 1, self.epsilon_decay)

    def _play_round(self) -> list[Stage]:
        game, play, states = self.game, self.play, self.play.states
        seen = play.seen(states)
        earlier_visits, target = play.visits[play.replicas, states], self.actor(seen)
        epsilon = self._exploration(earlier_visits, play.stages, play.episodes)
        stage = play.play(game, states, mix(target, self._uniform[states], epsilon), self._everyone)

        # The gains and their mean are taken before anything moves, which makes the update simultaneous.
        gains = torch.where(game.legal[states], self.critic(seen, stage.actions), 0.0)
        expected = (target * gains).sum(-1)
        payoffs, ended, visits = self._units.seen(stage.payoffs), stage.next_states < 0, earlier_visits + 1
        self.critic.update(Experience(seen, stage.actions, payoffs, stage.next_seen, ended, visits, expected, target))
        local = not self._moves_every_state
        before = target if local else self.actor.profile().clone()
        self.actor.update(seen, gains, visits)

        after = self.actor(states) if local else self.actor.profile()
        play.movement[:, 0] += (after - before).abs().flatten(1).sum(-1)
        play.add_regrets(states, gains - expected.unsqueeze(-1))
        play.move_on(game, stage, ended | (stage.coins < self.restart))
        return [stage]

    def _estimates(self) -> Estimates | None:
        if not isinstance(self.game, TabularGame):
            return None
        every_state = torch.arange(self.game.num_states, device=self._device).expand(self.replicas, -1)
        own = self.critic.estimates(every_state)
        return Estimates(self._units.own_values(own.q), self._units.own_values(own.v.unsqueeze(-1)).squeeze(-1))

    def _without_kernel(self) -> str | None:
        if not fused_learners.has_kernel(self.actor):
            return f"the actor {type(self.actor).__name__}"
        return None if type(self.critic) is TabularCritic else f"the critic {type(self.critic).__name__}"

    def _kernel(self) -> Kernel:
        assert isinstance(self.critic, TabularCritic)
        return fused_learners.actor_critic(self.actor, self.critic, self.epsilon, self.epsilon_decay, self.restart)


def _part(name: str, given: object, kind: type) -> Any:
    if not isinstance(given, kind):
        raise InputError(f"The {name} is a {type(given).__name__}. It must be a marl_torch.{name}s.{kind.__name__}.")
    return given
