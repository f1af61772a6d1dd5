"""Tracked AMCR against the exact one on the same paths, and its speed against no metrics at all."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from benchmarks import suite
from benchmarks.cases import rate
from benchmarks.harness import Row, markdown, medians
from marl_torch import games
from marl_torch.games import TabularGame
from marl_torch.trainers import ContinuingTrainer

Build = Callable[[], TabularGame]


def ring(states: int, discount: float, seed: int = 0) -> TabularGame:
    """Each joint action has its own chances of a step to the left, of none, and of one to the right."""
    rng = np.random.default_rng(seed)
    steps = np.stack([np.roll(np.eye(states), step, 1) for step in (-1, 0, 1)], 1)
    transitions = rng.dirichlet(np.ones(3), (states, 2, 2)) @ steps[:, None]
    return TabularGame(rng.random((states, 2, 2, 2)), transitions, discount)


_SPARSE = partial(games.random_game, players=2, actions=3, successors=3)
# Each row shows the worst of its games.
_CASES: list[tuple[str, list[Build], int, float]] = [
    ("the 16 held-out games", list(suite.HELD_OUT.values()), 600_000, 0.01),
    ("the same", list(suite.HELD_OUT.values()), 600_000, 0.2),
    (
        "NoSDE and a relative, γ = 0.999",
        [partial(games.nosde, 0.999), partial(suite.nosde_relative, 0.999, 1)],
        600_000,
        0.01,
    ),
    ("sticky, 210 states, γ = 0.99", [partial(suite.twisted, suite.sticky, 210, 2, 2, 0.99, 2)], 200_000, 0.01),
    ("quality ladder, 400 states, γ = 0.99", [partial(games.quality_ladder, 2, 20, 3, discount=0.99)], 100_000, 0.01),
    ("ring, 1,000 states, γ = 0.999", [partial(ring, 1000, 0.999)], 100_000, 0.01),
    ("sparse, 210 states, γ = 0.9", [partial(_SPARSE, 210)], 600_000, 0.01),
    ("sparse, 800 states, γ = 0.9", [partial(_SPARSE, 800)], 200_000, 0.01),
]


def tables() -> dict[str, str]:
    lines = ["| game | steps | tolerance | error | bound | speed against `exact` |", "| --- " * 6 + "|"]
    for name, builds, steps, tolerance in _CASES:
        errors, bounds, speeds = zip(*(_compare(build(), steps, tolerance=tolerance) for build in builds), strict=True)
        figures = f"{_percent(max(errors))} | {_percent(max(bounds))} | {np.median(speeds):.2g}"
        lines.append(f"| {name} | {steps:,} | {_percent(tolerance)} | {figures} |")
        print(lines[-1], flush=True)
    return {"tracked": "\n".join(lines), "tracked_speed": markdown([_speed(1000), _speed(10_000)])}


def _compare(game: TabularGame, steps: int, **options: Any) -> tuple[float, float, float]:
    """The error and the bound at the end, as shares of the exact AMCR, and the ratio of the speeds."""
    exact, tracked = (
        ContinuingTrainer(game, metrics=level, threads=1, log_points=1, **options).run(steps)
        for level in ("exact", "tracked")
    )
    amcr = exact.history.metrics["amcr/behavior"][:, 0]
    errors = np.abs(tracked.history.metrics["amcr/behavior"][:, 0] - amcr)
    bounds = tracked.history.metrics["bound/tracking_error"][:, 0]
    if (errors > bounds).any():
        raise RuntimeError(f"The error of tracked AMCR exceeds its bound in {game}.")
    return errors[-1] / amcr[-1], bounds[-1] / amcr[-1], exact.seconds / tracked.seconds


def _percent(share: float) -> str:
    return "< 0.001%" if share < 1e-5 else f"{float(f'{100 * share:.2g}'):,g}%"


def _speed(states: int) -> Row:
    run = partial(rate, _SPARSE(states), 2_000_000)
    tracked, none = medians(partial(run, metrics="tracked"), partial(run, metrics="none"), repeats=3)
    return Row(
        f"{states:,} sparse states, γ = 0.9, 2e6 steps", "`metrics=none`", tracked, none, "steps/s", at_least=0.2
    )
