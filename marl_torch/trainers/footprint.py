"""How much memory a run needs, from the game's sizes."""

from marl_torch.games import Game, TabularGame


def run_bytes(game: Game, replicas: int = 1, level: str = "auto", critic_tables: int = 1) -> int:
    """A generous estimate of what training allocates, beside the game itself and the interpreter.

    Args:
        game: The game.
        replicas: How many there are.
        level: The metrics level. "auto" never takes one whose memory grows as the square of many states.
        critic_tables: How many tabular critics are kept. Algorithm 1 has one.
    """
    states, players, actions = game.legal.shape
    profile = states * players * actions
    table = states * players * game.num_cells * critic_tables
    each = 12 * profile + 3 * table
    shared = 0
    listed = isinstance(game, TabularGame)  # Only then is the critic judged, and are sums kept by joint action.
    if level != "none":
        each += 2 * table * listed + (6 + players * listed) * states * (game.law_size + 8)
        sparse = isinstance(game, TabularGame) and game._induces_sparsely
        transitions = game.model_size if sparse else players * actions * len(game.sources)
        shared += 4 * game.model_size + 3 * transitions
    if level in ("exact", "full"):
        each += 9 * (states + 16) ** 2 + 2 * table * listed
    return 8 * (replicas * each + shared)


def trajectory_bytes(game: Game, stages: float) -> float:
    """What recording this many stages takes, with the copies made on saving."""
    return 8 * stages * (6 * game.legal.numel() + 2 * game.num_states + 2 * game.num_players + 16)
