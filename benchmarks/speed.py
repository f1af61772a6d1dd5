"""Steps a second: against the plain loop and the processor's limit, and between levels, protocols and cores."""

import time
from functools import partial

from numba import njit

from benchmarks import plain
from benchmarks.cases import arrays, benchmark_games, rate
from benchmarks.harness import Row, baseline, medians
from marl_torch import games
from marl_torch.actors import Hedge
from marl_torch.engines.compiled.kernels.chains import SLOTS
from marl_torch.engines.compiled.kernels.lanes import LANES, fma, splat, total
from marl_torch.games import TabularGame
from marl_torch.trainers import ContinuingTrainer, EpisodicTrainer
from marl_torch.trainers.resources import available_cores

STEPS = {"investment": 10**7, "5×2×3": 10**7, "10×3×3": 3 * 10**6, "100×2×4": 2 * 10**6}
TARGETS = {"investment": 1.5, "5×2×3": 2.5, "10×3×3": 2.5, "100×2×4": 3}
BARE_STEPS = 5 * 10**6
UNIT = "steps/s"
PLAIN = "the plain loop"


def like_the_plain_loop(game: TabularGame, **options: object) -> ContinuingTrainer:
    """Our defaults settle on pure policies sooner, and a settled policy is cheaper to judge. So these are its."""
    return ContinuingTrainer(game, Hedge(plain.STEP_SIZE), epsilon=plain.EPSILON, **options)


def measure() -> list[Row]:
    cases = benchmark_games()
    return [*_exact(cases), _sparse(), *_bare(cases), *_prototype(cases), *_levels(cases), *_replicas(cases["5×2×3"])]


def multiply_adds(game: TabularGame) -> int:
    """What exact AMCR needs for a step in a large dense game.

    Two products with the inverse, one with the state's transitions for each player and one for the new row, and two
    with each player's values and with each waiting column.
    """
    states, players = game.num_states, game.num_players
    return 2 * states**2 + (players + 1) * game.law_size * states + 2 * (players + SLOTS) * states


def _ours(game: TabularGame, steps: int, metrics: str = "exact", threads: int = 1) -> float:
    return rate(game, steps, like_the_plain_loop, metrics=metrics, threads=threads)


def _plain(game: TabularGame, steps: int, exact: bool = True) -> float:
    return steps / plain.algorithm_1(game, steps, exact=exact).seconds


@njit
def _multiply_and_add(factor: float, rounds: int) -> float:
    """Seven sums that wait neither for memory nor for each other."""
    a, b, c, d, e, f, g = splat(1.0), splat(2.0), splat(3.0), splat(4.0), splat(5.0), splat(6.0), splat(7.0)
    for _ in range(rounds):
        a, b, c, d = fma(a, factor, factor), fma(b, factor, factor), fma(c, factor, factor), fma(d, factor, factor)
        e, f, g = fma(e, factor, factor), fma(f, factor, factor), fma(g, factor, factor)
    return total(a + b + c + d + e + f + g)


def _peak(rounds: int = 3 * 10**7) -> float:
    """One core's multiply-adds a second."""
    _multiply_and_add(0.5, 1)
    began = time.perf_counter()
    _multiply_and_add(0.5, rounds)
    return 7 * LANES * rounds / (time.perf_counter() - began)


def _exact(cases: dict[str, TabularGame]) -> list[Row]:
    rows, further = [], []
    for name, game in cases.items():
        ours = partial(_ours, game, STEPS[name])
        # The plain loop has no cost to spread over its steps, so fewer of them give the same rate.
        sides = (ours, partial(_plain, game, STEPS[name] // 5), partial(ours, threads=2), _peak)
        own, theirs, on_two, peak = medians(*sides, repeats=5)
        rows.append(Row(f"exact AMCR, {name}", PLAIN, own, theirs, UNIT, at_least=TARGETS[name]))
        if available_cores() > 1:
            further.append(Row(f"the referee on a second core, {name}", "one core", on_two, own, UNIT))
        if game.num_states >= 100:
            limit = f"{multiply_adds(game):,} multiply-adds a step, at the core's peak"
            rows.append(Row(f"exact AMCR, {name}", limit, own, peak / multiply_adds(game), UNIT))
    return rows + further


def _sparse(steps: int = 500_000) -> Row:
    game = games.random_game(300, 2, 3, successors=3)
    rates = medians(partial(_ours, game, steps), partial(_plain, game, steps // 10))
    return Row("exact AMCR, sparse 300×2×3", PLAIN, *rates, UNIT)


def _bare(cases: dict[str, TabularGame]) -> list[Row]:
    rows = []
    for name, game in cases.items():
        ours = partial(_ours, game, BARE_STEPS, "none")
        rates = medians(ours, partial(_plain, game, BARE_STEPS, exact=False))
        rows.append(Row(f"no metrics, {name}", PLAIN, *rates, UNIT, at_least=1.25))
    return rows


def _prototype(cases: dict[str, TabularGame]) -> list[Row]:
    """The plain loop must be no easier to beat than the one that this project began with."""
    if (prototype := baseline("plain_loop")) is None:
        return []

    def theirs(game: TabularGame, steps: int) -> float:
        return float(prototype.learn(arrays(game), steps)[1])

    rows = []
    for name, game in cases.items():
        rates = medians(*(partial(side, game, STEPS[name] // 20) for side in (_plain, theirs)), repeats=5)
        rows.append(Row(f"the plain loop itself, {name}", "its prototype", *rates, UNIT, at_least=0.9))
    game = cases["investment"]
    rates = medians(partial(_ours, game, BARE_STEPS, "none"), partial(prototype.floor, arrays(game), BARE_STEPS))
    return [*rows, Row("no metrics, investment", "the prototype's sampler alone", *rates, UNIT, at_least=0.7)]


def _levels(cases: dict[str, TabularGame]) -> list[Row]:
    rows = []
    for name, game in list(cases.items())[:3]:
        steps = STEPS[name] // 2
        episodes = round(steps * (1 - game.discount))
        exact, full, episodic = medians(
            partial(rate, game, steps, metrics="exact"),
            partial(rate, game, steps, metrics="full"),
            partial(rate, game, episodes, EpisodicTrainer, metrics="exact"),
        )
        rows.append(Row(f"`metrics=full`, {name}", "`exact`", 1e9 / full, 1e9 / exact, "ns a step", at_most=4))
        rows.append(Row(f"Algorithm 2, exact AMCR, {name}", "Algorithm 1", episodic, exact, "stages/s", at_least=1))
    return rows


def _replicas(game: TabularGame) -> list[Row]:
    eager = partial(rate, game, 1000, engine="torch", metrics="none")
    rates = medians(partial(eager, replicas=64), eager)
    rows = [Row("`engine=torch`, 64 replicas, no metrics, 5×2×3", "one replica", *rates, UNIT, at_least=40)]
    if available_cores() > 1:
        fused = partial(rate, game, 2 * 10**6, metrics="exact")
        rates = medians(partial(fused, replicas=16, threads=2), fused)
        rows.append(Row("16 replicas on two cores, exact AMCR, 5×2×3", "one on one core", *rates, UNIT, at_least=1.8))
    return rows
