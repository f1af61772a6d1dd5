"""The six no-regret rules. `marl_torch.actors.rules` is their readable statement."""

from typing import NamedTuple

import numpy as np

from marl_torch.fused.compiler import inline
from marl_torch.fused.games import Move
from marl_torch.fused.lanes import LANES, fma, load, store
from marl_torch.fused.numerics import exp_negative, recalled_power
from marl_torch.fused.play import adopt

EUCLIDEAN, MIRROR, OPTIMISTIC = 1, 2, 4
# The rows of `Move.memos`.
THIS_STEP, NEXT_STEP, CRITIC_STEP = 0, 1, 2


class Actor(NamedTuple):
    """One replica's actors.

    Attributes:
        policy: [state, player, action].
        memory: [state, player, action].
        prior: What a leader's scores start from, [state, player, action]; empty for a uniform start.
        rules: A sum of the flags above, [state, player].
        step_sizes: [state, player].
        decays: A row of `powers`, [state, player].
        powers: See `numerics.power_tables`.
    """

    policy: np.ndarray
    memory: np.ndarray
    prior: np.ndarray
    rules: np.ndarray
    step_sizes: np.ndarray
    decays: np.ndarray
    powers: np.ndarray


@inline
def _shift_to_zero(scores: np.ndarray, uniform: np.ndarray) -> None:
    """Make the best legal score 0, and the illegal ones -inf."""
    top = -np.inf
    for action in range(len(scores)):
        score = scores[action] if uniform[action] > 0 else -np.inf
        scores[action] = score
        top = score if score > top else top
    for action in range(len(scores)):
        scores[action] -= top


@inline
def project(scores: np.ndarray, uniform: np.ndarray) -> None:
    """Replace scores by their projection on the simplex, by Michelot's rising threshold."""
    _shift_to_zero(scores, uniform)
    threshold, support = -1.0, len(scores) + 1
    while True:
        mass, count = -1.0, 0
        for action in range(len(scores)):
            inside = scores[action] > threshold
            mass += scores[action] if inside else 0.0
            count += inside
        if count >= support:
            break
        threshold, support = mass / count, count
    for action in range(len(scores)):
        scores[action] = scores[action] - threshold if scores[action] > threshold else 0.0


@inline
def score(actor: Actor, uniform: np.ndarray, state: int, player: int, visits: float, move: Move) -> None:
    """Learn from `move.gains`. Leave a Euclidean rule's decision, or Hedge's scores, in `move.logits`."""
    gains, scores, memory = move.gains, move.scores, actor.memory[state, player]
    rule, step_size, decay = actor.rules[state, player], actor.step_sizes[state, player], actor.decays[state, player]
    then = step_size * recalled_power(move.memos[NEXT_STEP], actor.powers, decay, visits + 1)
    if rule & MIRROR:
        now = step_size * recalled_power(move.memos[THIS_STEP], actor.powers, decay, visits)
        for action in range(len(gains)):
            scores[action] = memory[action] + now * gains[action]
        project(scores, uniform)
        for action in range(len(gains)):
            memory[action] = scores[action]
        if rule & OPTIMISTIC:
            for action in range(len(gains)):
                scores[action] += then * gains[action]
            project(scores, uniform)
    else:
        forecast = 1.0 if rule & OPTIMISTIC else 0.0
        for action in range(len(gains)):
            memory[action] = totals = memory[action] + gains[action]
            scores[action] = then * fma(forecast, gains[action], totals)
            if len(actor.prior):
                scores[action] += actor.prior[state, player, action]
        if rule & EUCLIDEAN:
            project(scores, uniform)
        else:
            _shift_to_zero(scores, uniform)
    for action in range(len(gains)):
        move.logits[player * len(gains) + action] = scores[action]


@inline
def decide(actor: Actor, state: int, move: Move) -> float:
    """Once all players have scored, make their next decisions the policy. Return how far it moved."""
    actions, moved = len(move.scores), 0.0
    for lane in range(0, len(move.logits), LANES):
        store(move.weights, (lane,), exp_negative(load(move.logits, (lane,))))
    for player in range(len(move.actions)):
        if actor.rules[state, player] & EUCLIDEAN:
            for action in range(actions):
                move.scores[action] = move.logits[player * actions + action]
        else:
            mass = move.weights[player * actions]
            for action in range(1, actions):
                mass += move.weights[player * actions + action]
            share = 1 / mass
            for action in range(actions):
                move.scores[action] = share * move.weights[player * actions + action]
        moved += adopt(actor.policy, state, player, move.scores)
    return moved
