"""The contracts of actors and critics."""

from collections.abc import Callable
from dataclasses import replace

import torch
from torch import Tensor

from marl_torch.actors import Actor, GradientActor
from marl_torch.contracts import promises, scripts
from marl_torch.contracts.promises import Subject, close, require
from marl_torch.contracts.scripts import ScoredStep
from marl_torch.critics import Critic, ExactCritic
from marl_torch.games import Setting
from marl_torch.learners.actor_critic import experience_of


@torch.no_grad()
def check_actor(make: Callable[[], Actor | GradientActor]) -> None:
    """Check an actor on a small game of two players, under each protocol that it is written for.

    Args:
        make: Builds a new actor: the class itself, or `lambda: MyActor(...)`.
    """
    sample = promises.built_once(make, Actor, GradientActor)
    setting = scripts.setting_of(scripts.awkward_game())
    script = scripts.random_steps(setting)
    uniform = setting.uniform_profiles()
    first_gains_most = torch.zeros_like(script[0].gains).index_fill(-1, torch.tensor(0), 1.0)
    for kind, update in ((Actor, _update_actor), (GradientActor, _ascend)):
        if isinstance(sample, kind):
            subject = Subject(make, update, _read_actor, promises.validate_profile, setting)
            require(close(subject.after([]), uniform), "After reset, play must be uniform over legal actions.")
            promises.check_shared_promises(subject, script)
            favored = subject.after([replace(step, gains=first_gains_most) for step in script])
            require((favored - uniform)[..., 0].mean((0, 1)).min() > 0, "An action that always gains most must rise.")


@torch.no_grad()
def check_critic(make: Callable[[], Critic]) -> None:
    """Check a critic on a small game of two players.

    Args:
        make: Builds a new critic: the class itself, or `lambda: MyCritic(...)`.
    """
    is_exact = isinstance(promises.built_once(make, Critic), ExactCritic)
    setting = scripts.setting_of(scripts.awkward_game(), with_model=is_exact)
    script = scripts.random_steps(setting)
    subject = Subject(make, _update_critic, promises.read_estimates, _validate_critic, setting)
    promises.check_shared_promises(subject, script)
    if is_exact:  # It learns nothing from payoffs.
        return
    values = subject.after(script)
    richer = subject.after([replace(step, payoffs=step.payoffs + 1) for step in script])
    require((richer - values)[..., :-1].mean((0, 1, 3)).min() > 0, "Higher payoffs must raise Q.")
    elsewhere = subject.after([scripts.with_other_states_after_ends(step, len(setting.legal)) for step in script])
    dearer_ends = replace(subject, setting=replace(setting, end_values=setting.end_values + 1))
    require(
        close(elsewhere, values) and not close(dearer_ends.after(script), values),
        "Where a step has ended, what follows is worth setting.end_values, and next_states means nothing.",
    )


def _update_actor(actor: Actor, step: ScoredStep) -> None:
    actor(step.states)
    actor.update(step.states, step.gains, step.visits)


def _ascend(actor: GradientActor, step: ScoredStep) -> None:
    actor(step.states)
    actor.ascend(step.states.unsqueeze(0), 0.1 * step.gains.unsqueeze(0))


def _read_actor(actor: Actor | GradientActor, setting: Setting) -> Tensor:
    return actor.profile().clone()


def _update_critic(critic: Critic, step: ScoredStep) -> None:
    expected = (step.target * critic(step.states, step.actions).where(step.target > 0, 0.0)).sum(-1)
    critic.update(experience_of(step, expected))
    if isinstance(critic, ExactCritic):
        profile = critic.profile.clone()
        profile[torch.arange(len(profile)), step.states] = step.target
        critic.follow(profile)


def _validate_critic(critic: Critic, setting: Setting) -> None:
    q = promises.validate_estimates(critic, setting).q
    replicas = setting.replica_index()
    states = replicas % len(setting.legal)
    actions = torch.stack([replicas % 2, 2 * (replicas // 2 % 2)], -1)
    gains = promises.require_array("forward()", critic(states, actions), setting.replicas, *setting.legal.shape[1:])
    listed = q[replicas, states].gather(-1, setting.cells(actions).squeeze(-1))
    legal = setting.legal[states]
    require(close(gains[legal], listed[legal]), "forward() must agree with estimates().q at setting.cells(actions).")
