"""The contract of a whole learner."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TypeAlias, cast

import torch
from torch import Tensor

from marl_torch.contracts import promises, scripts
from marl_torch.contracts.promises import Subject, close, require
from marl_torch.contracts.scripts import RandomPlay, Script
from marl_torch.errors import InputError
from marl_torch.games import Game, Setting
from marl_torch.learners import Episode, Learner, Step
from marl_torch.learners.base import exact_critics
from marl_torch.learners.batches import Batch, BatchLearner, auto_batch, in_batches
from marl_torch.learners.lineup import members_of

Round: TypeAlias = Step | Episode | Batch


@torch.no_grad()
def check_learner(make: Callable[[], Learner], game: Game | None = None) -> None:
    """Check a learner or a lineup on made-up play, under each protocol that it is written for.

    PPO, DQN and their subclasses, which learn from batches alone, are checked on made-up batches.

    Args:
        make: Builds a new learner: the class itself, or `lambda: MyLearner(...)`.
        game: Gives the shapes, for a learner that fits only some games. None is a small game of two players, with
            ends and an illegal action.
    """
    sample = promises.built_once(make, Learner)
    if game is not None and (not isinstance(game, Game) or game.observation_size):
        raise InputError("check_learner takes a game whose states are numbered, or None for one of its own.")
    setting = scripts.setting_of(scripts.awkward_game() if game is None else game, bool(exact_critics(sample)))
    batched = any(map(in_batches, members_of(sample)))
    setting = replace(setting, batched=batched)
    subject = Subject(make, _update, _read, _validate, setting)
    continuing = _has(sample, "update")
    episodic = _has(sample, "update_episode")
    require(
        continuing or episodic,
        "A learner needs update or update_episode, and all the learners of a lineup need the same one.",
    )
    if batched and (sizes := auto_batch(sample)):
        _check_protocol(
            subject,
            partial(RandomPlay(setting).batch, size=sizes.largest),
            partial(scripts.with_other_unused_parts, states=len(setting.legal)),
            "Steps that are not live must change nothing, and where a step has ended, next_states means nothing.",
            scripts.BATCHES,
        )
    if continuing:
        _check_protocol(
            subject,
            RandomPlay(setting).step,
            partial(scripts.with_other_states_after_ends, states=len(setting.legal)),
            "Where a step has ended, next_states means nothing. What follows is worth setting.end_values.",
        )
    if episodic:
        _check_protocol(
            subject,
            RandomPlay(setting).episode,
            scripts.with_other_filling,
            "Stages that are not live must change nothing, however many there are. Weigh each stage by episode.live.",
        )


def _has(learner: Learner, method: str) -> bool:
    return all(getattr(type(member), method) is not getattr(Learner, method) for member in members_of(learner))


def _check_protocol(
    subject: Subject,
    play: Callable[[Learner], Round],
    garble: Callable[..., object],
    promise: str,
    rounds: int = scripts.ROUNDS,
) -> None:
    """`garble` changes what means nothing in a round, and `promise` says so."""
    learner = subject.trained([])
    script = _watched_play(learner, subject.setting, play, rounds)
    promises.check_shared_promises(subject, script)
    learned = subject.after(script)
    require(_read(learner, subject.setting).equal(learned), promises.SAME_WHEN_READ)
    require(close(subject.after([garble(played) for played in script]), learned), promise)
    learner.reset(subject.setting)
    require(subject.after(script, learner).equal(learned), "reset() must forget all that was learned before it.")


def _watched_play(learner: Learner, setting: Setting, play: Callable[[Learner], Round], rounds: int) -> Script:
    """The rounds that the learner plays, each with a check of what its update does."""
    script = []
    for _ in range(rounds):
        _validate(learner, setting)
        played = play(learner)
        given = scripts.copied(played)
        before = learner.profile().clone()
        regrets = _update(learner, given)
        require(
            all(getattr(given, name).equal(values) for name, values in scripts.tensors_of(played).items()),
            "An update must not change the tensors that it is given, as the referee reads them afterwards.",
        )
        _validate(learner, setting)
        if isinstance(played, Step) and _has_any_critic(learner, setting):
            regrets = promises.require_array("With a critic, what update() returns", regrets, *played.target.shape)
            means = (regrets * played.target).sum(-1)
            require(close(means, 0 * means), "update() must return each gain less the gains' mean under step.target.")
        if learner.statewise and not isinstance(played, Batch):
            moved = learner.profile() - before
            moved[setting.replica_index(), played.states] = 0
            require(close(moved, 0 * moved), "The policy moved at a state that was not played. Set statewise = False.")
        script.append(played)
    return script


def _update(learner: Learner, played: Round) -> Tensor | None:
    regrets = None
    if isinstance(played, Step):
        regrets = learner.update(played)
    elif isinstance(played, Batch):
        cast(BatchLearner, learner).update_batch(played)
    else:
        learner.update_episode(played)
    for critic in exact_critics(learner):
        critic.follow(learner.profile())
    return regrets


def _has_any_critic(learner: Learner, setting: Setting) -> bool:
    return any(map(learner.has_critic, range(len(setting.action_counts))))


def _behavior(learner: Learner, setting: Setting, states: Tensor) -> Tensor:
    """The behavior at `states` [replica, state], with made-up clocks that differ between the states."""
    visits = 1.0 + setting.every_state().double()
    target = learner.profile()[setting.replica_index().unsqueeze(-1), states]
    given = target.clone()
    behavior = learner.behavior(given, scripts.moment_at(setting, states, visits, setting.zeros() + 1))
    require(given.nan_to_num().equal(target.nan_to_num()), "behavior() must not change the target that it is given.")
    return behavior


def _read(learner: Learner, setting: Setting) -> Tensor:
    shown = [learner.profile(), _behavior(learner, setting, setting.every_state())]
    if _has_any_critic(learner, setting):
        shown.append(promises.read_estimates(learner, setting))
    return torch.cat(shown, -1)


def _validate(learner: Learner, setting: Setting) -> None:
    promises.validate_profile(learner, setting)
    everywhere = _behavior(learner, setting, setting.every_state())
    promises.require_array("behavior()", everywhere, setting.replicas, *setting.legal.shape)
    promises.require_policies("behavior()", everywhere, setting.legal)
    replicas = setting.replica_index().unsqueeze(-1)
    states = replicas % len(setting.legal)
    alone = _behavior(learner, setting, states)
    promises.require_array("behavior() at one state", alone, setting.replicas, 1, *setting.legal.shape[1:])
    require(
        close(alone, everywhere[replicas, states]),
        "behavior() must be the same at a state whichever others are in moment.states, or AMCR misjudges the play.",
    )
    if _has_any_critic(learner, setting):
        promises.validate_estimates(learner, setting)
