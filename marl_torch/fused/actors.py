"""The six no-regret rules. `marl_torch.actors.rules` is their readable statement."""

from typing import NamedTuple

import numpy as np

from marl_torch.fused.compiler import inline
from marl_torch.fused.games import Move
from marl_torch.fused.numerics import exp_negative, power

EUCLIDEAN, MIRROR, OPTIMISTIC = 1, 2, 4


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
def softmax(scores: np.ndarray, uniform: np.ndarray) -> None:
    """Replace scores by their softmax over the legal actions."""
    _shift_to_zero(scores, uniform)
    mass = 0.0
    for action in range(len(scores)):
        scores[action] = weight = exp_negative(scores[action])
        mass += weight
    for action in range(len(scores)):
        scores[action] /= mass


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
def decide(actor: Actor, uniform: np.ndarray, state: int, player: int, visits: float, move: Move) -> None:
    """Learn from `move.gains`, and leave the next decision in `move.scores`."""
    gains, scores, memory = move.gains, move.scores, actor.memory[state, player]
    rule, step_size, decay = actor.rules[state, player], actor.step_sizes[state, player], actor.decays[state, player]
    if rule & MIRROR:
        now = step_size * power(actor.powers, decay, visits)
        for action in range(len(gains)):
            scores[action] = memory[action] + now * gains[action]
        project(scores, uniform)
        for action in range(len(gains)):
            memory[action] = scores[action]
        if not rule & OPTIMISTIC:
            return
    then = step_size * power(actor.powers, decay, visits + 1)
    for action in range(len(gains)):
        if rule & MIRROR:
            scores[action] += then * gains[action]
        else:
            memory[action] = totals = memory[action] + gains[action]
            scores[action] = then * (totals + gains[action] if rule & OPTIMISTIC else totals)
    if len(actor.prior) and not rule & MIRROR:
        for action in range(len(gains)):
            scores[action] += actor.prior[state, player, action]
    if rule & EUCLIDEAN:
        project(scores, uniform)
    else:
        softmax(scores, uniform)
