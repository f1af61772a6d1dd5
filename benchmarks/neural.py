"""Networks against tables: their speed, and their AMCR on games that their defaults were not chosen on.

python -m benchmarks.neural
"""

import warnings
from collections.abc import Iterator
from functools import partial

from benchmarks.harness import Row, markdown, medians
from marl_torch import TheoryWarning, games
from marl_torch.actors import NeuralActor
from marl_torch.critics import NeuralCritic
from marl_torch.trainers import ContinuingTrainer, EpisodicTrainer, Result

STEPS = 1_000_000
SEED = 1
PARTS = {
    "tables": lambda: (None, None),
    "Hedge, neural critic": lambda: (None, NeuralCritic()),
    "neural actor and critic": lambda: (NeuralActor(), NeuralCritic()),
}
NETWORKS = tuple(PARTS)[1:]
RANDOM_GAMES = {
    "5×2×3": partial(games.random_game, 5, 2, 3, seed=21),
    "8×2×4": partial(games.random_game, 8, 2, 4, seed=22),
    "10×2×3": partial(games.random_game, 10, 2, 3, seed=23),
    "10×3×3": partial(games.random_game, 10, 3, 3, seed=24),
}


def run(game: games.Game, parts: str, replicas: int = 1, steps: int = STEPS) -> Result:
    options = {"seed": SEED, "replicas": replicas, "threads": 1, "metrics": "exact", "log_points": 1}
    return ContinuingTrainer(game, *PARTS[parts](), **options).run(steps)


def speed(parts: str, replicas: int = 1) -> float:
    return replicas * STEPS / run(games.random_game(5, 2, 3), parts, replicas).seconds


def episodic_speed(actor: NeuralActor | None) -> float:
    trainer = EpisodicTrainer(games.random_game(5, 2, 3), actor, threads=1, metrics="exact", log_points=1)
    result = trainer.run(STEPS // 10)
    return float(result.stages[0]) / result.seconds


def speed_rows() -> Iterator[Row]:
    tables, *networks, four = medians(*(partial(speed, parts) for parts in PARTS), partial(speed, NETWORKS[1], 4))
    for parts, ours in zip(NETWORKS, networks, strict=True):
        yield Row(f"{parts}, exact AMCR, 5×2×3", "tables", ours, tables, "steps/s", at_least=1 / 40)
    yield Row(f"{NETWORKS[1]}, 4 replicas on one core", "1 replica", four, networks[1], "steps/s")
    episodic = medians(lambda: episodic_speed(NeuralActor()), lambda: episodic_speed(None))
    yield Row("neural actor, episodic, exact AMCR, 5×2×3", "tables", *episodic, "stages/s")


def amcr_rows(name: str, game: games.Game, replicas: int, at_most: float, steps: int = STEPS) -> list[Row]:
    amcr = {parts: float(run(game, parts, replicas, steps).metrics["amcr/behavior"].mean()) for parts in PARTS}
    return [
        Row(f"{parts}, {name}, {steps:,} steps", "tables", amcr[parts], amcr["tables"], "AMCR", at_most=at_most)
        for parts in NETWORKS
    ]


def rows() -> Iterator[Row]:
    yield from speed_rows()
    for name, make in RANDOM_GAMES.items():
        yield from amcr_rows(name, make(), replicas=4, at_most=1.2)
    yield from amcr_rows("logit pricing", games.logit_pricing(), replicas=2, at_most=0.2)


def measure() -> list[Row]:
    with warnings.catch_warnings(action="ignore", category=TheoryWarning):
        return list(rows())


if __name__ == "__main__":
    print(markdown(measure()))
