"""How long play lasts. At a discount of 1 that takes the place of 1 / (1 - γ), so play must be sure to end."""

import math
from collections.abc import Callable

import numpy as np
from scipy import sparse

from marl_torch._sparse import solve_sparse
from marl_torch.errors import InputError
from marl_torch.games.names import Names

LOWER_THE_DISCOUNT = "Give a discount below 1, or 0 for a one-shot game."
_LONGEST = 1e12
_MOST_NAMED_STATES = 6


def effective_horizon(discount: float, longest_play: float) -> float:
    """The paper's H: 1 / (1 - γ), or at a discount of 1 the longest expected length of play."""
    if discount == 1 and longest_play == math.inf:
        raise InputError("The discount was changed to 1 after the game was built. Build the game with that discount.")
    return 1 / (1 - discount) if discount < 1 else longest_play


def require_ends(matrix: sparse.csr_array, endless: np.ndarray, names: Names, place: Callable[[int], str]) -> None:
    """Refuse a game in which some profile plays for ever, and name a loop.

    Args:
        matrix: The transitions, [row, next state].
        endless: The rows that can be played and have no chance of an end, [state, joint action].
        names: The game's labels.
        place: Puts a row in words.
    """
    trapping = _trapping_rows(matrix, endless)
    if not trapping.any():
        return
    rows = np.arange(len(trapping)) * trapping.shape[1] + trapping.argmax(1)
    state = int(trapping.any(1).argmax())
    path: dict[int, int] = {}
    while state not in path:
        path[state] = len(path)
        state = int(matrix.indices[matrix.indptr[rows[state]]])
    loop = [f'"{names.states[each]}"' for each in list(path)[path[state] :]]
    shown = loop if len(loop) <= _MOST_NAMED_STATES else [*loop[: _MOST_NAMED_STATES - 1], "...", loop[-1]]
    raise InputError(
        f"The discount is 1, so play must be sure to end, but it can loop for ever: {' -> '.join([*shown, loop[0]])}, "
        f"from {place(rows[state])}. Let the game end there. Or give a discount below 1, or 0 for a one-shot game."
    )


def _trapping_rows(matrix: sparse.csr_array, endless: np.ndarray) -> np.ndarray:
    """The largest set of `endless` rows that lead only to states which have such a row, [state, joint action]."""
    trapping = endless.copy()
    rows_into = matrix.T.tocsr()
    counts = trapping.sum(1)
    freed = np.flatnonzero(counts == 0)
    while len(freed):
        rows = np.unique(rows_into[freed].indices)
        rows = rows[trapping.flat[rows]]
        trapping.flat[rows] = False
        states, lost = np.unique(rows // trapping.shape[1], return_counts=True)
        counts[states] -= lost
        freed = states[counts[states] == 0]
    return trapping


def longest_play(matrix: sparse.csr_array, playable: np.ndarray) -> float:
    """The most stages that play is expected to last, over states and profiles, in a game that is sure to end.

    It is the value of the MDP in which one planner picks joint actions and is paid 1 a stage.

    Args:
        matrix: The transitions, [row, next state].
        playable: [state, joint action].
    """
    states, joints = playable.shape
    first_rows = np.arange(states) * joints
    chosen = playable.argmax(1)
    while True:
        lengths = _expected_lengths(matrix[first_rows + chosen])
        ahead = np.where(playable, (matrix @ lengths).reshape(states, joints), -1.0)
        longer = ahead.max(1) > ahead.flat[first_rows + chosen] + 1e-12 * lengths.max()
        if not longer.any():
            return float(lengths.max())
        chosen = np.where(longer, ahead.argmax(1), chosen)


def _expected_lengths(chain: sparse.csr_array) -> np.ndarray:
    size = chain.shape[0]
    try:
        lengths = solve_sparse(chain, np.ones((size, 1)))[:, 0]
    except RuntimeError:  # The system is singular to rounding.
        lengths = np.array([np.inf])
    if not ((lengths > 0) & (lengths < _LONGEST)).all():
        raise InputError(
            f"The discount is 1, and play can be expected to last over {_LONGEST:g} stages, which leaves its values no "
            f"digits. {LOWER_THE_DISCOUNT}"
        )
    return lengths
