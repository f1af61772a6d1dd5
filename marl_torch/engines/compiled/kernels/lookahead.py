"""Asking for a state's rows as soon as it is known to come next. This changes the speed, and no result.

In a game that outgrows the caches, a step would otherwise wait for memory once for each table that it reads.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.core import cgutils

from marl_torch.engines.compiled.kernels.compiler import inline, intrinsic
from marl_torch.engines.compiled.kernels.lanes import emit_prefetch
from marl_torch.engines.compiled.kernels.tables import Table, TableModel

# In bytes. A step reads little of a longer row, and tables that are smaller in all stay in the caches.
_LINE, _LONGEST_ROW, _CACHED = 64, 384, 2**22


class Lookahead(NamedTuple):
    """Where the rows lie.

    Attributes:
        tables: Each table's address and the bytes of a state's row, [table, 2].
        lists: The addresses of the arrays with a number for each of the game's entries, [list].
        firsts: Each state's first entry, [state + 1].
    """

    tables: np.ndarray
    lists: np.ndarray
    firsts: np.ndarray


def lookahead_for(game: Any, arrays: Sequence[np.ndarray], states: int) -> Lookahead:
    """For a game as play or the referee needs it, and those of a replica's arrays whose first axis is the state."""
    lists: list[np.ndarray] = []
    firsts = np.zeros(0, np.int32)
    if isinstance(game, Table):
        arrays = [*arrays, game.payoffs, game.sure_successors]
        if len(game.offsets) and not len(game.sure_successors) and game.successors.nbytes <= _LONGEST_ROW * states:
            arrays.append(game.offsets[:-1].reshape(states, -1))
            lists = [game.cumulative, game.successors]
            firsts = game.offsets[:: game.payoffs.shape[1]].astype(np.int32)
    if isinstance(game, TableModel) and not len(game.by_joint):
        arrays = [*arrays, game.payoffs, game.offsets[:-1].reshape(states, -1)]
        lists = [game.chances, game.successors]
        firsts = game.offsets[:: game.digits.shape[1]].astype(np.int32)
    tables = [array for array in arrays if array.shape[:1] == (states,) and 0 < array.strides[0] <= _LONGEST_ROW]
    if sum(array.nbytes for array in (*tables, *lists)) < _CACHED:
        tables = lists = []
    rows = np.array([(table.ctypes.data, table.strides[0]) for table in tables], np.int64).reshape(-1, 2)
    return Lookahead(rows, np.array([array.ctypes.data for array in lists], np.int64), firsts)


@inline
def fetch_state(ahead: Lookahead, state: int) -> None:
    for table in range(len(ahead.tables)):
        size = ahead.tables[table, 1]
        _fetch_bytes(ahead.tables[table, 0] + state * size, size)
    for address in ahead.lists:
        first = ahead.firsts[np.uint64(state)]
        _fetch_bytes(address + 8 * first, min(8 * (ahead.firsts[np.uint64(state + 1)] - first), _LONGEST_ROW))


@inline
def _fetch_bytes(address: int, size: int) -> None:
    for offset in range(0, size - 1, _LINE):
        _fetch(address + offset)
    _fetch(address + size - 1)


@intrinsic
def _fetch(typing_context: Any, address: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        emit_prefetch(builder, builder.inttoptr(arguments[0], cgutils.voidptr_t))

    return types.none(types.int64), emit
