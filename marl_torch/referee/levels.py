"""How much the referee computes. A level changes what is logged, and never what is played."""

from dataclasses import dataclass

from marl_torch.errors import InputError
from marl_torch.games import Game, Simulator, TabularGame

LEVELS = ("auto", "full", "exact", "tracked", "gaps", "none")
DESCRIPTIONS = {
    "full": "exact AMCR of behavior and target at every step",
    "exact": "exact behavior AMCR at every step",
    "tracked": "AMCR from tracked values with a bound on its error, and exact gaps",
    "gaps": "exact gaps at the logged steps, and no AMCR",
    "none": "no AMCR and no gaps",
}


@dataclass(frozen=True)
class Pace:
    """What the choice of a level needs to know of the engine and the learner.

    Attributes:
        compiled: Whether the engine is `fused`.
        one_state_a_round: Whether a round changes the behavior at one state alone, which spares a full solve.
        statewise: Whether learning moves the target only at the states played.
        familiar: Whether the learner is made of our own tables alone, whose policies are known to move slowly.
        jumps: Whether the target moves everywhere after each batch, which then takes a full solve.
        critic_sweeps: Whether a step moves a critic's Q at every state, all of which `full` then has to read.
    """

    compiled: bool
    one_state_a_round: bool
    statewise: bool
    familiar: bool
    jumps: bool = False
    critic_sweeps: bool = False


def choose_level(asked: str, game: Game, pace: Pace) -> str:
    """The level that runs."""
    if isinstance(game, Simulator):
        if asked not in ("auto", "none"):
            raise InputError(f"metrics={asked} needs the game's model, and a simulator has none. Use metrics=auto.")
        return "none"
    if asked == "tracked" and not pace.statewise:
        raise InputError(
            "metrics=tracked follows the values at the states played alone, and this learner can move its policy at "
            "every state, which would leave them stale. Use metrics=exact, or for a large game metrics=gaps."
        )
    level = automatic_level(game, pace) if asked == "auto" else asked
    return "gaps" if level == "tracked" and not pace.statewise else level


def automatic_level(game: Game, pace: Pace) -> str:
    """The most exact level that keeps a run within about ten times the cost of its learners.

    Nothing depends on the replicas or the machine, so a config always gets the same level. A user's rule never gets
    a less exact one for being compiled.
    """
    if not pace.compiled:
        states, full, exact = 64, 2_000, 20_000
    elif pace.one_state_a_round and pace.jumps:
        states = 400
        full = 10_000
        exact = 2_000_000
    elif pace.one_state_a_round:
        states = 200
        full = 10_000
        exact = 20_000 * game.num_states
    else:
        states = 32 if pace.familiar else 64
        full = 10_000
        exact = 100_000
    if game.num_states <= states and game.model_size <= exact:
        return "full" if game.model_size <= full and not pace.critic_sweeps else "exact"
    if pace.jumps:
        return "gaps"
    one_state = game.model_size / game.num_states
    return "tracked" if one_state <= (50_000 if isinstance(game, TabularGame) else 5_000) else "gaps"
