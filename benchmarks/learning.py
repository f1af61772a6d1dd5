"""How near each learner comes to equilibrium, on the games that no default was chosen on.

Every figure is a share of the game's widest payoff range, and a mean over the replicas.
"""

import statistics
from collections.abc import Callable, Iterable
from functools import cache, partial

import numpy as np

from benchmarks import suite
from benchmarks.cases import arrays, benchmark_games, rate
from benchmarks.harness import Row, baseline, markdown, medians
from marl_torch import actors, games, learners
from marl_torch.trainers import ContinuingTrainer
from marl_torch.trainers.base import Options

REPLICAS = 2
SHORT = 10**6
LONG = 10**7
AMCR, GAP, START = "amcr/behavior", "gap/mpe", "gap/start"
# Smaller figures count as this in a geometric mean, which a single 0 would else decide.
_SMALLEST = 1e-4
_SETTLING = ("zero-sum", "biased rock-paper-scissors", "soccer", "team")
_UNIFORM = "uniform play"
_DEFAULT = "Algorithm 1, the default"
LEARNERS: dict[str, Callable[[games.Game], learners.Learner]] = {
    _UNIFORM: lambda game: learners.Fixed(game.uniform_profile()),
    _DEFAULT: lambda game: learners.ActorCritic(),
    "`trainer=continuing_annealed`": lambda game: learners.ActorCritic(epsilon=1, epsilon_decay=0.5),
    "`actor=regret_matching`": lambda game: learners.ActorCritic(actors.RegretMatching()),
    "`q_learning`": lambda game: learners.QLearner(),
    "`wolf_phc`": lambda game: learners.WoLFPHC(),
    "`fictitious_play`": lambda game: learners.FictitiousPlay(),
    "`adaptive`": lambda game: learners.Adaptive(),
    "`regularized`": lambda game: learners.Regularized(),
}


def tables() -> dict[str, str]:
    """The tables of the page, by their names there."""
    targets = [*_adaptive(), *_regularized(), _minimax(), *_speeds()]
    return {"learners": _by_learner(), "games": _by_game(), "targets": markdown(targets)}


@cache
def played(learner: str, name: str, steps: int, level: str = "exact") -> dict[str, float]:
    """The tags after one learner's run in one game."""
    game = suite.HELD_OUT[name]()
    options: Options = {"metrics": level}
    if learner == "`q_learning`":  # Its ε falls at every state at once, so exact AMCR would take a solve a step.
        options = {"metrics": "tracked", "tolerance": 1e6}
    result = ContinuingTrainer(game, learner=LEARNERS[learner](game), replicas=REPLICAS, log_points=1, **options)
    found = result.run(steps).metrics
    print(f"{learner}, {name}, {steps:.0e} steps", flush=True)
    return {tag: float(found[tag].mean()) / _range(game) for tag in (AMCR, GAP, START) if tag in found}


def _range(game: games.Game) -> float:
    low, high = game.payoff_range
    return float((high - low).max())


def _column(learner: str, tag: str, steps: int = SHORT) -> dict[str, float]:
    level = "exact" if tag == AMCR or steps == SHORT else "gaps"
    return {name: played(learner, name, steps, level)[tag] for name in suite.HELD_OUT}


def _typical(shares: Iterable[float]) -> float:
    return statistics.geometric_mean(max(share, _SMALLEST) for share in shares)


def _table(header: list[str], rows: dict[str, list[float]]) -> str:
    lines = [header, ["---"] * len(header)]
    lines += [[label, *(f"{share:.4f}" for share in shares)] for label, shares in rows.items()]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def _by_learner() -> str:
    horizons = [make().effective_horizon for make in suite.HELD_OUT.values()]
    rows = {}
    for learner in LEARNERS:
        amcr, gap, start = (_column(learner, tag).values() for tag in (AMCR, GAP, START))
        per_step = statistics.median(gain / horizon for gain, horizon in zip(start, horizons, strict=True))
        rows[learner] = [_typical(amcr), max(amcr), statistics.median(gap), max(gap), per_step]
    return _table(
        ["learner", "AMCR, geometric mean", "worst", "MPE gap, median", "worst", "`gap/start` ÷ H, median"], rows
    )


