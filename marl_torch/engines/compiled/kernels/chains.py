"""Exact Bellman values of a chain whose rows change one at a time.

With M = (I - γP)⁻¹, a change δ of row s of γP turns each solution x, a column of M or a player's values, into
x + u·δᵀx, where u = M·e_s / (1 - δᵀM·e_s) (Sherman and Morrison). A small M takes each change at once.

In a large one the changes wait, and only the values and the columns U of the changed states are kept up to date. With
the changes as the rows of D, the true inverse is M + U·(D·M). These two matrix products share one pass over M.
"""

from typing import Any, NamedTuple

import numpy as np

from marl_torch.engines.compiled.kernels.compiler import inline
from marl_torch.engines.compiled.kernels.lanes import LANES, fma, load, prefetch, splat, store
from marl_torch.engines.compiled.kernels.rows import accumulate, add_multiple, column, dot, eliminate, weighted_sum
from marl_torch.engines.compiled.kernels.shapes import scratch

# How many states' changes wait in a large chain. Five sums of lanes and their operands fill sixteen registers.
SLOTS = 5
_WAITING, _SINCE_SOLVE, _FIRST_SLOT = 0, 1, 2
COUNTERS = _FIRST_SLOT + SLOTS


class Chain(NamedTuple):
    """One replica's chain and values. Last axes are padded.

    Attributes:
        rows: γP beside the expected payoffs, [state, next state + player].
        values: Beside them the identity, so that a row times a player's is her backup, [player, state + player].
        inverse: M in panels of columns, [panel, state, lane]; empty if every round takes a full solve.
        changes: D, [slot, state + player]; empty if no changes wait.
        columns: U, [slot, state].
        counters: How many slots are taken, the updates since the last full solve, and each slot's state.
    """

    rows: np.ndarray
    values: np.ndarray
    inverse: np.ndarray
    changes: np.ndarray
    columns: np.ndarray
    counters: np.ndarray


@scratch("row", "change", "pull", "shifts", "overlaps")
class ChainWork(NamedTuple):
    """Scratch space.

    Attributes:
        row: A new row of `Chain.rows`.
        change: Its difference from the old row.
        pull: A column of M, [state].
        shifts: The change times the values, [player].
        overlaps: [slot].
        nonzeros: The entries of each waiting change that are not zero, [state, slot]; empty for a dense game.
        supports: The states that they belong to, [state, slot].
        system: [state, state + player], with one more block of states where the inverse is kept.
    """

    row: np.ndarray
    change: np.ndarray
    pull: np.ndarray
    shifts: np.ndarray
    overlaps: np.ndarray
    nonzeros: np.ndarray
    supports: np.ndarray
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
        for panel in range(len(chain.inverse)):
            store(chain.inverse, (panel, state, 0), load(system, (state, width + panel * LANES)))
    chain.counters[_WAITING] = chain.counters[_SINCE_SOLVE] = 0


@inline
def drifted(chain: Chain) -> bool:
    """Whether a full solve is due. It costs about as much as one update for each state."""
    return bool(chain.counters[_SINCE_SOLVE] >= 1024 + 128 * len(chain.rows))


@inline
def replace_row(chain: Chain, work: ChainWork, state: int) -> None:
    """Make `work.row` the row of one state, and bring the values and the inverse up to date."""
    for lane in range(0, len(work.change), LANES):
        store(work.change, (lane,), load(work.row, (lane,)) - load(chain.rows, (state, lane)))
        store(chain.rows, (state, lane), load(work.row, (lane,)))
    for player in range(len(chain.values)):
        work.shifts[player] = dot(work.change, chain.values[player])
    if len(chain.changes):
        _update_columns(chain, work, _add_to_slot(chain, work, state))
    else:
        _update_inverse(chain, work, state)
    chain.counters[_SINCE_SOLVE] += 1


