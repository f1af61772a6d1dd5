"""Zero-sum soccer on a grid of any size, after Littman."""

import numpy as np
from scipy import sparse

from marl_torch import _checks
from marl_torch.games.tabular import TabularGame, require_table_memory

_MOVES = {"up": (-1, 0), "down": (1, 0), "left": (0, -1), "right": (0, 1), "stand": (0, 0)}


def soccer(rows: int = 4, columns: int = 5, discount: float = 0.9) -> TabularGame:
    """West attacks the goal on the right, and east that on the left. A goal pays 1 and -1, and ends the game.

    The two moves are made in random order. A move into the other player fails, and leaves the ball with the player
    who stood there. The goals span the middle two rows, or the middle one if `rows` is odd. A coin gives the ball at
    the start. The state "W2,1* E1,3" gives each player's row and column, with a star for the ball.

    The features, each in [-1, 1], are the four coordinates, the two offsets between the players, the inverse of
    their distance, and who has the ball.
    """
    rows = _checks.whole("game.rows", rows)
    columns = _checks.whole("game.columns", columns, 2)
    size = 2 * rows * columns * (rows * columns - 1)
    require_table_memory(size, [len(_MOVES)] * 2, 2, f"Soccer on {rows:,} by {columns:,} cells")
    apart = np.broadcast_to(~np.eye(rows * columns, dtype=bool)[..., None], (rows * columns, rows * columns, 2))
    apart = apart.reshape(rows, columns, rows, columns, 2)
    states = np.argwhere(apart)
    numbers = np.cumsum(apart).reshape(apart.shape) - 1

    table_rows = np.arange(size * len(_MOVES) ** 2)
    origins, *actions = np.unravel_index(table_rows, (size, len(_MOVES), len(_MOVES)))
    steps = np.array(list(_MOVES.values()))
    lead, ending = np.zeros(len(table_rows)), np.zeros(len(table_rows))
    transitions = sparse.csr_array((len(table_rows), size))
    for order in ((0, 1), (1, 0)):
        after = states[origins]
        goals = np.zeros(len(table_rows))
        for player in order:
            scored = _move(after, player, steps[actions[player]], rows, columns)
            goals[scored & (goals == 0)] = 1 - 2 * player
        playing = goals == 0
        entries = (table_rows[playing], numbers[tuple(after[playing].T)])
        transitions += sparse.csr_array((np.full(playing.sum(), 0.5), entries), shape=transitions.shape)
        lead += goals / 2
        ending += np.abs(goals) / 2

    start = np.zeros(size)
    column = (columns - 1) // 4
    start[numbers[rows // 2, column, (rows - 1) // 2, columns - 1 - column]] = 0.5
    shape = (size, len(_MOVES), len(_MOVES))
    return TabularGame(
        np.stack([lead, 0 - lead], -1).reshape(*shape, 2),
        transitions,
        discount,
        start=start,
        termination=ending.reshape(shape),
        features=_features(states, rows, columns),
        state_names=[f"W{a},{b}{'*' * (1 - ball)} E{c},{d}{'*' * ball}" for a, b, c, d, ball in states.tolist()],
        player_names=["west", "east"],
        action_names=[list(_MOVES)] * 2,
    )


def _move(states: np.ndarray, player: int, steps: np.ndarray, rows: int, columns: int) -> np.ndarray:
    """Move one player in place, and say where she scores. A state is both rows and columns, then the ball's owner."""
    own = states[:, 2 * player :][:, :2]
    other = states[:, 2 - 2 * player :][:, :2]
    owner = states[:, 4]
    wanted = own + steps
    in_goal = (wanted[:, 1] == (columns, -1)[player]) & (np.abs(2 * wanted[:, 0] - (rows - 1)) <= 1)
    scored = in_goal & (owner == player)
    blocked = (wanted == other).all(1)
    free = ((wanted >= 0) & (wanted < (rows, columns))).all(1) & ~blocked
    own[free] = wanted[free]
    owner[blocked] = 1 - player
    return scored


def _features(states: np.ndarray, rows: int, columns: int) -> np.ndarray:
    spans = np.array([max(rows - 1, 1), columns - 1])
    west = states[:, :2]
    east = states[:, 2:4]
    nearness = 1 / np.abs(west - east).sum(1)
    return np.column_stack(
        [2 * west / spans - 1, 2 * east / spans - 1, (west - east) / spans, nearness, 1 - 2 * states[:, 4]]
    )
