"""How much the referee computes. A level changes what is logged, and never what is played."""

from marl_torch.games import Game, TabularGame

LEVELS = ("auto", "full", "exact", "tracked", "gaps", "none")
DESCRIPTIONS = {
    "full": "exact AMCR of behavior and target at every step",
    "exact": "exact behavior AMCR at every step",
    "tracked": "approximate AMCR from tracked values, and exact gaps",
    "gaps": "exact gaps at the logged steps, and no AMCR",
    "none": "no AMCR and no gaps",
}


def automatic_level(game: Game, compiled: bool, one_state_a_round: bool) -> str:
    """The most exact level that keeps a run within about ten times the cost of its learners.

    Args:
        game: The game. Nothing depends on the replicas or the machine, so a config always gets the same level.
        compiled: Whether the engine is `fused`.
        one_state_a_round: Whether a round changes the profile at one state alone, which spares a full solve.
    """
    if compiled and one_state_a_round:
        states, full, exact = 200, 10_000, 20_000 * game.num_states
    else:
        states, full, exact = (32, 10_000, 100_000) if compiled else (64, 2_000, 20_000)
    if game.num_states <= states and game.model_size <= exact:
        return "full" if game.model_size <= full else "exact"
    one_state = game.model_size / game.num_states
    return "tracked" if one_state <= (50_000 if isinstance(game, TabularGame) else 5_000) else "gaps"
