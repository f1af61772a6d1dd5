"""Checks of the arrays that make a game. Each error names the place in the game's own words."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from torch import Tensor

from marl_torch._memory import require_memory
from marl_torch.errors import InputError
from marl_torch.games.names import Names

# Wide enough for rows that were computed in float32.
SUM_TOLERANCE = 1e-5
# Rows that are closer to 1 than this stay as they are, so a saved game reads back bit for bit.
_ROUNDING = 1e-13
_LARGEST_PAYOFF = 1e100
FORBID_BY_LEGAL = (
    "Minus infinity cannot forbid an action. Mark it as illegal with legal[state, player, action] = False in a "
    "TabularGame, an AggregativeGame or an .npz file. Elsewhere, leave it out of the state's actions."
)


def real_array(name: str, given: ArrayLike, shape: tuple[int, ...] | None = None, axes: str = "") -> np.ndarray:
    """A float64 copy of an array of real numbers, of the given shape."""
    try:
        array = np.asarray(given.detach().cpu() if isinstance(given, Tensor) else given)
        if array.dtype.kind not in "biufO":
            raise TypeError(f"it holds {array.dtype}")
        require_memory(8 * array.size, f"A copy of {name}", "Use a smaller game, or sparse transitions.")
        array = array.astype(np.float64, order="C")
    except InputError:
        raise
    except (TypeError, ValueError, OverflowError, RuntimeError) as error:
        raise InputError(f"{name} is not a rectangular array of real numbers ({error}).") from None
    if shape is not None and array.shape != shape:
        raise InputError(f"{name} has shape {list(array.shape)}. It must be {axes}, here {list(shape)}.")
    return array


def legal_actions(given: ArrayLike | None, names: Names) -> np.ndarray:
    """The mask of legal actions, [state, player, action]. Padding beyond a player's own actions is never legal."""
    counts = np.array([len(own) for own in names.actions])
    shape = (len(names.states), len(counts), int(counts.max()))
    exists = np.broadcast_to(np.arange(shape[2]) < counts[:, None], shape)
    if given is None:
        return exists.copy()
    mask = real_array("legal", given, shape, "[state, player, action]")
    if not np.isin(mask, (0, 1)).all():
        raise InputError("legal holds values other than true and false (or 1 and 0).")
    legal = (mask == 1) & exists
    for state, player in np.argwhere(~legal.any(-1))[:1]:
        raise InputError(
            f'Player "{names.players[player]}" has no legal action in state "{names.states[state]}". '
            "Mark at least one in legal; a player who has no move there needs one idle action."
        )
    return legal


def start_law(given: ArrayLike | None, names: Names) -> np.ndarray:
    """The start law, uniform unless given."""
    size = len(names.states)
    if given is None:
        return np.full(size, 1 / size)
    start = real_array("start", given, (size,), "[state]")
    for state in np.flatnonzero(~(start >= 0))[:1]:
        raise InputError(f'start is {start[state]:g} at state "{names.states[state]}". Give a chance from 0 to 1.')
    if not abs(start.sum() - 1) <= SUM_TOLERANCE:
        raise InputError(f"start sums to {start.sum():.9g}. Give chances that sum to 1.")
    return start / start.sum() if abs(start.sum() - 1) > _ROUNDING else start


def state_features(given: ArrayLike, names: Names) -> np.ndarray:
    """Finite features, [state, feature]."""
    features = real_array("features", given)
    if features.ndim != 2 or len(features) != len(names.states) or not features.size:
        raise InputError(
            f"features has shape {list(features.shape)}. It must be [state, feature], with {len(names.states)} rows."
        )
    for state in np.flatnonzero(~np.isfinite(features).all(1))[:1]:
        raise InputError(f'The features of state "{names.states[state]}" are not all finite. Give finite numbers.')
    return features


def check_payoffs(payoffs: np.ndarray, names: Names, place: Callable[[int], str]) -> None:
    """Refuse NaN and infinity in payoffs, [row, player]."""
    for (row, player), payoff, fix in unfit_payoffs(payoffs):
        raise InputError(f'The payoff of "{names.players[player]}" is {payoff} in {place(row)}. {fix}')


def unfit_payoffs(payoffs: np.ndarray) -> Iterator[tuple[list[int], float, str]]:
    """The index of each payoff that is not finite or too large, that payoff, and what to do about it."""
    for index in np.argwhere(~(np.abs(payoffs) <= _LARGEST_PAYOFF)):
        payoff = payoffs[tuple(index)]
        fix = FORBID_BY_LEGAL if payoff == -np.inf else f"Give a finite number, at most {_LARGEST_PAYOFF:g} in size."
        yield index.tolist(), payoff, fix


def normalize_rows(
    matrix: sparse.csr_array, termination: np.ndarray, playable: np.ndarray, place: Callable[[int], str]
) -> None:
    """Check that each playable row and its chance of an end form a distribution, and remove their rounding in place."""
    rows = np.repeat(np.arange(len(playable)), np.diff(matrix.indptr))
    for entry in np.flatnonzero(~(matrix.data >= 0))[:1]:
        raise InputError(
            f"transitions holds {matrix.data[entry]:g} in {place(rows[entry])}. "
            "Probabilities must be numbers from 0 to 1, not negative or NaN."
        )
    # 1 - transitions.sum(-1) is the natural way to fill this array, and leaves rounding of either sign.
    termination[np.abs(termination) < _ROUNDING] = 0.0
    for row in np.flatnonzero(~(termination >= 0))[:1]:
        raise InputError(f"termination is {termination[row]:g} in {place(row)}. Give a chance from 0 to 1.")
    totals = np.where(playable, matrix.sum(axis=1) + termination, 1.0)
    for row in np.flatnonzero(~(np.abs(totals - 1) <= SUM_TOLERANCE))[:1]:
        raise InputError(
            f"The transitions from {place(row)} sum to {totals[row]:.9g}. Each row must sum to 1, "
            "together with its chance of an end in termination, if the game can end."
        )
    totals[np.abs(totals - 1) <= _ROUNDING] = 1.0
    matrix.data /= totals[rows]
    termination /= totals
