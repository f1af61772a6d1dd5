"""Steps a second: against the plain prototype, and between metrics levels, protocols, cores and replicas."""

import statistics
from functools import partial

from benchmarks import harness
from benchmarks.cases import arrays, benchmark_games, rate
from benchmarks.harness import Row, baseline
from marl_torch.actors import Hedge
from marl_torch.games import TabularGame
from marl_torch.trainers import ContinuingTrainer, EpisodicTrainer
from marl_torch.trainers.resources import available_cores

STEPS = {"investment": 10**7, "5×2×3": 10**7, "10×3×3": 4 * 10**6, "100×2×4": 2 * 10**6}
UNIT = "steps/s"
# On a shared machine, one turn can be off by a quarter.
medians = partial(harness.medians, repeats=7)


def like_the_prototype(game: TabularGame, **options: object) -> ContinuingTrainer:
    """Our defaults settle on pure policies sooner, and a settled policy is cheaper to judge. So these are theirs."""
    return ContinuingTrainer(game, Hedge(10.0), epsilon=0.05, **options)


def measure() -> list[Row]:
    cases = benchmark_games()
    return [*_against_the_prototype(cases), *_levels(cases), *_replicas(cases["5×2×3"])]


def _against_the_prototype(cases: dict[str, TabularGame]) -> list[Row]:
    if (plain := baseline("plain_loop")) is None:
        return []

    def theirs(game: TabularGame, steps: int, measure: bool) -> float:
        return float(plain.learn(arrays(game), steps, measure=measure)[1])

    exact, bare = [], []
    for name, game in cases.items():
        ours = partial(rate, game, kind=like_the_prototype)
        rates = medians(partial(ours, STEPS[name], metrics="exact"), partial(theirs, game, STEPS[name], True))
        exact.append(Row(f"exact AMCR, {name}", "the plain prototype", *rates, UNIT, at_least=1.5))
        sampler = partial(plain.floor, arrays(game), 10**7)
        own, learner, floor = medians(
            partial(ours, 10**7, metrics="none"), partial(theirs, game, 10**7, False), sampler
        )
        bare.append(Row(f"no metrics, {name}", "the plain prototype", own, learner, UNIT, at_least=1.25))
        if name == "investment":
            bare.append(Row(f"no metrics, {name}", "its sampler alone", own, floor, UNIT, at_least=0.7))
    means = (statistics.geometric_mean(getattr(row, side) for row in exact) for side in ("ours", "theirs"))
    return [*exact, Row("exact AMCR, geometric mean", "the plain prototype", *means, UNIT, at_least=2), *bare]


def _levels(cases: dict[str, TabularGame]) -> list[Row]:
    rows = []
    for name, game in list(cases.items())[:3]:
        episodes = round(STEPS[name] * (1 - game.discount))
        exact, full, episodic = medians(
            partial(rate, game, STEPS[name], metrics="exact"),
            partial(rate, game, STEPS[name], metrics="full"),
            partial(rate, game, episodes, EpisodicTrainer, metrics="exact"),
        )
        rows.append(Row(f"`metrics=full`, {name}", "`exact`", 1e9 / full, 1e9 / exact, "ns a step", at_most=4))
        rows.append(Row(f"Algorithm 2, exact AMCR, {name}", "Algorithm 1", episodic, exact, "stages/s", at_least=1))
    return rows


def _replicas(game: TabularGame) -> list[Row]:
    eager = partial(rate, game, 5000, engine="torch", metrics="none")
    rates = medians(partial(eager, replicas=64), eager)
    rows = [Row("`engine=torch`, 64 replicas, no metrics, 5×2×3", "one replica", *rates, UNIT, at_least=40)]
    if available_cores() > 1:
        fused = partial(rate, game, 5 * 10**6, metrics="exact")
        rates = medians(partial(fused, replicas=16, threads=2), fused)
        rows.append(Row("16 replicas on two cores, exact AMCR, 5×2×3", "one on one core", *rates, UNIT, at_least=1.8))
    return rows
