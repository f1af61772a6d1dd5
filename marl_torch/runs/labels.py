"""The words for each tag, for tables, axes and legends. docs/reference/metrics.md has the definitions."""

# The tags that stand for a run where there is room for few.
HEADLINES = ("amcr/behavior", "gap/mpe", "welfare/mean")
_LABELS = {
    "amcr/behavior": "regret of play (AMCR)",
    "amcr/target": "regret without exploration",
    "gap/mpe": "MPE gap",
    "gap/start": "gain of best responses from the start",
    "gap/mcce": "MCCE gap of averaged play",
    "gap/mcce_realized": "MCCE gap of the actions drawn",
    "gap/continuation": "continuation discrepancy",
    "regret/actor": "regret as the actors see it",
    "regret/target_law": "regret on the critic's values",
    "critic/error": "critic's largest error",
    "critic/mean_error": "critic's mean error",
    "critic/tracking": "critic's distance from its fixed point",
    "bound/regret_evaluation": "bound on regret without exploration",
    "bound/mcce": "bound on the MCCE gap",
    "bound/reinforce": "bound on the expected AMCR",
    "bound/tracking_error": "bound on the error of AMCR",
    "bound/welfare": "bound on welfare",
    "welfare/mean": "total payoff a step",
    "welfare/discounted": "total value from the start",
    "policy/entropy": "policy entropy",
    "policy/movement": "policy change a step",
    "play/stages": "stages played",
    "q_learning/steps": "steps until the stop",
    "return/total": "total return of an episode",
    "collusion/profit_gain": "profit gain (Nash 0, monopoly 1)",
    "collusion/cycle_length": "states in the long run",
    "collusion/one_step": "no single deviation pays",
    "collusion/path_gap": "gap from the long run",
    "deviation/gain": "gain of a forced deviation",
    "deviation/paid": "chance that it pays",
    "deviation/returns": "chance that play returns",
    "deviation/punishment": "rounds of punishment",
    "smoothness/share": "smoothness λ",
    "smoothness/penalty": "smoothness ν",
    "smoothness/ratio": "guaranteed share of the optimum",
    "smoothness/residual": "largest smoothness residual",
    "violation": "MBCCE violation",
    "region/area": "area of the region",
    "payoff/row": "row player's payoff a step",
    "payoff/column": "column player's payoff a step",
    "value/row": "row player's value",
    "value/column": "column player's value",
}
_OWN_RETURN = "return/player_"


def label(tag: str) -> str:
    """A few words for a tag. One that is unknown, such as a user's own, is its own label."""
    if tag.startswith(_OWN_RETURN) and (player := tag.removeprefix(_OWN_RETURN)).isdecimal():
        return f"player {player}'s return of an episode"
    return _LABELS.get(tag, tag)
