"""Figures of the docs that are not timings: the error of tracked AMCR, and what the default settings reach."""

import numpy as np

from marl_torch import games
from marl_torch.trainers import ContinuingTrainer, EpisodicTrainer

_TRACKED = ("amcr/behavior", "gap/continuation")


def tracked() -> str:
    """The largest error over 4 replicas, as a share of their mean exact value."""
    cases = {
        "`game=random game.states=200 game.successors=3`": games.random_game(200, 2, 3, successors=3),
        "the same with `game.discount=0.99`": games.random_game(200, 2, 3, successors=3, discount=0.99),
        "`game=nosde`, where play cycles": games.nosde(),
        "the same with `game.discount=0.999`": games.nosde(0.999),
    }
    lines = ["| game | AMCR, 1e4 steps | 1e5 | 1e6 | `gap/continuation`, 1e6 |", "| --- " * 5 + "|"]
    for name, game in cases.items():
        exact, rough = (
            ContinuingTrainer(game, replicas=4, metrics=level, log_points=1).run(10**6).history.metrics
            for level in ("exact", "tracked")
        )
        misses = {tag: np.abs(rough[tag] - exact[tag]).max(-1) / exact[tag].mean(-1) for tag in _TRACKED}
        errors = [float(f"{100 * miss:.2g}") for miss in (*misses[_TRACKED[0]][-3:], misses[_TRACKED[1]][-1])]
        lines.append(f"| {name} | {' | '.join(f'{error:g}%' for error in errors)} |")
    return "\n".join(lines)


def defaults() -> str:
    cases = (games.investment(), games.random_game(5, 2, 3), games.random_game(10, 3, 3))
    trainers = {
        "continuing": (ContinuingTrainer, {}, 7),
        "continuing_annealed": (ContinuingTrainer, {"epsilon": 1, "epsilon_decay": 0.5}, 7),
        "episodic": (EpisodicTrainer, {}, 6),
        "episodic_baseline": (EpisodicTrainer, {"baseline": True, "epsilon": 0.5, "step_scale": 15}, 6),
    }
    lines = ["| `trainer=` | horizon | investment | 5×2×3 | 10×3×3 |", "| --- " * 5 + "|"]
    for name, (kind, options, power) in trainers.items():
        runs = [kind(game, replicas=4, metrics="exact", log_points=1, **options).run(10**power) for game in cases]
        for exponent in range(6, power + 1):
            means = [run.history.metrics["amcr/behavior"][exponent - 1].mean() for run in runs]
            lines.append(f"| `{name}` | 1e{exponent} {kind.unit} | {' | '.join(f'{mean:.2g}' for mean in means)} |")
    return "\n".join(lines)
