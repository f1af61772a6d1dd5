"""The congestion game with a safe and a distancing state, after Leonardos, Overman, Panageas and Piliouras."""

from collections.abc import Sequence

import numpy as np

from marl_torch import _checks
from marl_torch.errors import InputError
from marl_torch.games import validation
from marl_torch.games.tabular import TabularGame, require_table_memory, table_players


def congestion(
    players: int = 8, discount: float = 0.99, *, weights: Sequence[float] = (1, 2, 4, 6), penalty: float = 100.0
) -> TabularGame:
    """Each player picks a facility and earns its weight times its load. Play starts in the safe state.

    The next state is distancing if the largest load exceeds half of the players (from safe) or a quarter of them
    (from distancing).

    Args:
        players: How many players.
        discount: The paper's γ.
        weights: One for each facility.
        penalty: What everyone loses in each round of distancing.
    """
    players = table_players("game.players", players)
    worth = validation.real_array("game.weights", weights)
    if worth.ndim != 1 or not worth.size:
        raise InputError(f"game.weights is {weights!r}. Give a list with a number for each facility.")
    require_table_memory(2, [len(worth)] * players, 2, f"A congestion game of {players} players")
    choices = np.moveaxis(np.indices((len(worth),) * players), 0, -1)
    loads = np.stack([(choices == facility).sum(-1) for facility in range(len(worth))], -1)
    earned = worth[choices] * np.take_along_axis(loads, choices, -1)
    crowded = np.stack([loads.max(-1) > players / 2, loads.max(-1) > players / 4])
    return TabularGame(
        np.stack([earned, earned - _checks.number("game.penalty", penalty)]),
        np.stack([~crowded, crowded], -1),
        discount,
        start=[1, 0],
        state_names=["safe", "distancing"],
        action_names=[[f"facility_{facility}" for facility in range(len(worth))]] * players,
    )
