"""The baseline: the compiled loops that a careful user would write for one learner, with no further tuning."""

# ruff: noqa: NPY002  # These calls are to Numba's own random stream.

import time
from dataclasses import dataclass

import numpy as np
from numba import njit

from marl_torch.games import TabularGame

# Algorithm 1's settings: ε, Hedge's β0 and c, and the critic's b.
EPSILON, STEP_SIZE, ACTOR_DECAY, CRITIC_DECAY = 0.05, 10.0, 0.8, 0.6
# Q-learning's: α, and the rate at which ε fades.
Q_STEP_SIZE, Q_EPSILON_RATE = 0.15, 4e-6

loop = njit(cache=True, fastmath=True, error_model="numpy")
helper = njit(fastmath=True, error_model="numpy", forceinline=True, _nrt=False)


@dataclass(frozen=True)
class Run:
    """What a plain run of Algorithm 1 ends with.

    Attributes:
        amcr: In the game's own units; 0 if it was not kept.
        behavior: The profile that would be played next, [state, player, action].
        state: Where it would be played.
    """

    amcr: float
    seconds: float
    behavior: np.ndarray
    state: int


def algorithm_1(game: TabularGame, steps: int, seed: int = 0, exact: bool = True) -> Run:
    """Hedge with a tabular critic, from state 0 of a game that never ends and gives all players the same actions."""
    low, high = float(game.payoffs.min()), float(game.payoffs.max())
    payoffs = (game.payoffs.numpy().reshape(game.num_states, -1, game.num_players) - low) / (high - low)
    transitions = np.ascontiguousarray(game.transitions.numpy().reshape(game.num_states, -1, game.num_states))
    model = (payoffs, transitions, game.discount, np.array(list(np.ndindex(*game.action_counts))))
    _algorithm_1(*model, 1, seed, exact)
    began = time.perf_counter()
    advantages, behavior, state = _algorithm_1(*model, steps, seed, exact)
    seconds = time.perf_counter() - began
    return Run((high - low) * advantages.max(-1).clip(0).sum() / max(steps, 1), seconds, behavior, state)


def q_learning(game: TabularGame, steps: int) -> tuple[np.ndarray, float]:
    """Two Q-learners who remember the last round of a repeated game: Q [state, player, action], and the seconds."""
    stage = np.ascontiguousarray(game.payoffs[0].numpy())
    _q_learning(stage, game.discount, 1)
    began = time.perf_counter()
    q = _q_learning(stage, game.discount, steps)
    return q, time.perf_counter() - began


@helper
def _choose(chances):
    drawn, choice = np.random.random(), 0
    running = chances[0]
    while running <= drawn and choice < len(chances) - 1:
        choice += 1
        running += chances[choice]
    return choice


@helper
def _chance(policies, actions, but):
    """Of a joint action, leaving out one player's part."""
    chance = 1.0
    for player in range(len(actions)):
        chance *= 1.0 if player == but else policies[player, actions[player]]
    return chance


@helper
def _dot(left, right):
    total = 0.0
    for index in range(len(left)):
        total += left[index] * right[index]
    return total


@helper
def _add(sums, weight, row):
    for index in range(len(row)):
        sums[index] += weight * row[index]


@helper
def _hedge(scores, step_size, target):
    best, total = scores[0], 0.0
    for action in range(1, len(scores)):
        best = max(best, scores[action])
    for action in range(len(scores)):
        target[action] = np.exp(step_size * (scores[action] - best))
        total += target[action]
    for action in range(len(scores)):
        target[action] /= total


