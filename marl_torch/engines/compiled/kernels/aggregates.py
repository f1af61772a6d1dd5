"""A transition-aggregative game, for the learners and for the referee.

An *outcome* is a shared payoff followed by the chance of each next state. A *block* is the outcomes of all of a
player's actions, one after the other.
"""

from typing import NamedTuple

import numpy as np

from marl_torch.engines.compiled.kernels import games
from marl_torch.engines.compiled.kernels.compiler import implements, inline
from marl_torch.engines.compiled.kernels.games import Move
from marl_torch.engines.compiled.kernels.lanes import LANES, fma, load, maximum, splat, store, total

# The tails of a crowd's law would sink into the subnormals, where arithmetic is many times slower.
_LEAST_CHANCE = 1e-150


class Crowd(NamedTuple):
    """What play needs. `Move.outcome` holds each resource's total load.

    Attributes:
        loads: [action, resource].
        private_payoffs: [state, player, action].
        blocks: Each resource's part of a block, [state, resource, others' load, block].
    """

    loads: np.ndarray
    private_payoffs: np.ndarray
    blocks: np.ndarray


class CrowdModel(NamedTuple):
    """What the referee needs: each block as a constant plus a mix of a few curves, so that only those are averaged.

    Attributes:
        loads: [action, resource].
        private_payoffs: [state, player, action].
        constants: [state, block].
        curves: [state, resource, curve, others' load], padded past the last load by one player's heaviest.
        mixes: [state, resource, curve, block].
        discount: The paper's γ.
    """

    loads: np.ndarray
    private_payoffs: np.ndarray
    constants: np.ndarray
    curves: np.ndarray
    mixes: np.ndarray
    discount: float


class CrowdWork(NamedTuple):
    """Scratch space for one profile at one state. With m the heaviest load:

    Attributes:
        own: The law of each player's load on one resource, [player, m + 1].
        earlier: The law of the load of the players before her, [player, m zeros + load].
        curve: One curve, averaged over the players after her, [load].
        blocks: Each player's mean block, [player, block].
        policies: [player, action].
        q: [action].
    """

    own: np.ndarray
    earlier: np.ndarray
    curve: np.ndarray
    blocks: np.ndarray
    policies: np.ndarray
    q: np.ndarray


@inline
def _others_load(game: Crowd, move: Move, player: int, resource: int) -> np.uint64:
    return np.uint64(move.outcome[resource] - game.loads[np.uint64(move.actions[player]), resource])


@inline
def _realized(game: Crowd, state: int, move: Move, player: int, part: int) -> float:
    """One part of the outcome of the action that a player took."""
    column, value = np.uint64(move.actions[player] * (1 + len(game.blocks)) + part), 0.0
    for resource in range(game.loads.shape[1]):
        value += game.blocks[state, resource, _others_load(game, move, player, resource), column]
    return value


@implements(games.resolve, Crowd)
def _resolve(game: Crowd, state: int, move: Move, chance: float) -> int:
    for resource in range(game.loads.shape[1]):
        carried = 0
        for player in range(len(move.actions)):
            carried += game.loads[np.uint64(move.actions[player]), resource]
        move.outcome[resource] = carried
    for player in range(len(move.actions)):
        private = game.private_payoffs[state, player, np.uint64(move.actions[player])]
        move.payoffs[player] = private + _realized(game, state, move, player, 0)
    running, last_possible = 0.0, 0
    for successor in range(len(game.blocks)):
        share = _realized(game, state, move, 0, 1 + successor)
        running += share
        if running > chance:
            return successor
        last_possible = successor if share > 0 else last_possible
    return last_possible


@implements(games.count_play, Crowd)
def _count_play(game: Crowd, state: int, move: Move, totals: np.ndarray) -> None:
    players, width, law = len(move.actions), game.blocks.shape[3], totals[state]
    for player in range(players):
        for resource in range(game.loads.shape[1]):
            block = game.blocks[state, resource, _others_load(game, move, player, resource)]
            for column in range(width):
                law[np.uint64(player * width + column)] += block[column]
        law[np.uint64(players * width + player)] += move.payoffs[player]
    for successor in range(len(game.blocks)):
        law[players * (width + 1) + successor] += _realized(game, state, move, 0, 1 + successor)


@inline
def _add_up_loads(model: CrowdModel, resource: int, work: CrowdWork) -> None:
    """Fill in `work.own` and `work.earlier`."""
    players, heaviest = len(work.own), work.own.shape[1] - 1
    for player in range(players):
        for units in range(heaviest + 1):
            work.own[player, units] = 0.0
        for action in range(len(model.loads)):
            work.own[player, model.loads[action, resource]] += work.policies[player, action]
    work.earlier[0, heaviest] = 1.0
    for player in range(1, players):
        for lane in range(heaviest, (player + 1) * heaviest + 1, LANES):
            chances = splat(0.0)
            for units in range(heaviest + 1):
                chances = fma(work.own[player - 1, units], load(work.earlier, (player - 1, lane - units)), chances)
            store(work.earlier, (player, lane), maximum(chances, _LEAST_CHANCE))


