"""How much the referee computes. A level changes what is logged, and never what is played."""

from marl_torch.errors import InputError
from marl_torch.games import Game, Simulator, TabularGame
from marl_torch.trainers.schedule import Schedule

LEVELS = ("auto", "full", "exact", "tracked", "gaps", "none")
DESCRIPTIONS = {
    "full": "exact AMCR of behavior and target at every step",
    "exact": "exact behavior AMCR at every step",
    "tracked": "approximate AMCR from tracked values, and exact gaps",
    "gaps": "exact gaps at the logged steps, and no AMCR",
    "none": "no AMCR and no gaps",
}


def choose_level(asked: str, game: Game, compiled: bool, one_state_a_round: bool, moves_every_state: bool) -> str:
    """The level that runs. The last argument says whether learning can move the policy at states not played."""
    if isinstance(game, Simulator):
        if asked not in ("auto", "none"):
            raise InputError(f"metrics={asked} needs the game's model, and a simulator has none. Use metrics=auto.")
        return "none"
    if asked == "tracked" and moves_every_state:
        raise InputError(
            "metrics=tracked follows the values at the states played alone, and this actor can move its policy at "
            "every state, which would leave them stale. Use metrics=exact, or for a large game metrics=gaps."
        )
    level = automatic_level(game, compiled, one_state_a_round) if asked == "auto" else asked
    return "gaps" if level == "tracked" and moves_every_state else level


def next_solve(level: str, game: Game, rounds: int, stages_a_round: float, has_kernel: bool) -> int:
    """When tracked values are next solved in full: often while policies move fast, then at a fixed period.

    Learners that have a kernel keep to one schedule on both engines. For the others a step is slow enough to pay for
    many more solves, which they need: a network can change play in a large game within a few hundred steps.
    """
    if level != "tracked":
        return 2**63
    stages = max(50_000, 8 * game.model_size) if has_kernel else max(50, game.model_size / 2000)
    period = max(1, int(stages / stages_a_round))
    early = Schedule(3, int(max(100, game.num_states) / stages_a_round))
    return min(early.after(rounds), Schedule(10, period // 100).after(rounds), (rounds // period + 1) * period)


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
