"""The four games that speed is measured on, and how a rate is taken."""

from collections.abc import Callable
from typing import Any

import numpy as np

from marl_torch import games
from marl_torch.trainers import ContinuingTrainer, Trainer


def benchmark_games() -> dict[str, games.TabularGame]:
    """By states × players × actions."""
    sizes = ((5, 2, 3), (10, 3, 3), (100, 2, 4))
    return {"investment": games.investment()} | {"×".join(map(str, size)): games.random_game(*size) for size in sizes}


def arrays(game: games.TabularGame) -> tuple[np.ndarray, np.ndarray, float]:
    """A game as the prototypes in `../shared/baseline` take it."""
    return game.payoffs.numpy(), game.transitions.numpy(), game.discount


def rate(game: games.Game, horizon: int, kind: Callable[..., Trainer] = ContinuingTrainer, **options: Any) -> float:
    """Stages a second over all replicas, on one thread unless told. The time of logging its metrics counts."""
    result = kind(game, **({"threads": 1} | options)).run(horizon)
    return float(result.stages.sum() / result.seconds)
