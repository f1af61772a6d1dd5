"""What kernels ask of a game. Each kind of game implements these for its own named tuples."""

from typing import Any, NamedTuple

import numpy as np

from marl_torch.engines.compiled.kernels.shapes import scratch


@scratch()
class Move(NamedTuple):
    """Scratch space for one stage.

    Attributes:
        actions: [player].
        payoffs: In the game's own units, [player].
        outcome: What the game notes of the joint action, such as its row or its loads.
    """

    actions: np.ndarray
    payoffs: np.ndarray
    outcome: np.ndarray


def resolve(game: Any, state: int, move: Move, chance: float) -> int:
    """Fill in the payoffs and outcome of `move.actions`, and return the next state that `chance` picks, or -1."""
    raise NotImplementedError


def count_play(game: Any, state: int, move: Move, totals: np.ndarray) -> None:
    """Add the law of the resolved move to `totals` [state, law_size]."""
    raise NotImplementedError


def weigh(model: Any, state: int, policies: np.ndarray, work: Any) -> None:
    """Prepare `work` for the functions below, from the profile at one state, [player, action]."""
    raise NotImplementedError


def add_law(model: Any, state: int, work: Any, weight: float, totals: np.ndarray) -> None:
    """Add a multiple of the weighed profile's law to totals[state]."""
    raise NotImplementedError


def add_advantages(model: Any, state: int, work: Any, values: np.ndarray, weight: float, sums: np.ndarray) -> None:
    """Add a multiple of the advantages under `values` [player, state] to sums[state].

    The baseline is the Bellman backup of `values`.
    """
    raise NotImplementedError


def score_actions(model: Any, state: int, work: Any, values: np.ndarray, scores: np.ndarray) -> None:
    """Write the action values under two tables, `values` [state, 2·player], into `scores` [2·player, action]."""
    raise NotImplementedError


def fetch_successors(model: Any, state: int, values: np.ndarray) -> None:
    """Start to fetch the rows of `values` that `score_actions` will read at a state."""
    raise NotImplementedError


def expected_row(model: Any, state: int, work: Any, row: np.ndarray) -> None:
    """Write γ times the chance of each next state, and after those each player's expected payoff."""
    raise NotImplementedError


def add_advantages_then_row(
    model: Any, state: int, work: Any, values: np.ndarray, sums: np.ndarray, after: np.ndarray, row: np.ndarray
) -> None:
    """`add_advantages` of one visit, and then `expected_row` of the profile `after` [player, action]."""
    raise NotImplementedError


def expect(model: Any, state: int) -> None:
    """Start to fetch a state's part of the model, which is needed next."""
    raise NotImplementedError