@loop
def _algorithm_1(payoffs, transitions, discount, joint_actions, steps, seed, exact):
    np.random.seed(seed)
    states, joints, players = payoffs.shape
    actions = joint_actions[-1, 0] + 1
    strides = actions ** np.arange(players - 1, -1, -1)
    q = np.full((states, players, joints), 1 / (1 - discount))
    v = np.full((states, players), 1 / (1 - discount))
    visits, plays = np.zeros(states), np.zeros((states, joints))
    scores = np.zeros((states, players, actions))
    target, behavior = scores + 1 / actions, scores + 1 / actions

    # The referee: the behavior's chain γP and mean payoffs, the inverse of I - γP, and the true values.
    chain, rewards = discount * transitions.sum(1) / joints, payoffs.sum(1) / joints
    inverse = np.ascontiguousarray(np.linalg.inv(np.eye(states) - chain))
    values = np.ascontiguousarray((inverse @ rewards).T)
    advantages = np.zeros_like(scores)
    change, column, z, reward = np.zeros(states), np.zeros(states), np.zeros(states), np.zeros(players)

    state = 0
    for _ in range(steps):
        played = 0
        for player in range(players):
            played += strides[player] * _choose(behavior[state, player])
        successor = _choose(transitions[state, played])
        for player in range(players * exact):
            for joint in range(joints):
                worth = payoffs[state, joint, player] + discount * _dot(transitions[state, joint], values[player])
                others = _chance(behavior[state], joint_actions[joint], player)
                advantages[state, player, joint_actions[joint, player]] += others * (worth - values[player, state])

        visits[state] += 1
        plays[state, played] += 1
        step_size = STEP_SIZE * (visits[state] + 1) ** -ACTOR_DECAY
        q_rate, v_rate = plays[state, played] ** -CRITIC_DECAY, visits[state] ** -CRITIC_DECAY
        for player in range(players):
            first, expected = played - joint_actions[played, player] * strides[player], 0.0
            for action in range(actions):
                gain = q[state, player, first + action * strides[player]]
                scores[state, player, action] += gain
                expected += target[state, player, action] * gain
            _hedge(scores[state, player], step_size, target[state, player])
            for action in range(actions):
                behavior[state, player, action] = (1 - EPSILON) * target[state, player, action] + EPSILON / actions
            backup = payoffs[state, played, player] + discount * v[successor, player]
            q[state, player, played] += q_rate * (backup - q[state, player, played])
            v[state, player] += v_rate * (expected - v[state, player])

        if exact:
            # One row of the chain has changed, so Sherman and Morrison's formula gives the new inverse and values.
            for other in range(states):
                change[other], column[other], z[other] = -chain[state, other], inverse[other, state], 0.0
            for player in range(players):
                reward[player] = -rewards[state, player]
            for joint in range(joints):
                chance = _chance(behavior[state], joint_actions[joint], -1)
                _add(change, discount * chance, transitions[state, joint])
                _add(reward, chance, payoffs[state, joint])
            _add(chain[state], 1.0, change)
            _add(rewards[state], 1.0, reward)
            for other in range(states):
                _add(z, change[other], inverse[other])
            scale = 1 / (1 - z[state])
            for player in range(players):
                _add(values[player], scale * (reward[player] + _dot(change, values[player])), column)
            for other in range(states):
                _add(inverse[other], scale * column[other], z)
        state = successor
    return advantages, behavior, state


@loop
def _q_learning(stage, discount, steps):
    np.random.seed(0)
    actions = len(stage)
    q = np.empty((actions * actions, 2, actions))
    q[:, 0] = stage[:, :, 0].sum(1) / actions / (1 - discount)
    q[:, 1] = stage[:, :, 1].sum(0) / actions / (1 - discount)
    best, chosen = q.argmax(2), np.zeros(2, np.int64)
    state, epsilon = 0, 1.0
    for _ in range(steps):
        for player in range(2):
            drawn = np.random.random()
            chosen[player] = best[state, player] if drawn >= epsilon else int(actions * drawn / epsilon)
        successor = chosen[0] * actions + chosen[1]
        for player in range(2):
            action, leader = chosen[player], best[state, player]
            backup = stage[chosen[0], chosen[1], player] + discount * q[successor, player, best[successor, player]]
            error = backup - q[state, player, action]
            q[state, player, action] += Q_STEP_SIZE * error
            # The row is searched only when its best entry has fallen.
            if q[state, player, action] > q[state, player, leader]:
                best[state, player] = action
            elif action == leader and error < 0:
                best[state, player] = q[state, player].argmax()
        state = successor
        epsilon *= np.exp(-Q_EPSILON_RATE)
    return q
