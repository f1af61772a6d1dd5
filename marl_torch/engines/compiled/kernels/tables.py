"""A game in a table, for the learners and for the referee."""

from typing import Any, NamedTuple

import numpy as np

from marl_torch.engines.compiled.kernels import games
from marl_torch.engines.compiled.kernels.compiler import implements, inline
from marl_torch.engines.compiled.kernels.games import Move
from marl_torch.engines.compiled.kernels.lanes import LANES, fma, load, prefetch, splat, store, total
from marl_torch.engines.compiled.kernels.rows import accumulate, dot, weighted_sum
from marl_torch.engines.compiled.kernels.shapes import scratch


class Table(NamedTuple):
    """What play needs. A row is a state and a joint action.

    Attributes:
        payoffs: [state, joint action, player], or one block [1, joint action, player] that all states share.
        strides: What one step of each player's action adds to the joint action, [player].
        offsets: Where each row's entries start, [row + 1]; empty if every row lists every state, and none ends.
        cumulative: Each row's running chances, [entry].
        successors: [entry].
        sure_successors: If no move is left to chance, the next state or -1, [state or 1, joint action]; else empty.
        states: How many there are.
    """

    payoffs: np.ndarray
    strides: np.ndarray
    offsets: np.ndarray
    cumulative: np.ndarray
    successors: np.ndarray
    sure_successors: np.ndarray
    states: int


class TableModel(NamedTuple):
    """What the referee needs, with joint actions along the lanes.

    Attributes:
        payoffs: [state, player, joint action].
        picks: 1 where a joint action holds a player's action, [player, action, joint action].
        digits: Each player's action in a joint action, [player, joint action].
        by_joint: γP beside the payoffs, [state, joint action, next state + player]; empty for a sparse game.
        by_successor: γP, [state, next state, joint action]; empty unless the states are few.
        offsets: Where each row's entries start, [row + 1].
        chances: γ times each entry's chance, [entry].
        successors: [entry].
    """

    payoffs: np.ndarray
    picks: np.ndarray
    digits: np.ndarray
    by_joint: np.ndarray
    by_successor: np.ndarray
    offsets: np.ndarray
    chances: np.ndarray
    successors: np.ndarray


@scratch()
class TableWork(NamedTuple):
    """Scratch space for one profile at one state.

    Attributes:
        own: The chance of each player's part of a joint action, [player, joint action].
        others: The chance of the others' part, [player, joint action].
        joint: The chance of the whole, [joint action].
        later: The same under the profile that comes next, [joint action].
        q: [player, joint action].
        ahead: What follows one joint action is worth so much by two tables, [2·player].
    """

    own: np.ndarray
    others: np.ndarray
    joint: np.ndarray
    later: np.ndarray
    q: np.ndarray
    ahead: np.ndarray


@inline
def first_above(cumulative: np.ndarray, first: int, stop: int, chance: float) -> int:
    """The first entry in [first, stop) above `chance`, or `stop`. Branches on random data would be mispredicted."""
    size = stop - first
    while size > 6:
        # Three probes wait for memory together, where two halvings would wait in turn.
        quarter, passed = size >> 2, 0
        for probe in range(1, 4):
            passed += cumulative[np.uint64(first + probe * quarter - 1)] <= chance
        first += passed * quarter
        size -= 3 * quarter
    passed = 0
    for entry in range(first, first + size):
        passed += cumulative[np.uint64(entry)] <= chance
    return first + passed


@inline
def _block(table: np.ndarray, state: int) -> int:
    return state if len(table) > 1 else 0


@implements(games.resolve, Table)
def _resolve(game: Table, state: int, move: Move, chance: float) -> int:
    joint = 0
    for player in range(len(move.actions)):
        joint += move.actions[player] * game.strides[player]
    move.outcome[0] = joint
    for player in range(len(move.actions)):
        move.payoffs[player] = game.payoffs[_block(game.payoffs, state), np.uint64(joint), player]
    if len(game.sure_successors):
        return int(game.sure_successors[_block(game.sure_successors, state), np.uint64(joint)])
    num_states, row = game.states, state * game.payoffs.shape[1] + joint
    if not len(game.offsets):
        return first_above(game.cumulative, row * num_states, (row + 1) * num_states - 1, chance) - row * num_states
    stop = game.offsets[np.uint64(row + 1)]
    entry = first_above(game.cumulative, game.offsets[np.uint64(row)], stop, chance)
    return -1 if entry == stop else int(game.successors[np.uint64(entry)])


