"""Seeded random games of any size."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from marl_torch import _checks
from marl_torch.errors import InputError
from marl_torch.games.tabular import TabularGame, require_table_memory, table_players


def random_game(
    states: int = 5,
    players: int = 2,
    actions: int | Sequence[int] = 3,
    discount: float = 0.9,
    seed: int = 0,
    successors: int | None = None,
) -> TabularGame:
    """Payoffs uniform on [0, 1], and transitions from a Dirichlet law with all parameters 1/2.

    Args:
        states: How many states.
        players: How many players.
        actions: One count for all players, or one for each.
        discount: The paper's γ.
        seed: The game's own seed, apart from that of a run.
        successors: At most this many next states in each row, or all if None. One is always the next state in a
            ring, so that the game communicates.
    """
    states = _checks.whole("game.states", states)
    players = table_players("game.players", players)
    given = list(actions) if isinstance(actions, Sequence) and not isinstance(actions, str) else [actions] * players
    counts = [_checks.whole("game.actions", count) for count in given]
    if len(counts) != players:
        raise InputError(f"game.actions lists {len(counts)} counts for {players} players. Give one, or one each.")
    width = states if successors is None else _checks.whole("game.successors", successors)
    require_table_memory(states, counts, width, f"A random game of {states:,} states and {players} players")

    generator = np.random.default_rng(_checks.whole("game.seed", seed, least=0))
    payoffs = generator.random((states, *counts, players))
    chances = generator.dirichlet(np.full(width, 0.5), (states, *counts))
    if successors is None:
        return TabularGame(payoffs, chances, discount)
    rows = states * math.prod(counts)
    targets = generator.integers(states, size=(rows, width))
    targets[:, 0] = (np.arange(rows) // math.prod(counts) + 1) % states
    parts = (chances.ravel(), targets.ravel(), np.arange(rows + 1) * width)
    return TabularGame(payoffs, sparse.csr_array(parts, shape=(rows, states)), discount)
