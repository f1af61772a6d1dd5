"""Independent ε-greedy Q-learning."""

import math
from typing import Any, NamedTuple

import numpy as np

from marl_torch.fused.compiler import inline
from marl_torch.fused.games import Move
from marl_torch.fused.play import (
    COIN,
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


class QLearning(NamedTuple):
    """One replica's part of the buffers of `trainers.q_tables.QTables`, and the settings of its trainer."""

    q: np.ndarray
    v: np.ndarray
    policy: np.ndarray
    unchanged: np.ndarray
    tolerances: np.ndarray
    step_size: float
    epsilon: float
    epsilon_rate: float
    restart: float
    patience: float


@inline
def _exploration(learner: QLearning, stages: int) -> float:
    # Stopping at e^-100 keeps products of chances out of the subnormals.
    fall = learner.epsilon_rate * stages
    return learner.epsilon * math.exp(-fall) if fall <= 100 else 0.0


@inline
def _choose(rules: Rules, learner: QLearning, move: Move, state: int, player: int) -> None:
    """Note the best legal Q, and write the even mixture of the actions that tie for it into `move.scores`."""
    best, ties = -np.inf, 0
    for action in range(len(move.scores)):
        move.scores[action] = learner.q[state, player, action] if rules.uniform[state, player, action] > 0 else -np.inf
        best = max(best, move.scores[action])
    learner.v[state, player], least = best, best - learner.tolerances[player]
    for action in range(len(move.scores)):
        ties += move.scores[action] >= least
    for action in range(len(move.scores)):
        move.scores[action] = 1 / ties if move.scores[action] >= least else 0.0


def learn(game: Any, rules: Rules, learner: QLearning, play: Play, move: Move, tape: Tape, steps: int) -> tuple:
    """Take up to `steps` steps, as many as the tape holds. Return the steps that passed and the tape's entries."""
    policy, taped = learner.policy, len(tape.states) > 0
    room = min(steps, len(tape.states)) if taped else steps
    for step in range(room):
        if learner.unchanged[0] >= learner.patience:
            return steps, step
        state, epsilon = max(play.clock[STATE], 0), _exploration(learner, play.clock[STAGES])
        if taped:
            write_profile(tape, step, 0, policy, state, epsilon)
        successor, moved = play_stage(game, rules, play, move, policy, state, epsilon), 0.0
        for player in range(len(move.actions)):
            own = (state, player, np.uint64(move.actions[player]))
            ahead = rules.end_values[player] if successor < 0 else learner.v[successor, player]
            target = seen_payoff(rules, move, player) + rules.discount * ahead
            learner.q[own] += learner.step_size * (target - learner.q[own])
            _choose(rules, learner, move, state, player)
            moved += adopt(policy, state, player, move.scores)
        play.movement[0] += moved
        learner.unchanged[0] = 0.0 if moved else learner.unchanged[0] + 1
        if taped:
            write_profile(tape, step, 1, policy, state, _exploration(learner, play.clock[STAGES] + 1))
        record_stage(tape, step, state, successor, move)
        restarts = learner.restart > 0 and chance(play, move, COIN) < learner.restart
        finish_stage(rules, play, move, -1 if restarts else successor)
    return room, room