@inline
def _add_curve(curve: np.ndarray, mix: np.ndarray, work: CrowdWork) -> None:
    """Add `mix` [block] to each player's block, times the mean of `curve` [load] at the others' load."""
    heaviest = work.own.shape[1] - 1
    for lane in range(0, len(curve), LANES):
        store(work.curve, (lane,), load(curve, (lane,)))
    for player in range(len(work.own) - 1, -1, -1):
        means = splat(0.0)
        for lane in range(0, player * heaviest + 1, LANES):
            means = fma(load(work.earlier, (player, heaviest + lane)), load(work.curve, (lane,)), means)
            averaged = splat(0.0)
            for units in range(heaviest + 1):
                averaged = fma(work.own[player, units], load(work.curve, (lane + units,)), averaged)
            store(work.curve, (lane,), averaged)
        mean = total(means)
        for column in range(len(mix)):
            work.blocks[player, column] += mean * mix[column]


@implements(games.weigh, CrowdModel)
def _weigh(model: CrowdModel, state: int, policies: np.ndarray, work: CrowdWork) -> None:
    for player in range(len(policies)):
        for action in range(len(model.loads)):
            work.policies[player, action] = policies[player, action]
        for column in range(work.blocks.shape[1]):
            work.blocks[player, column] = model.constants[state, column]
    for resource in range(model.loads.shape[1]):
        _add_up_loads(model, resource, work)
        for curve in range(model.curves.shape[2]):
            _add_curve(model.curves[state, resource, curve], model.mixes[state, resource, curve], work)


@inline
def _expected(model: CrowdModel, work: CrowdWork, player: int, part: int) -> float:
    """One part of the outcome, averaged over a player's own policy too."""
    mean = 0.0
    for action in range(len(model.loads)):
        mean += work.policies[player, action] * work.blocks[player, action * (1 + len(model.constants)) + part]
    return mean


@inline
def _expected_payoff(model: CrowdModel, state: int, work: CrowdWork, player: int) -> float:
    mean = _expected(model, work, player, 0)
    for action in range(len(model.loads)):
        mean += work.policies[player, action] * model.private_payoffs[state, player, action]
    return mean


@implements(games.add_law, CrowdModel)
def _add_law(model: CrowdModel, state: int, work: CrowdWork, weight: float, totals: np.ndarray) -> None:
    players, width = work.blocks.shape
    for player in range(players):
        for column in range(width):
            totals[state, player * width + column] += weight * work.blocks[player, column]
        totals[state, players * width + player] += weight * _expected_payoff(model, state, work, player)
    for successor in range(len(model.constants)):
        totals[state, players * (width + 1) + successor] += weight * _expected(model, work, 0, 1 + successor)


@inline
def _action_value(
    model: CrowdModel, state: int, work: CrowdWork, player: int, action: int, values: np.ndarray
) -> float:
    """Under her `values` [state]."""
    first, ahead = action * (1 + len(model.constants)), 0.0
    for successor in range(len(model.constants)):
        ahead += work.blocks[player, first + 1 + successor] * values[successor]
    return float(model.private_payoffs[state, player, action] + work.blocks[player, first] + model.discount * ahead)


@implements(games.score_actions, CrowdModel)
def _score_actions(model: CrowdModel, state: int, work: CrowdWork, values: np.ndarray, scores: np.ndarray) -> None:
    for column in range(len(scores)):
        for action in range(len(work.q)):
            scores[column, action] = _action_value(
                model, state, work, column % len(work.blocks), action, values[:, column]
            )


@implements(games.fetch_successors, CrowdModel)
def _fetch_successors(model: CrowdModel, state: int, values: np.ndarray) -> None:
    """Its states are few."""


@implements(games.add_advantages, CrowdModel)
def _add_advantages(
    model: CrowdModel, state: int, work: CrowdWork, values: np.ndarray, weight: float, sums: np.ndarray
) -> None:
    for player in range(len(work.blocks)):
        backup = 0.0
        for action in range(len(work.q)):
            work.q[action] = _action_value(model, state, work, player, action, values[player])
            backup += work.policies[player, action] * work.q[action]
        for action in range(len(work.q)):
            sums[state, player, action] += weight * (work.q[action] - backup)


@implements(games.expected_row, CrowdModel)
def _expected_row(model: CrowdModel, state: int, work: CrowdWork, row: np.ndarray) -> None:
    num_states = len(model.constants)
    for successor in range(num_states):
        row[successor] = model.discount * _expected(model, work, 0, 1 + successor)
    for player in range(len(work.blocks)):
        row[num_states + player] = _expected_payoff(model, state, work, player)


@implements(games.add_advantages_then_row, CrowdModel)
def _add_advantages_then_row(
    model: CrowdModel,
    state: int,
    work: CrowdWork,
    values: np.ndarray,
    sums: np.ndarray,
    after: np.ndarray,
    row: np.ndarray,
) -> None:
    games.add_advantages(model, state, work, values, 1.0, sums)
    games.weigh(model, state, after, work)
    games.expected_row(model, state, work, row)


@implements(games.expect, CrowdModel)
def _expect(model: CrowdModel, state: int) -> None:
    pass