def _by_game() -> str:
    columns = {
        "AMCR: default, 1e6": _column(_DEFAULT, AMCR),
        "`adaptive`, 1e6": _column("`adaptive`", AMCR),
        "`adaptive`, 1e7": _column("`adaptive`", AMCR, LONG),
        "MPE gap: uniform": _column(_UNIFORM, GAP),
        "`regularized`, 1e6": _column("`regularized`", GAP),
        "`regularized`, 1e7": _column("`regularized`", GAP, LONG),
    }
    rows = {
        f"{name}, {_shape(make())}": [each[name] for each in columns.values()] for name, make in suite.HELD_OUT.items()
    }
    return _table(["game: states, actions, γ", *columns], rows)


def _shape(game: games.Game) -> str:
    return f"{game.num_states}, {'×'.join(map(str, game.action_counts))}, {game.discount:g}"


def _bounded(work: str, figure: float, target: float, unit: str = "of the range") -> Row:
    return Row(work, "its target", figure, target, unit, at_most=1)


def _adaptive() -> list[Row]:
    early, late = (_column("`adaptive`", AMCR, steps) for steps in (SHORT, LONG))
    slowest = max((name for name in early if early[name] > _SMALLEST), key=lambda name: late[name] / early[name])
    rows = [
        _bounded("`adaptive`, AMCR at 1e6, geometric mean", _typical(early.values()), 0.002),
        _bounded("the same, worst game", max(early.values()), 0.01),
        Row(
            f"at 1e7, where it falls least: {slowest}", "1e6", late[slowest], early[slowest], "of the range", at_most=1
        ),
    ]
    if (prototype := baseline("adaptive_loop")) is None:
        return rows
    theirs = {}
    for name, make in suite.HELD_OUT.items():
        game = make()
        if not game.ends and game.legal[:, :, : min(game.action_counts)].all():  # It knows no ends and no turns.
            payoffs, *rest = arrays(game)
            unit = ((payoffs - payoffs.min()) / _range(game), *rest)
            theirs[name] = statistics.mean(prototype.learn(unit, SHORT, seed)[0] for seed in range(REPLICAS))
    means = (_typical(early[name] for name in theirs), _typical(theirs.values()))
    return [
        *rows,
        Row(f"the mean at 1e6, on {len(theirs)} games", "a plain prototype", *means, "of the range", at_most=1),
    ]


def _regularized() -> list[Row]:
    gaps = _column("`regularized`", GAP, LONG)
    soccer = ContinuingTrainer(games.soccer(), learner=learners.Regularized(), replicas=REPLICAS, metrics="gaps")
    return [
        _bounded("`regularized`, MPE gap at 1e7, median", statistics.median(gaps.values()), 0.005),
        _bounded("the same, worst zero-sum or team game", max(gaps[name] for name in _SETTLING), 0.005),
        _bounded("`gap/start` in `soccer` at 5e7", soccer.run(5 * LONG).metrics[START].mean(), 0.01, "goals"),
    ]


def _minimax() -> Row:
    game = suite.twisted(suite.zero_sum, 5, 2, 3, 0.9, 113)
    found = ContinuingTrainer(game, learner=learners.MinimaxQ(), replicas=REPLICAS, metrics="gaps").run(300_000)
    return _bounded("`minimax_q`, MPE gap at 3e5, zero-sum 5×2×3", np.mean(found.metrics[GAP]) / _range(game), 0.02)


def _speeds() -> list[Row]:
    rows = []
    for name, game in list(benchmark_games().items())[:3]:
        run = partial(rate, game, 2 * SHORT, engine="fused", metrics="exact")
        ours = ("`adaptive`", "`regularized`")
        hedge, *rates = medians(run, *(partial(run, learner=LEARNERS[learner](game)) for learner in ours), repeats=5)
        rows += [
            Row(f"{learner} with exact AMCR, {name}", "Hedge", own, hedge, "steps/s", at_least=0.25)
            for learner, own in zip(ours, rates, strict=True)
        ]
    return rows
