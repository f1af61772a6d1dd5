"""What `describe` says of a transition-aggregative game: the paper's constants, and the bounds that follow."""

from marl_torch.games import AggregativeGame, Influence
from marl_torch.runs import text


def section(game: AggregativeGame) -> str:
    """The constants, the MCCE bound and the welfare corollary, in the game's own units."""
    influence = game.influence()
    return "\n\n".join([_constants(influence, game), _mcce(influence), _welfare(influence, game)])


def _constants(influence: Influence, game: AggregativeGame) -> str:
    rows = [
        ("L", influence.lipschitz, "how far the next state's law moves for a unit of the aggregate"),
        ("Δ", influence.diameter, "the largest distance between two actions"),
        ("η", influence.minorization, "the chance that all states and joint actions share"),
        ("D", game.payoff_range.diff(dim=0).max().item(), "the widest payoff range, which is 1 in the paper"),
    ]
    table = text.table(["constant", "value", "meaning"], rows)
    return f"Transition-aggregative, with weight 1/{game.num_players} for each player:\n{table}"


def _mcce(influence: Influence) -> str:
    rows = [
        ("without minorization", influence.mcce_bound, "2γLΔD / (N·(1 - γ))"),
        ("with minorization", influence.minorized_mcce_bound, "2γLΔD / (N·(1 - γ·(1 - η)))"),
    ]
    table = text.table(["MCCE bound", "value", "formula"], rows)
    return (
        f"{table}\nThis bounds the limiting MCCE gap of Algorithm 2. Algorithm 1's bound has a further κ·ε,\n"
        "and assumes a critic over joint actions. The load-indexed critic that runs here is outside the theorem."
    )


def _welfare(influence: Influence, game: AggregativeGame) -> str:
    columns = {
        "state": game.names.states,
        "loss": influence.welfare_loss,
        "loss with minorization": influence.minorized_welfare_loss,
        "optimum": influence.optimal_welfare,
        "guaranteed": influence.guaranteed_welfare,
    }
    known = {name: column for name, column in columns.items() if column is not None}
    if influence.smoothness is None:
        smoothness = "No such pair is known for this game, so nothing is guaranteed."
    else:
        smoothness = "Here λ = {} and ν = {}.".format(*map(text.figure, influence.smoothness))
    return (
        "If the stage games are (λ, ν)-smooth, an MBCCE has stage welfare at least (λ·optimum - loss) / (1 + ν).\n"
        f"{smoothness}\n{text.table(list(known), zip(*known.values(), strict=True))}"
    )
