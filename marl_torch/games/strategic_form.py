"""The payoffs of a strategic-form game, in the layouts in which people hold them."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from marl_torch.errors import InputError
from marl_torch.games.validation import real_array


def payoff_cells(given: Any, action_counts: Sequence[int]) -> np.ndarray:
    """Payoffs as [action 1, ..., action N, player], from that layout or from one array for each player.

    Args:
        given: Arrays, or a game of Nashpy or QuantEcon.
        action_counts: How many actions are named for each player. They can settle which layout is meant.
    """
    if hasattr(given, "payoff_profile_array"):  # QuantEcon's NormalFormGame.
        return real_array("payoffs", given.payoff_profile_array)
    if hasattr(given, "payoff_matrices"):  # Nashpy's Game.
        return np.stack([real_array("payoffs", own) for own in given.payoff_matrices], -1)
    if isinstance(given, Sequence) and not isinstance(given, str) and len(given) > 1:
        arrays = [real_array("payoffs", own.payoff_array if hasattr(own, "payoff_array") else own) for own in given]
        # QuantEcon's Player always has her own action first. Of bare arrays, only their shapes can show that.
        if hasattr(given[0], "payoff_array") or len({own.shape for own in arrays}) > 1:
            return _from_own_action_first(arrays)
    table = real_array("payoffs", given)
    players = table.ndim - 1
    in_cells = players > 0 and table.shape[-1] == players
    by_player = players > 1 and table.shape[0] == players
    if in_cells and by_player:
        by_player = _settled_as_by_player(given, table, action_counts)
    elif not in_cells and not by_player:
        raise InputError(
            f"payoffs has shape {list(table.shape)}. It must be [action 1, ..., action N, player], with every "
            "player's payoff in each cell, or a pair (A, B) of the row and the column player's matrices. "
            "A prisoner's dilemma is [[[3,3],[0,5]],[[5,0],[1,1]]], and a zero-sum game is (A, -A)."
        )
    if by_player and players == 2:
        _warn_if_symmetric_was_meant(*table)
    return np.moveaxis(table, 0, -1) if by_player else table


def _from_own_action_first(arrays: list[np.ndarray]) -> np.ndarray:
    """Player i's array has the axes of players i, i + 1, ..., i - 1."""
    players = len(arrays)
    if all(own.ndim == players for own in arrays):
        turned = [own.transpose(np.roll(range(players), player)) for player, own in enumerate(arrays)]
        if len({own.shape for own in turned}) == 1:
            return np.stack(turned, -1)
    shapes = ", ".join(str(list(shape)) for shape in dict.fromkeys(own.shape for own in arrays))
    raise InputError(
        f"payoffs is not a rectangular array: its parts have the shapes {shapes}. Give each player a payoff for "
        "every joint action."
    )


def _settled_as_by_player(given: Any, table: np.ndarray, action_counts: Sequence[int]) -> bool:
    """For a shape that fits both layouts. Cells are the default, with a warning if it looks like a pair (A, B)."""
    shapes = table.shape[:-1], table.shape[1:]
    if shapes[0] != shapes[1] and tuple(action_counts) in shapes:
        return tuple(action_counts) == shapes[1]
    like_a_pair = isinstance(given, tuple) or (isinstance(given, list) and hasattr(given[0], "shape"))
    if like_a_pair and not np.array_equal(table, np.moveaxis(table, 0, -1)):
        warnings.warn(
            f"payoffs has shape {list(table.shape)}, and was read as [action 1, ..., action N, player], not as one "
            "matrix for each player. If it is such a pair (A, B), pass numpy.stack([A, B], axis=-1). "
            "If the reading is right, pass numpy.array(payoffs), which gives no warning.",
            stacklevel=4,
        )
    return False


def _warn_if_symmetric_was_meant(first: np.ndarray, second: np.ndarray) -> None:
    """QuantEcon holds a symmetric game as (A, A), which is a game of common payoffs to Nashpy."""
    if first.shape == first.T.shape and np.array_equal(first, second) and not np.array_equal(first, first.T):
        warnings.warn(
            "payoffs is a pair (A, A), and was read as paying both players the same. For a symmetric game pass "
            "(A, A.T). If the reading is right, pass numpy.stack([A, A], axis=-1), which gives no warning.",
            stacklevel=4,
        )
