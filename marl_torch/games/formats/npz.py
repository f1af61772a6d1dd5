"""Games as NumPy `.npz` files."""

import difflib
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from marl_torch._arrays import read_arrays, write_arrays
from marl_torch.errors import InputError
from marl_torch.games import validation
from marl_torch.games.markets.arrays import MARKET_KEYS, market_arrays, read_market
from marl_torch.games.markets.game import PricingGame, attach_market
from marl_torch.games.policies import name_arrays
from marl_torch.games.tabular import TabularGame

FORMAT = 1
_OPTIONAL = ("start", "legal", "termination", "features")
_SPARSE = ("transition_probabilities", "transition_successors", "transition_offsets")
_NAMES = ("state_names", "player_names", "action_names")
_KEYS = ("format", "payoffs", "transitions", "discount", *_OPTIONAL, *_SPARSE, *_NAMES, *MARKET_KEYS)
_LARGEST_DENSE = 2 * 10**7


def read_npz(path: Path, discount: float | None = None) -> TabularGame:
    """The game in an `.npz` file; `discount` sets or overrides the file's."""
    arrays = read_arrays(path)
    try:
        game = _game(arrays, discount)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    for key in sorted(arrays.keys() - set(_KEYS)):
        hint = "".join(f' Did you mean "{close}"?' for close in difflib.get_close_matches(key, _KEYS, 1))
        warnings.warn(f'{path} holds "{key}", which is no part of a game and was left unread.{hint}', stacklevel=2)
    return game


def write_npz(game: TabularGame, path: Path, largest_dense: int = _LARGEST_DENSE) -> None:
    """Write a game. The transitions are dense unless that would be large and mostly zeros."""
    arrays: dict[str, Any] = {
        "format": FORMAT,
        "payoffs": game.payoffs.cpu(),
        "discount": game.discount,
        **name_arrays(game),
    }
    arrays |= {key: getattr(game, key).cpu() for key in _OPTIONAL if getattr(game, key) is not None}
    if isinstance(game, PricingGame) and game.market is not None:
        arrays |= market_arrays(game.market)
    matrix = game.transition_matrix()
    if matrix.shape[0] * matrix.shape[1] <= max(largest_dense, 2 * matrix.nnz):
        arrays["transitions"] = game.transitions.cpu()
    else:
        arrays |= dict(zip(_SPARSE, (matrix.data, matrix.indices, matrix.indptr), strict=True))
    write_arrays(path, arrays)


def _game(arrays: dict[str, np.ndarray], discount: float | None) -> TabularGame:
    if "format" in arrays and arrays["format"].tolist() != FORMAT:
        raise InputError(f"Its format is {arrays['format']}, and this version reads {FORMAT}. Upgrade marl-torch.")
    is_sparse = all(key in arrays for key in _SPARSE)
    for key in ("payoffs",) if is_sparse else ("payoffs", "transitions"):
        if key not in arrays:
            raise InputError(
                f'There is no array named "{key}", only: {", ".join(arrays) or "none"}. '
                "Save the game with numpy.savez(path, payoffs=..., transitions=..., discount=...)."
            )
    payoffs = arrays["payoffs"]
    options: dict[str, Any] = {key: arrays[key] for key in _OPTIONAL if key in arrays}
    options |= {key: _text(key, arrays[key], 2 if key == "action_names" else 1) for key in _NAMES if key in arrays}
    if "action_names" in options and len(options["action_names"]) == payoffs.ndim - 2:
        rows = zip(options["action_names"], payoffs.shape[1:-1], strict=True)
        options["action_names"] = [own if any(own[count:]) else own[:count] for own, count in rows]
    transitions = _sparse_transitions(arrays) if is_sparse else arrays["transitions"]
    discount = _discount(arrays) if discount is None else discount
    if arrays.keys().isdisjoint(MARKET_KEYS):
        return TabularGame(payoffs, transitions, discount, **options)
    game = PricingGame(payoffs, transitions, discount, **options)
    attach_market(game, read_market(arrays, game))
    return game


def _discount(arrays: dict[str, np.ndarray]) -> float:
    if "discount" not in arrays:
        raise InputError('There is no array named "discount". Add one, or give game.discount.')
    discounts = np.unique(validation.real_array("discount", arrays["discount"]))
    if len(discounts) != 1:
        raise InputError(f"discount holds {discounts.tolist()}. The model has one discount, shared by all players.")
    return float(discounts[0])


def _text(key: str, array: np.ndarray, axes: int) -> list[Any]:
    if array.ndim != axes or array.dtype.kind not in "USiuf":
        raise InputError(f"{key} holds {array.dtype} in shape {list(array.shape)}. It must be text with {axes} axes.")
    labels = np.char.decode(array, "utf-8", "replace") if array.dtype.kind == "S" else array.astype(str)
    return list(labels.tolist())


def _sparse_transitions(arrays: dict[str, np.ndarray]) -> sparse.csr_array:
    chances, successors, offsets = (arrays[key] for key in _SPARSE)
    chances = validation.real_array(_SPARSE[0], chances)
    try:
        if successors.dtype.kind not in "iu" or offsets.dtype.kind not in "iu":
            raise ValueError("successors and offsets must be integers")
        matrix = sparse.csr_array((chances, successors, offsets), shape=(len(offsets) - 1, len(arrays["payoffs"])))
        matrix.check_format(full_check=True)
    except (ValueError, TypeError) as error:
        raise InputError(f"{', '.join(_SPARSE)} do not form a CSR matrix ({error}).") from None
    return matrix
