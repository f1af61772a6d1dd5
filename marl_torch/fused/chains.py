"""Exact Bellman values of a chain whose rows change one at a time.

With M = (I - γP)⁻¹, a change δ of row s of γP gives z = δᵀM and u = M·e_s / (1 - z_s), and then M + u·zᵀ is the new
inverse (Sherman and Morrison). A large M does not fit the fastest cache, so several such updates wait as pairs
(u, z) and are applied in one pass.
"""

from typing import NamedTuple

import numpy as np

from marl_torch.fused.compiler import inline
from marl_torch.fused.lanes import LANES, load, store
from marl_torch.fused.rows import accumulate, dot, eliminate, weighted_sum

_WAITING, _SINCE_SOLVE = 0, 1


class Chain(NamedTuple):
    """One replica's chain and values. Last axes are padded.

    Attributes:
        rows: γP beside the expected payoffs, [state, next state + player].
        values: [player, state].
        inverse: M, and under it the z of each waiting update, [state + delay, state].
        pulls: The u of each waiting update, [delay, state].
        counters: How many updates wait, and how many there were since the last full solve.
    """

    rows: np.ndarray
    values: np.ndarray
    inverse: np.ndarray
    pulls: np.ndarray
    counters: np.ndarray


class ChainWork(NamedTuple):
    """Scratch space.

    Attributes:
        row: A new row of `Chain.rows`.
        change: Its difference from the old row, with room for one weight for each waiting update.
        shifts: [player].
        system: [state, state + player], with one more block of states where the inverse is kept.
    """

    row: np.ndarray
    change: np.ndarray
    shifts: np.ndarray
    system: np.ndarray


@inline
def solve(chain: Chain, work: ChainWork) -> None:
    """Compute the values anew from the rows, and the inverse too if the chain keeps one."""
    size, players, system = len(chain.rows), len(chain.values), work.system
    width = chain.rows.shape[1]
    for state in range(size):
        for lane in range(0, width, LANES):
            store(system, (state, lane), -1.0 * load(chain.rows, (state, lane)))
        for column in range(width, system.shape[1]):
            system[state, column] = 1.0 if column == width + state else 0.0
    for state in range(size):
        system[state, state] += 1.0
    eliminate(system)
    for state in range(size):
        for player in range(players):
            chain.values[player, state] = -system[state, size + player]
        for column in range(width, system.shape[1]):
            chain.inverse[state, column - width] = system[state, column]
    chain.counters[_WAITING] = chain.counters[_SINCE_SOLVE] = 0


@inline
def drifted(chain: Chain) -> bool:
    """Whether a full solve is due. It costs about as much as one update for each state."""
    return bool(chain.counters[_SINCE_SOLVE] >= 1024 + 128 * len(chain.rows))


@inline
def replace_row(chain: Chain, work: ChainWork, state: int) -> None:
    """Make `work.row` the row of one state, and bring the values and the inverse up to date."""
    size, width = len(chain.rows), chain.pulls.shape[1]
    waiting, change = max(chain.counters[_WAITING], 0), work.change
    for column in range(size + len(chain.values)):
        change[column] = work.row[column] - chain.rows[state, column]
        chain.rows[state, column] = work.row[column]
    for player in range(len(chain.values)):
        work.shifts[player] = change[size + player] + dot(change, chain.values[player])
    for update in range(waiting):
        change[size + update] = dot(change, chain.pulls[update])
    for lane in range(0, width, LANES):
        store(chain.inverse, (size + waiting, lane), weighted_sum(chain.inverse, change, size + waiting, lane))

    scale = 1 / (1 - chain.inverse[size + waiting, state])
    for row in range(size):
        chain.pulls[waiting, row] = chain.inverse[row, state]
    for lane in range(0, width, LANES):
        late = weighted_sum(chain.pulls, chain.inverse[size:, state], waiting, lane)
        pull = scale * (load(chain.pulls, (waiting, lane)) + late)
        store(chain.pulls, (waiting, lane), pull)
        for player in range(len(chain.values)):
            accumulate(chain.values, (player, lane), work.shifts[player] * pull)

    chain.counters[_SINCE_SOLVE] += 1
    chain.counters[_WAITING] = waiting + 1
    if waiting + 1 == len(chain.pulls):
        _apply_waiting(chain)


@inline
def _apply_waiting(chain: Chain) -> None:
    size, inverse, pulls = len(chain.rows), chain.inverse, chain.pulls
    for lane in range(0, pulls.shape[1], LANES):
        if len(pulls) == 1:
            z = load(inverse, (size, lane))
            for row in range(size):
                accumulate(inverse, (row, lane), pulls[0, row] * z)
            continue
        for first in range(0, len(pulls), 4):
            z0, z1 = load(inverse, (size + first, lane)), load(inverse, (size + first + 1, lane))
            z2, z3 = load(inverse, (size + first + 2, lane)), load(inverse, (size + first + 3, lane))
            u0, u1, u2, u3 = pulls[first], pulls[first + 1], pulls[first + 2], pulls[first + 3]
            for row in range(size):
                old = load(inverse, (row, lane))
                store(inverse, (row, lane), old + u0[row] * z0 + u1[row] * z1 + u2[row] * z2 + u3[row] * z3)
    chain.counters[_WAITING] = 0