@inline
def _read_column(chain: Chain, state: int, into: np.ndarray) -> None:
    panel, own = chain.inverse[state // LANES], state % LANES
    whole = len(panel) - len(panel) % LANES
    for lane in range(0, whole, LANES):
        store(into, (lane,), column(panel, lane, LANES, own))
    if whole < len(panel):
        store(into, (whole,), column(panel, whole, len(panel) - whole, own))


@inline
def _update_values(chain: Chain, work: ChainWork, pull: np.ndarray, overlap: float) -> None:
    """Turn `pull` from M·e_s into u, given δᵀM·e_s, and move the values along it."""
    scale = 1 / (1 - overlap)
    for lane in range(0, len(pull), LANES):
        lanes = scale * load(pull, (lane,))
        store(pull, (lane,), lanes)
        for player in range(len(chain.values)):
            accumulate(chain.values, (player, lane), work.shifts[player], lanes)


@inline
def _update_inverse(chain: Chain, work: ChainWork, state: int) -> None:
    """Apply `work.change` to the values and to all of M."""
    size, pull = len(chain.rows), work.pull
    _read_column(chain, state, pull)
    _update_values(chain, work, pull, dot(work.change, pull))
    for panel in range(len(chain.inverse)):
        z = weighted_sum(splat(0.0), chain.inverse[panel], work.change, size, 0)
        for row in range(size):
            accumulate(chain.inverse, (panel, row, 0), pull[row], z)


@inline
def _add_to_slot(chain: Chain, work: ChainWork, state: int) -> int:
    """Add `work.change` to D, and return its slot. A new slot starts from the state's column of the true inverse."""
    waiting = max(chain.counters[_WAITING], 0)
    for slot in range(waiting):
        if chain.counters[_FIRST_SLOT + slot] == state:
            add_multiple(chain.changes[slot], 1.0, work.change)
            return slot
    if waiting == SLOTS:
        _apply_waiting(chain, work)
        waiting = 0
    own = chain.columns[waiting]
    _read_column(chain, state, own)
    for slot in range(waiting):
        work.overlaps[slot] = dot(chain.changes[slot], own)
    for slot in range(waiting):
        add_multiple(own, work.overlaps[slot], chain.columns[slot])
    for lane in range(0, len(work.change), LANES):
        store(chain.changes, (waiting, lane), load(work.change, (lane,)))
    chain.counters[_FIRST_SLOT + waiting] = state
    chain.counters[_WAITING] = waiting + 1
    return int(waiting)


@inline
def _update_columns(chain: Chain, work: ChainWork, own: int) -> None:
    """Apply `work.change` to the values and to U. The new column of the changed state is u itself."""
    waiting, pull = chain.counters[_WAITING], chain.columns[own]
    for slot in range(waiting):
        work.overlaps[slot] = dot(work.change, chain.columns[slot])
    _update_values(chain, work, pull, work.overlaps[own])
    for slot in range(waiting):
        if slot != own:
            add_multiple(chain.columns[slot], work.overlaps[slot], pull)


@inline
def _apply_waiting(chain: Chain, work: ChainWork) -> None:
    """M += U·(D·M), a panel at a time, whose part of D·M never leaves the registers."""
    size, columns = len(chain.rows), chain.columns
    longest = _list_nonzeros(chain.changes, work) if len(work.nonzeros) else size
    for index in range(len(chain.inverse)):
        panel = chain.inverse[index]
        z = _sparse_product(work, panel, longest) if 2 * longest < size else _dense_product(chain.changes, panel)
        for row in range(size):
            if len(work.nonzeros):  # A sparse product jumps about in its panel, which the processor cannot foresee.
                prefetch(chain.inverse, (index + 1, row, 0))
            lanes = load(panel, (row, 0))
            lanes = fma(columns[1, row], z[1], fma(columns[0, row], z[0], lanes))
            lanes = fma(columns[3, row], z[3], fma(columns[2, row], z[2], lanes))
            store(panel, (row, 0), fma(columns[4, row], z[4], lanes))


@inline
def _list_nonzeros(changes: np.ndarray, work: ChainWork) -> int:
    """Fill in `work.nonzeros` and `work.supports`, with zeros after each list, and return the longest one's length."""
    size, longest = len(work.nonzeros), 0
    for slot in range(SLOTS):
        count = 0
        for state in range(size):
            work.nonzeros[state, slot] = 0.0
            work.nonzeros[np.uint64(count), slot] = changes[slot, state]
            work.supports[np.uint64(count), slot] = state
            count += changes[slot, state] != 0
        longest = max(longest, count)
    return longest


@inline
def _dense_product(changes: np.ndarray, panel: np.ndarray) -> tuple[Any, ...]:
    z0 = z1 = z2 = z3 = z4 = splat(0.0)
    for row in range(len(panel)):
        lanes = load(panel, (row, 0))
        z0 = fma(changes[0, row], lanes, z0)
        z1 = fma(changes[1, row], lanes, z1)
        z2 = fma(changes[2, row], lanes, z2)
        z3 = fma(changes[3, row], lanes, z3)
        z4 = fma(changes[4, row], lanes, z4)
    return z0, z1, z2, z3, z4


@inline
def _sparse_product(work: ChainWork, panel: np.ndarray, longest: int) -> tuple[Any, ...]:
    z0 = z1 = z2 = z3 = z4 = splat(0.0)
    for entry in range(longest):
        weights, rows = work.nonzeros[entry], work.supports[entry]
        z0 = fma(weights[0], load(panel, (rows[0], 0)), z0)
        z1 = fma(weights[1], load(panel, (rows[1], 0)), z1)
        z2 = fma(weights[2], load(panel, (rows[2], 0)), z2)
        z3 = fma(weights[3], load(panel, (rows[3], 0)), z3)
        z4 = fma(weights[4], load(panel, (rows[4], 0)), z4)
    return z0, z1, z2, z3, z4
