"""Made-up experience for an actor or a critic, which a check can vary one thing at a time."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import torch
from torch import Tensor

from marl_torch.actors import Actor, GradientActor
from marl_torch.critics import Critic, Experience
from marl_torch.engines.streams import replica_keys
from marl_torch.games import Setting, TabularGame
from marl_torch.games.sampling import draw
from marl_torch.games.units import Units
from marl_torch.trainers.preparation import setting_for

STEPS, REPLICAS, STATES, ACTION_COUNTS = 24, 5, 4, (2, 3)


@dataclass(frozen=True)
class Script:
    """What learners will be shown, whatever they do. Each field is [step, replica, ...]; see `Experience`."""

    states: Tensor
    actions: Tensor
    payoffs: Tensor
    next_states: Tensor
    ended: Tensor
    visits: Tensor
    policy: Tensor
    gains: Tensor

    def __getitem__(self, index: Any) -> "Script":
        return Script(*(getattr(self, field.name)[index].clone() for field in fields(self)))


def awkward_setting() -> Setting:
    """A small game with features, ends, unequal action counts and an illegal action."""
    random, shape = np.random.default_rng(0), (STATES, *ACTION_COUNTS)
    legal = np.tile(np.arange(3) < np.array(ACTION_COUNTS)[:, None], (STATES, 1, 1))
    legal[1, 1, 1] = False
    game = TabularGame(
        random.uniform(-1, 1, (*shape, 2)),
        np.full((*shape, STATES), 0.8 / STATES),
        0.8,
        legal=legal,
        termination=np.full(shape, 0.2),
        features=random.uniform(-1, 1, (STATES, 6)),
    )
    return setting_for(game, Units.of(game, True), replica_keys(0, REPLICAS))


def random_script(setting: Setting) -> Script:
    """Random states, legal actions, payoffs and gains."""
    random = torch.Generator().manual_seed(0)

    def uniforms(*shape: int) -> Tensor:
        return torch.rand((STEPS, REPLICAS, *shape), generator=random, dtype=torch.float64)

    states, next_states = (STATES * uniforms(2)).long().unbind(-1)
    legal = setting.legal[states]
    weights = (0.1 + uniforms(2, 3)) * legal
    policy = weights / weights.sum(-1, keepdim=True)
    visits = torch.nn.functional.one_hot(states, STATES).cumsum(0).gather(-1, states.unsqueeze(-1)).squeeze(-1)
    actions, ended = draw(policy, uniforms(2)), uniforms() < 0.2
    return Script(states, actions, uniforms(2), next_states, ended, visits.double(), policy, uniforms(2, 3) * legal)


def with_other_feedback(script: Script, player: int) -> Script:
    """The same play, in which all that one player alone knows is different."""
    other = script[:]
    for name in ("payoffs", "policy", "gains"):
        getattr(other, name)[:, :, player] = getattr(script, name)[:, :, player].pow(3)
    other.policy[:, :, player] /= other.policy[:, :, player].sum(-1, keepdim=True)
    return other


def teach_critic(critic: Critic, step: Script) -> None:
    expected = (step.policy * critic(step.states, step.actions).where(step.policy > 0, 0.0)).sum(-1)
    played = (step.states, step.actions, step.payoffs, step.next_states, step.ended, step.visits)
    critic.update(Experience(*played, expected, step.policy))


def teach_actor(actor: Actor, step: Script) -> None:
    actor(step.states)
    actor.update(step.states, step.gains, step.visits)


def teach_gradient_actor(actor: GradientActor, step: Script) -> None:
    actor(step.states)
    actor.ascend(step.states.unsqueeze(0), 0.1 * step.gains.unsqueeze(0))
