"""Exact Bellman values of a chain whose rows change one at a time.

With M = (I - γP)⁻¹, a change δ of row s of γP gives z = δᵀM and u = M·e_s / (1 - z_s), and then M + u·zᵀ is the new
inverse (Sherman and Morrison). A large M does not fit the fastest cache, so several such updates wait as pairs
(u, z) and are applied in one pass.
"""

from typing import Any, NamedTuple

import numpy as np

from marl_torch.engines.compiled.kernels.compiler import inline
from marl_torch.engines.compiled.kernels.lanes import LANES, fma, load, splat, store
from marl_torch.engines.compiled.kernels.rows import accumulate, column, dot, eliminate, weighted_sum
from marl_torch.engines.compiled.kernels.shapes import scratch

# How many updates wait: one for an inverse that fits the fastest cache, else eight.
DELAYS = (1, 8)
_WAITING, _SINCE_SOLVE = 0, 1


class Chain(NamedTuple):
    """One replica's chain and values. Last axes are padded.

    Attributes:
        rows: γP beside the expected payoffs, [state, next state + player].
        values: Beside them the identity, so that a row times a player's is her backup, [player, state + player].
        inverse: M, and under it the z of each waiting update, [state + delay, state].
        pulls: The u of each waiting update, [delay, state].
        counters: How many updates wait, and how many there were since the last full solve.
    """

    rows: np.ndarray
    values: np.ndarray
    inverse: np.ndarray
    pulls: np.ndarray
    counters: np.ndarray


@scratch("row", "change", "overlaps", "shifts")
class ChainWork(NamedTuple):
    """Scratch space.

    Attributes:
        row: A new row of `Chain.rows`.
        change: Its difference from the old row.
        overlaps: The change times each waiting u, [delay].
        shifts: [player].
        system: [state, state + player], with one more block of states where the inverse is kept.
    """

    row: np.ndarray
    change: np.ndarray
    overlaps: np.ndarray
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
        for entry in range(width, system.shape[1]):
            system[state, entry] = 1.0 if entry == width + state else 0.0
    for state in range(size):
        system[state, state] += 1.0
    eliminate(system)
    for state in range(size):
        for player in range(players):
            chain.values[player, state] = -system[state, size + player]
        for entry in range(width, system.shape[1]):
            chain.inverse[state, entry - width] = system[state, entry]
    chain.counters[_WAITING] = chain.counters[_SINCE_SOLVE] = 0


@inline
def drifted(chain: Chain) -> bool:
    """Whether a full solve is due. It costs about as much as one update for each state."""
    return bool(chain.counters[_SINCE_SOLVE] >= 1024 + 128 * len(chain.rows))


@inline
def replace_row(chain: Chain, work: ChainWork, state: int) -> None:
    """Make `work.row` the row of one state, and bring the values and the inverse up to date."""
    size, width, change = len(chain.rows), chain.pulls.shape[1], work.change
    waiting = max(chain.counters[_WAITING], 0) if len(chain.pulls) > 1 else 0
    for lane in range(0, len(change), LANES):
        store(change, (lane,), load(work.row, (lane,)) - load(chain.rows, (state, lane)))
        store(chain.rows, (state, lane), load(work.row, (lane,)))
    for player in range(len(chain.values)):
        work.shifts[player] = dot(change, chain.values[player])
    for update in range(waiting):
        work.overlaps[update] = dot(change, chain.pulls[update])
    late = chain.inverse[size:]
    for lane in range(0, width, LANES):
        z = weighted_sum(splat(0.0), chain.inverse, change, size, lane)
        store(late, (waiting, lane), weighted_sum(z, late, work.overlaps, waiting, lane))

    scale = 1 / (1 - late[waiting, state])
    for lane in range(0, width, LANES):
        applied = column(chain.inverse, lane, size, state)
        pull = scale * weighted_sum(applied, chain.pulls, late[:, state], waiting, lane)
        store(chain.pulls, (waiting, lane), pull)
        for player in range(len(chain.values)):
            accumulate(chain.values, (player, lane), work.shifts[player], pull)

    chain.counters[_SINCE_SOLVE] += 1
    chain.counters[_WAITING] = waiting + 1
    if waiting + 1 == len(chain.pulls):
        _apply_waiting(chain)


@inline
def _four_rows(matrix: np.ndarray, row: int, lane: int) -> tuple[Any, ...]:
    first, second = load(matrix, (row, lane)), load(matrix, (row + 1, lane))
    return first, second, load(matrix, (row + 2, lane)), load(matrix, (row + 3, lane))


@inline
def _add_four(lanes: Any, pulls: np.ndarray, first: int, row: int, z: tuple[Any, ...]) -> Any:
    lanes = fma(pulls[first + 1, row], z[1], fma(pulls[first, row], z[0], lanes))
    return fma(pulls[first + 3, row], z[3], fma(pulls[first + 2, row], z[2], lanes))


@inline
def _apply_waiting(chain: Chain) -> None:
    size, inverse, pulls = len(chain.rows), chain.inverse, chain.pulls
    late = inverse[size:]
    for lane in range(0, pulls.shape[1], LANES):
        if len(pulls) == 1:
            z = load(late, (0, lane))
            for row in range(size):
                accumulate(inverse, (row, lane), pulls[0, row], z)
            continue
        early_z, later_z = _four_rows(late, 0, lane), _four_rows(late, 4, lane)
        for row in range(size):
            early = _add_four(load(inverse, (row, lane)), pulls, 0, row, early_z)
            store(inverse, (row, lane), _add_four(early, pulls, 4, row, later_z))
    chain.counters[_WAITING] = 0
