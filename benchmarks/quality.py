"""Figures of the docs that are not timings: the error of tracked AMCR, and what the default settings reach."""

import numpy as np

from marl_torch import games
from marl_torch.trainers import ContinuingTrainer, EpisodicTrainer


def tracked() -> str:
    """The largest relative error over 4 replicas."""
    cases = {
        "`game=random game.states=200 game.successors=3`": games.random_game(200, 2, 3, successors=3),
        "the same with `game.discount=0.99`": games.random_game(200, 2, 3, successors=3, discount=0.99),
        "`game=nosde`, where play cycles": games.nosde(),
    }
    lines = ["| game | 1e4 steps | 1e5 | 1e6 |", "| --- | --- | --- | --- |"]
    for name, game in cases.items():
        exact, rough = (
            ContinuingTrainer(game, replicas=4, metrics=level, log_points=1).run(10**6).history.metrics["amcr/behavior"]
            for level in ("exact", "tracked")
        )
        errors = 100 * np.abs(rough / exact - 1).max(-1)[-3:]
        lines.append(f"| {name} | {' | '.join(f'{error:.2g}%' for error in errors)} |")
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
