"""Algorithm 2, and its form with reward-to-go and a baseline.

An episode is never stored. With c_k the payoffs before stage k and G the whole return, the reward-to-go is G - c_k,
so each visited state needs only running sums of its scores and of its scores times c_k.
"""

from typing import Any, NamedTuple

import numpy as np

from marl_torch.fused.actors import project
from marl_torch.fused.compiler import inline
from marl_torch.fused.games import Move
from marl_torch.fused.numerics import power
from marl_torch.fused.play import (
    COIN,
    EPISODES,
    STAGES,
    STATE,
    Play,
    Rules,
    Tape,
    adopt,
    chance,
    finish_stage,
    play_stage,
    record_stage,
    seen_payoff,
    write_profile,
)

_EXPLORATION, _STEP, _BASELINE = 0, 1, 2


class Episode(NamedTuple):
    """Scratch space, all zero between episodes.

    Attributes:
        states: The distinct states played, in order of first visit.
        visits: [state].
        scores: Σ ∇ log p, [state, player, action].
        forgone: Σ c_k·∇ log p, [state, player, action].
        earlier: Σ c_k, [state, player].
        returns: [player].
        centers: What is taken off each payoff, [player].
    """

    states: np.ndarray
    visits: np.ndarray
    scores: np.ndarray
    forgone: np.ndarray
    earlier: np.ndarray
    returns: np.ndarray
    centers: np.ndarray


class Episodic(NamedTuple):
    """One replica's learners.

    Attributes:
        baselines: [state, player]; empty for the printed estimator.
        step_sizes: [state, player].
        powers: The tables of the decays of the exploration, the step size and the baseline's step size.
    """

    policy: np.ndarray
    baselines: np.ndarray
    step_sizes: np.ndarray
    epsilon: float
    powers: np.ndarray
    episode: Episode


@inline
def _note_stage(rules: Rules, learner: Episodic, move: Move, state: int, epsilon: float) -> None:
    episode = learner.episode
    for player in range(len(move.actions)):
        own = (state, player, np.uint64(move.actions[player]))
        score = (1 - epsilon) / ((1 - epsilon) * learner.policy[own] + epsilon * rules.uniform[own])
        episode.scores[own] += score
        if len(learner.baselines):
            episode.forgone[own] += score * episode.returns[player]
            episode.earlier[state, player] += episode.returns[player]
        episode.returns[player] += seen_payoff(rules, move, player) - episode.centers[player]


@inline
def _play_episode(
    game: Any, rules: Rules, learner: Episodic, play: Play, move: Move, tape: Tape, epsilon: float
) -> int:
    """Play one episode, and return how many distinct states it visited."""
    episode, distinct, first_stage = learner.episode, 0, play.clock[STAGES]
    for player in range(len(move.actions)):
        episode.returns[player] = episode.centers[player] = 0.0
        if len(learner.baselines) and first_stage > 0:
            mean = play.payoffs[player] / first_stage
            episode.centers[player] = (mean - rules.offset[player]) / rules.scale[player]
    while True:
        state = max(play.clock[STATE], 0)
        episode.states[distinct] = state
        distinct += episode.visits[state] == 0
        episode.visits[state] += 1
        successor = play_stage(game, rules, play, move, learner.policy, state, epsilon)
        _note_stage(rules, learner, move, state, epsilon)
        if chance(play, move, COIN) >= rules.discount:
            successor = -1
        elif successor < 0:
            for player in range(len(move.actions)):
                episode.returns[player] += rules.end_values[player] - episode.centers[player] / (1 - rules.discount)
        record_stage(tape, play.clock[STAGES] - first_stage, state, successor, move)
        finish_stage(rules, play, move, successor)
        if successor < 0:
            return distinct


@inline
def _ascend(rules: Rules, learner: Episodic, play: Play, move: Move, state: int, decayed: float) -> None:
    episode, moved = learner.episode, 0.0
    for player in range(len(move.actions)):
        step_size, weight = learner.step_sizes[state, player] * decayed, episode.returns[player]
        if len(learner.baselines):
            weight -= learner.baselines[state, player]
            rate = min(1 / episode.visits[state], power(learner.powers, _BASELINE, play.visits[state]))
            learner.baselines[state, player] += rate * (episode.visits[state] * weight - episode.earlier[state, player])
            episode.earlier[state, player] = 0.0
        for action in range(len(move.scores)):
            own = (state, player, action)
            gradient = weight * episode.scores[own] - episode.forgone[own]
            move.scores[action] = learner.policy[own] + step_size * gradient
            episode.scores[own] = episode.forgone[own] = 0.0
        project(move.scores, rules.uniform[state, player])
        moved += adopt(learner.policy, state, player, move.scores)
    play.movement[0] += moved
    episode.visits[state] = 0


def learn(game: Any, rules: Rules, learner: Episodic, play: Play, move: Move, tape: Tape, episodes: int) -> tuple:
    """Play up to `episodes` episodes, as many as the tape surely holds. Return their count and the tape's entries."""
    taped, entries = len(tape.states) > 0, 0
    for played in range(episodes):
        if taped and entries + len(learner.policy) > len(tape.states):
            return played, entries
        clock = play.clock[EPISODES] + 2.0  # The schedules use e + 1, and e counts from 1.
        epsilon = learner.epsilon * power(learner.powers, _EXPLORATION, clock)
        next_epsilon = learner.epsilon * power(learner.powers, _EXPLORATION, clock + 1)
        decayed = power(learner.powers, _STEP, clock)
        distinct = _play_episode(game, rules, learner, play, move, tape, epsilon)
        for position in range(distinct):
            state = max(learner.episode.states[position], 0)
            if taped:
                write_profile(tape, entries, 0, learner.policy, state, epsilon)
                tape.visits[entries], tape.closes[entries] = learner.episode.visits[state], position == distinct - 1
            _ascend(rules, learner, play, move, state, decayed)
            if taped:
                write_profile(tape, entries, 1, learner.policy, state, next_epsilon)
                entries += 1
    return episodes, entries
