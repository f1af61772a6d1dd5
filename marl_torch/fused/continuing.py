"""Algorithm 1."""

from typing import Any, NamedTuple

import numpy as np

from marl_torch.fused import games
from marl_torch.fused.actors import CRITIC_STEP, Actor, decide, score
from marl_torch.fused.compiler import inline
from marl_torch.fused.games import Move
from marl_torch.fused.lanes import fma, prefetch
from marl_torch.fused.numerics import power, recalled_power
from marl_torch.fused.play import (
    COIN,
    STATE,
    Play,
    Rules,
    Tape,
    chance,
    finish_stage,
    play_stage,
    record_stage,
    seen_payoff,
    write_profile,
)

_CRITIC, _EXPLORATION = 0, 1
_PLAYERS_AHEAD = 8


class Continuing(NamedTuple):
    """One replica's learners.

    Attributes:
        powers: The tables of the critic's decay and of the exploration's.
    """

    actor: Actor
    q: np.ndarray
    v: np.ndarray
    counts: np.ndarray
    q_step_size: float
    v_step_size: float
    epsilon: float
    anneals: bool
    restart: float
    powers: np.ndarray


@inline
def _exploration(learner: Continuing, clock: float) -> float:
    return learner.epsilon * power(learner.powers, _EXPLORATION, clock) if learner.anneals else learner.epsilon


@inline
def _prefetch_cells(game: Any, learner: Continuing, move: Move, state: int, player: int) -> None:
    """A crowd's tables outgrow the cache, and each player would wait in turn for her own entries."""
    for term in range(games.num_terms(game)):
        cell = games.cell(game, move, player, move.actions[player], term)
        prefetch(learner.counts, (state, player, cell))
        prefetch(learner.q, (state, player, games.cell(game, move, player, 0, term)))
        prefetch(learner.q, (state, player, games.cell(game, move, player, len(move.gains) - 1, term)))


@inline
def _score_actions(game: Any, rules: Rules, learner: Continuing, move: Move, state: int, player: int) -> float:
    """Write Q(s, (·, a_-i)) into `move.gains`, and return its mean under the target policy."""
    mean = 0.0
    for action in range(len(move.gains)):
        gain = 0.0
        if rules.uniform[state, player, action] > 0:
            gain = learner.q[state, player, games.cell(game, move, player, action, 0)]
            for term in range(1, games.num_terms(game)):
                gain += learner.q[state, player, games.cell(game, move, player, action, term)]
        move.gains[action] = gain
        mean = fma(learner.actor.policy[state, player, action], gain, mean)
    return mean


@inline
def _update_q(game: Any, learner: Continuing, move: Move, state: int, player: int, target: float) -> None:
    action, terms = move.actions[player], games.num_terms(game)
    error = (target - move.gains[np.uint64(action)]) / terms
    for term in range(terms):
        cell = games.cell(game, move, player, action, term)
        learner.counts[state, player, cell] = count = learner.counts[state, player, cell] + 1
        rate = learner.q_step_size * recalled_power(move.memos[CRITIC_STEP], learner.powers, _CRITIC, count)
        learner.q[state, player, cell] = fma(rate, error, learner.q[state, player, cell])


@inline
def _write_critic(game: Any, learner: Continuing, move: Move, state: int, tape: Tape, entry: int) -> None:
    for player in range(len(move.actions)):
        tape.cells[entry] = cell = games.cell(game, move, player, move.actions[player], 0)
        tape.estimates[entry, 0, player] = learner.q[state, player, cell]
        tape.estimates[entry, 1, player] = learner.v[state, player]


def learn(game: Any, rules: Rules, learner: Continuing, play: Play, move: Move, tape: Tape, steps: int) -> tuple:
    """Take up to `steps` steps, as many as the tape holds. Return the steps taken and the tape's entries."""
    policy, taped = learner.actor.policy, len(tape.states) > 0
    steps = min(steps, len(tape.states)) if taped else steps
    for step in range(steps):
        state = max(play.clock[STATE], 0)
        visits = play.visits[state] + 1
        epsilon = _exploration(learner, visits)
        if taped:
            write_profile(tape, step, 0, policy, state, epsilon)
        successor = play_stage(game, rules, play, move, policy, state, epsilon)
        rate = learner.v_step_size * power(learner.powers, _CRITIC, visits)
        for player in range(len(move.actions)):
            if player + _PLAYERS_AHEAD < len(move.actions):
                _prefetch_cells(game, learner, move, state, player + _PLAYERS_AHEAD)
            mean = _score_actions(game, rules, learner, move, state, player)
            ahead = rules.end_values[player] if successor < 0 else learner.v[successor, player]
            _update_q(game, learner, move, state, player, seen_payoff(rules, move, player) + rules.discount * ahead)
            learner.v[state, player] += rate * (mean - learner.v[state, player])
            if len(play.regrets):
                for action in range(len(move.gains)):
                    play.regrets[state, player, action] += move.gains[action] - mean
            score(learner.actor, rules.uniform[state, player], state, player, visits, move)
        play.movement[0] += decide(learner.actor, state, move)
        if taped:
            write_profile(tape, step, 1, policy, state, _exploration(learner, visits + 1))
        if len(tape.estimates):
            _write_critic(game, learner, move, state, tape, step)
        record_stage(tape, step, state, successor, move)
        restarts = learner.restart > 0 and chance(play, move, COIN) < learner.restart
        finish_stage(rules, play, move, -1 if restarts else successor)
    return steps, steps