@implements(games.count_play, Table)
def _count_play(game: Table, state: int, move: Move, totals: np.ndarray) -> None:
    totals[state, np.uint64(move.outcome[0])] += 1


@inline
def _own_chances(model: TableModel, policies: np.ndarray, player: int, lane: int) -> Any:
    own = policies[player, 0] * load(model.picks, (player, 0, lane))
    for action in range(1, policies.shape[1]):
        own = fma(policies[player, action], load(model.picks, (player, action, lane)), own)
    return own


@implements(games.weigh, TableModel)
def _weigh(model: TableModel, state: int, policies: np.ndarray, work: TableWork) -> None:
    players = len(policies)
    for lane in range(0, len(work.joint), LANES):
        before = splat(1.0)
        for player in range(players):
            own = _own_chances(model, policies, player, lane)
            store(work.own, (player, lane), own)
            store(work.others, (player, lane), before)
            before = before * own
        store(work.joint, (lane,), before)
        after = splat(1.0)
        for player in range(players - 1, 0, -1):
            after = after * load(work.own, (player, lane))
            store(work.others, (player - 1, lane), load(work.others, (player - 1, lane)) * after)


@implements(games.add_law, TableModel)
def _add_law(model: TableModel, state: int, work: TableWork, weight: float, totals: np.ndarray) -> None:
    for lane in range(0, len(work.joint), LANES):
        accumulate(totals, (state, lane), weight, load(work.joint, (lane,)))


@inline
def joint_values(model: TableModel, state: int, values: np.ndarray, q: np.ndarray) -> None:
    """Write u + γ·P·V at one state into `q` [player, joint action], from `values` [player, state]."""
    joints = model.by_joint.shape[1]
    if len(model.by_successor):
        table = model.by_successor[state]
        for lane in range(0, q.shape[1], LANES):
            for player in range(len(q)):
                payoffs = load(model.payoffs, (state, player, lane))
                store(q, (player, lane), weighted_sum(payoffs, table, values[player], len(table), lane))
        return
    for player in range(len(q)):
        if len(model.by_joint):
            for joint in range(joints):
                q[player, joint] = dot(model.by_joint[state, joint], values[player])
        else:
            for joint in range(joints):
                row, value = state * joints + joint, model.payoffs[state, player, joint]
                for entry in range(model.offsets[row], model.offsets[row + 1]):
                    successor = np.uint64(model.successors[np.uint64(entry)])
                    value = fma(model.chances[np.uint64(entry)], values[player, successor], value)
                q[player, joint] = value


@inline
def add_gains(work: TableWork, q: np.ndarray, weight: float, sums: np.ndarray) -> None:
    """Add each joint action's share of the gain over the mean of `q`. Summed by own action, that is a regret."""
    for player in range(len(q)):
        backup = dot(work.joint, q[player])
        for lane in range(0, q.shape[1], LANES):
            share = weight * load(work.others, (player, lane))
            accumulate(sums, (player, lane), share, load(q, (player, lane)) - backup)


@implements(games.add_advantages, TableModel)
def _add_advantages(
    model: TableModel, state: int, work: TableWork, values: np.ndarray, weight: float, sums: np.ndarray
) -> None:
    joint_values(model, state, values, work.q)
    add_gains(work, work.q, weight, sums[state])


@implements(games.score_actions, TableModel)
def _score_actions(model: TableModel, state: int, work: TableWork, values: np.ndarray, scores: np.ndarray) -> None:
    players, joints = model.digits.shape
    for column in range(len(scores)):
        for action in range(scores.shape[1]):
            scores[column, action] = 0.0
    for joint in range(joints):
        row = state * joints + joint
        for lane in range(0, len(work.ahead), LANES):
            ahead = splat(0.0)
            for entry in range(model.offsets[row], model.offsets[row + 1]):
                successor = np.uint64(model.successors[np.uint64(entry)])
                ahead = fma(model.chances[np.uint64(entry)], load(values, (successor, lane)), ahead)
            store(work.ahead, (lane,), ahead)
        for player in range(players):
            own = np.uint64(model.digits[player, joint])
            payoff = model.payoffs[state, player, joint]
            scores[player, own] += work.others[player, joint] * (payoff + work.ahead[player])
            scores[players + player, own] += work.others[player, joint] * (payoff + work.ahead[players + player])


