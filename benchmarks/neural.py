"""Networks against tables and against random play, and the cost of more replicas.

python -m benchmarks.neural
"""

import importlib.util
import warnings
from collections.abc import Iterator

import numpy as np

from benchmarks.harness import Row, markdown, medians
from marl_torch import TheoryWarning, games
from marl_torch.actors import NeuralActor
from marl_torch.critics import NeuralCritic
from marl_torch.trainers import ContinuingTrainer

# The defaults were tuned on seed 0, so they are judged on another.
SEED, REPLICAS = 1, 5


def mean_amcr(game: games.Game, critic: NeuralCritic | None, steps: int, level: str) -> float:
    trainer = ContinuingTrainer(game, critic=critic, seed=SEED, replicas=REPLICAS, metrics=level, log_points=1)
    return float(trainer.run(steps).metrics["amcr/behavior"].mean())


def critic_row(name: str, game: games.Game, steps: int, at_most: float, level: str = "exact") -> Row:
    """Hedge with each critic, all settings at their defaults. `level` is for the MLP's run; the table's is exact."""
    amcr = mean_amcr(game, NeuralCritic(), steps, level), mean_amcr(game, None, steps, "exact")
    return Row(f"MLP critic on {name}, {steps:,} steps, {level}", "tabular critic", *amcr, "AMCR", at_most=at_most)


def random_return(simulator: games.Simulator, episodes: int) -> float:
    """The mean over episodes of all players' undiscounted payoffs under uniform play."""
    session, random, total = simulator.open_session(), np.random.default_rng(0), 0.0
    for episode in range(episodes):
        session.reset(episode)
        over = False
        while not over:
            outcome = session.step(random.integers(simulator.action_counts).tolist())
            total, over = total + outcome.payoffs.sum(), outcome.ended or outcome.timed_out
    return float(total / episodes)


def spread_row(steps: int = 5000) -> Row:
    """Payoffs here are negative, so this compares costs."""
    simulator = games.from_pettingzoo("mpe2.simple_spread_v4", N=2)
    result = ContinuingTrainer(simulator, NeuralActor(), NeuralCritic(), seed=SEED, replicas=3).run(steps)
    costs = -float(result.metrics["return/total"].mean()), -random_return(simulator, 300)
    return Row(f"networks on simple_spread, {steps:,} steps", "random play", *costs, "cost an episode", at_most=1)


def seconds(replicas: int, steps: int = 500) -> float:
    trainer = ContinuingTrainer(games.random_game(5, 2, 3), NeuralActor(), NeuralCritic(), replicas=replicas)
    return trainer.run(steps).seconds


def replicas_row() -> Row:
    return Row("16 neural replicas", "1 replica", *medians(lambda: seconds(16), lambda: seconds(1)), "s", at_most=4)


def rows() -> Iterator[Row]:
    yield critic_row("investment", games.investment(), 5000, at_most=2)
    yield critic_row("5×2×3", games.random_game(5, 2, 3), 5000, at_most=2)
    yield critic_row("logit pricing", games.logit_pricing(), 5000, at_most=0.5, level="tracked")
    if importlib.util.find_spec("mpe2"):
        yield spread_row()
    yield replicas_row()


def measure() -> list[Row]:
    with warnings.catch_warnings(action="ignore", category=TheoryWarning):
        return list(rows())


if __name__ == "__main__":
    print(markdown(measure()))
