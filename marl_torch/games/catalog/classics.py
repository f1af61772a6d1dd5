"""Small games from the paper and the literature, whose equilibria are known."""

from collections.abc import Sequence, Sized

import numpy as np
from numpy.typing import ArrayLike

from marl_torch.errors import InputError
from marl_torch.games.strategic_form import payoff_cells
from marl_torch.games.tabular import TabularGame


def investment(discount: float = 0.8) -> TabularGame:
    """The paper's Example 1. The rich state pays 1, investing costs 1/2, and each investor adds 1/3 to its chance."""
    state, first, second = np.indices((2, 2, 2))
    rich = np.where(state == 0, (first + second) / 3, 3 / 4)
    return TabularGame(
        np.stack([state - first / 2, state - second / 2], -1),
        np.stack([1 - rich, rich], -1),
        discount,
        state_names=["poor", "rich"],
        player_names=["north", "south"],
        action_names=[["wait", "invest"]] * 2,
    )


def matrix(
    payoffs: ArrayLike,
    discount: float = 0.9,
    player_names: Sequence[str] | None = None,
    action_names: Sequence[Sequence[str]] | None = None,
) -> TabularGame:
    """A strategic-form game, repeated for ever in one state.

    Args:
        payoffs: [action of player 1, ..., action of player N, player]. Or a pair (A, B) of the row and the column
            player's matrices, or a game of Nashpy or QuantEcon. A shape that fits both layouts is read as the first.
        discount: The paper's γ, below 1. At 0 the game is played once.
        player_names: A label for each player.
        action_names: For each player, a label for each of her actions.
    """
    if (isinstance(discount, Sequence) and not isinstance(discount, str)) or len(getattr(discount, "shape", ())):
        raise InputError("The discount is an array. Give one number, and two payoff matrices as one pair: (A, B).")
    listed = action_names if isinstance(action_names, Sequence) else ()
    table = payoff_cells(payoffs, [len(own) for own in listed if isinstance(own, Sized)])
    return TabularGame(
        table[None],
        np.ones((1, *table.shape[:-1], 1)),
        discount,
        state_names=["stage"],
        player_names=player_names,
        action_names=action_names,
    )


def anti_coordination(discount: float = 0.9) -> TabularGame:
    """The paper's normal-form example: both players earn 1 when their actions differ."""
    return matrix([[[0, 0], [1, 1]], [[1, 1], [0, 0]]], discount, ["row", "column"])


def stag_hunt(discount: float = 0.9) -> TabularGame:
    """A stag hunt with two pure equilibria, and a mixed one that hunts the stag with chance 2/3."""
    row = np.array([[10, 1], [8, 5]])
    return matrix(np.stack([row, row.T], -1), discount, ["row", "column"], [["stag", "hare"]] * 2)


def shapley(discount: float = 0.9) -> TabularGame:
    """Shapley's game, in which best responses cycle around the one equilibrium, uniform play."""
    wins = np.array([[0, 0, 1], [1, 0, 0], [0, 1, 0]])
    return matrix(np.stack([wins, wins.T], -1), discount, ["row", "column"], [["rock", "paper", "scissors"]] * 2)


def nosde(discount: float = 0.75) -> TabularGame:
    """Zinkevich, Greenwald and Littman's turn-based game with no stationary deterministic equilibrium.

    The player on turn keeps the turn or sends it to the other, whose one legal action is to keep still.
    """
    payoffs, transitions = np.zeros((2, 2, 2, 2)), np.zeros((2, 2, 2, 2))
    rows = {(0, 0, 0): ((1, 0), 0), (0, 1, 0): ((0, 3), 1), (1, 0, 0): ((3, 1), 1), (1, 0, 1): ((0, 0), 0)}
    for row, (paid, successor) in rows.items():
        payoffs[row] = paid
        transitions[(*row, successor)] = 1
    return TabularGame(
        payoffs,
        transitions,
        discount,
        legal=[[[1, 1], [1, 0]], [[1, 0], [1, 1]]],
        state_names=["first", "second"],
        player_names=["one", "two"],
        action_names=[["keep", "send"]] * 2,
    )


def big_match(discount: float = 0.9) -> TabularGame:
    """Gillette's zero-sum Big Match. The row player earns 1 on a match, and her top row repeats its payoff for ever.

    The game does not communicate, so continuing play needs restarts.
    """
    row_payoffs = np.stack([np.eye(2), np.ones((2, 2)), np.zeros((2, 2))])
    successors = np.stack([[[1, 2], [0, 0]], np.full((2, 2), 1), np.full((2, 2), 2)])
    return TabularGame(
        np.stack([row_payoffs, -row_payoffs], -1),
        np.eye(3)[successors],
        discount,
        start=[1, 0, 0],
        state_names=["playing", "matched", "missed"],
        player_names=["row", "column"],
        action_names=[["top", "bottom"], ["left", "right"]],
    )