@implements(games.fetch_successors, TableModel)
def _fetch_successors(model: TableModel, state: int, values: np.ndarray) -> None:
    joints = model.digits.shape[1]
    for entry in range(model.offsets[state * joints], model.offsets[(state + 1) * joints]):
        prefetch(values, (np.uint64(model.successors[np.uint64(entry)]), 0))


@inline
def _mean_row(model: TableModel, state: int, chances: np.ndarray, row: np.ndarray) -> None:
    (num_states, players, _), joints = model.payoffs.shape, model.by_joint.shape[1]
    if len(model.by_joint):
        for lane in range(0, len(row), LANES):
            store(row, (lane,), weighted_sum(splat(0.0), model.by_joint[state], chances, joints, lane))
        return
    for lane in range(0, len(row), LANES):
        store(row, (lane,), splat(0.0))
    for joint in range(joints):
        for entry in range(model.offsets[state * joints + joint], model.offsets[state * joints + joint + 1]):
            row[model.successors[entry]] += chances[joint] * model.chances[entry]
    for player in range(players):
        row[num_states + player] = dot(chances, model.payoffs[state, player])


@implements(games.expected_row, TableModel)
def _expected_row(model: TableModel, state: int, work: TableWork, row: np.ndarray) -> None:
    _mean_row(model, state, work.joint, row)


@implements(games.add_advantages_then_row, TableModel)
def _add_advantages_then_row(
    model: TableModel,
    state: int,
    work: TableWork,
    values: np.ndarray,
    sums: np.ndarray,
    after: np.ndarray,
    row: np.ndarray,
) -> None:
    for lane in range(0, len(work.later), LANES):
        chances = _own_chances(model, after, 0, lane)
        for player in range(1, len(after)):
            chances = chances * _own_chances(model, after, player, lane)
        store(work.later, (lane,), chances)
    if _is_streamed(model):
        _read_once(model.by_joint[state], values, work, row)
    else:
        _mean_row(model, state, work.later, row)
        joint_values(model, state, values, work.q)
    add_gains(work, work.q, 1.0, sums[state])


@inline
def _is_streamed(model: TableModel) -> bool:
    """Whether the model is dense and too large for the fast caches."""
    return len(model.by_joint) > 0 and len(model.by_successor) == 0


@inline
def _read_once(table: np.ndarray, values: np.ndarray, work: TableWork, row: np.ndarray) -> None:
    """`joint_values` and the mean row under `work.later`, in tiles of two joint actions by two players."""
    last, partner = len(table) - 1, min(1, len(values) - 1)
    for lane in range(0, len(row), LANES):
        store(row, (lane,), splat(0.0))
    for joint in range(0, len(table), 2):
        pair = min(joint + 1, last)
        q00 = q01 = q10 = q11 = splat(0.0)
        for lane in range(0, len(row), LANES):
            prefetch(table, (joint + 2, lane))
            prefetch(table, (joint + 3, lane))
            first, second = load(table, (joint, lane)), load(table, (pair, lane))
            own, other = load(values, (0, lane)), load(values, (partner, lane))
            q00, q01 = fma(own, first, q00), fma(own, second, q01)
            q10, q11 = fma(other, first, q10), fma(other, second, q11)
            store(row, (lane,), fma(work.later[joint + 1], second, fma(work.later[joint], first, load(row, (lane,)))))
        work.q[0, joint], work.q[0, pair] = total(q00), total(q01)
        work.q[partner, joint], work.q[partner, pair] = total(q10), total(q11)
        for player in range(2, len(values)):
            work.q[player, joint] = dot(table[joint], values[player])
            work.q[player, pair] = dot(table[pair], values[player])


@implements(games.expect, TableModel)
def _expect(model: TableModel, state: int) -> None:
    if _is_streamed(model):
        for lane in range(0, 2 * model.by_joint.shape[2], LANES):
            prefetch(model.by_joint, (state, 0, lane))
