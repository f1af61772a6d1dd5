"""How long one waits for a given AMCR, on one core, with each side's own default settings."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import plain
from benchmarks.cases import benchmark_games
from marl_torch.games import TabularGame
from marl_torch.runs.plots import figures
from marl_torch.trainers import ContinuingTrainer

_HORIZONS = (10**3, 10**4, 10**5, 3 * 10**5, 10**6, 3 * 10**6, 10**7)
_SEEDS = range(3)


def _ours(game: TabularGame, steps: int, seed: int, **options: float) -> tuple[float, float]:
    result = ContinuingTrainer(game, seed=seed, metrics="exact", threads=1, **options).run(steps)
    return result.seconds, float(result.metrics["amcr/behavior"][0])


def _plain(game: TabularGame, steps: int, seed: int) -> tuple[float, float]:
    run = plain.algorithm_1(game, steps, seed)
    return run.seconds, run.amcr


def draw(path: Path) -> None:
    """Each point is a whole run: the median time and the mean final AMCR over three seeds."""
    sides: dict[str, Callable[..., tuple[float, float]]] = {
        "trainer=continuing": _ours,
        "trainer=continuing_annealed": partial(_ours, epsilon=1.0, epsilon_decay=0.5),
        "the plain loop": _plain,
    }
    with figures.drawing(path, figures.PAGE) as figure:
        for axes, (name, game) in zip(figure.subplots(1, 3), benchmark_games().items(), strict=False):
            for label, run in sides.items():
                seconds, amcr = np.array([[run(game, steps, seed) for seed in _SEEDS] for steps in _HORIZONS]).T
                axes.loglog(np.median(seconds, 0), amcr.mean(0), marker="o", label=label)
            axes.set(title=name, xlabel="seconds", ylabel="exact AMCR")
        figures.add_key(figure, axes.get_legend_handles_labels()[0])
