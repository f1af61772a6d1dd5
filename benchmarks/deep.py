"""PPO and DQN: what they lose against fixed rivals, and their speed against the tables'.

python -m benchmarks.deep
"""

import warnings
from collections.abc import Iterator

import numpy as np
import torch

from benchmarks.cases import rate
from benchmarks.harness import Row, markdown, medians
from marl_torch import TheoryWarning, games, metrics
from marl_torch.learners import DQN, PPO, Fixed, Learner, Lineup
from marl_torch.trainers import ContinuingTrainer

STEPS = 500_000
# The defaults were chosen on other random games, and with rivals and runs of seed 0.
SEED = 1


def random_profile(game: games.Game, pure: bool) -> torch.Tensor:
    """Each policy is drawn uniformly from all of them, or from the pure ones."""
    weights = game.legal * torch.from_numpy(np.random.default_rng(SEED).exponential(size=game.legal.shape))
    if pure:
        weights = (weights == weights.amax(-1, keepdim=True)).double()
    return weights / weights.sum(-1, keepdim=True)


def loss(game: games.Game, own: torch.Tensor, rivals: torch.Tensor) -> float:
    """What player 0 loses from the start by her part of `own`, against her best reply to `rivals`."""
    mdps = game.induced_mdps(torch.cat([own[:, :1], rivals[:, 1:]], 1))
    return float(game.start @ (metrics.best_responses(mdps).values - metrics.values(mdps))[:, 0].clamp(min=0))


def reply_row(learner: Learner, name: str, game: games.Game, pure: bool, restart: float = 0.0) -> Row:
    rivals = random_profile(game, pure)
    lineup = Lineup([learner, *[Fixed(rivals)] * (game.num_players - 1)])
    trainer = ContinuingTrainer(game, learner=lineup, restart=restart, seed=SEED, metrics="none", log_points=1)
    target = torch.from_numpy(trainer.run(STEPS).target[0])
    work = f"{type(learner).__name__} on {name}, {'pure' if pure else 'mixed'} rivals"
    losses = loss(game, target, rivals), loss(game, game.uniform_profile(), rivals)
    return Row(work, "uniform play", *losses, "value lost", at_most=0.1)


def speed_row(kind: type[Learner], replicas: int) -> Row:
    game = games.random_game(5, 2, 3)
    options = {"metrics": "exact", "log_points": 1, "replicas": replicas}
    rates = medians(lambda: rate(game, 100_000, learner=kind(), **options), lambda: rate(game, 10**6, **options))
    return Row(f"{kind.__name__} on 5×2×3, exact AMCR, replicas={replicas}", "tables", *rates, "steps/s")


def rows() -> Iterator[Row]:
    for kind in (PPO, DQN):
        yield reply_row(kind(), "8×2×4", games.random_game(8, 2, 4, seed=21), pure=False)
        yield reply_row(kind(), "30×3×3, γ=0.99", games.random_game(30, 3, 3, seed=22, discount=0.99), pure=True)
        yield reply_row(kind(), "a common pool of 4", games.common_pool(4), pure=False)
        yield reply_row(kind(), "the Big Match, restart=0.1", games.big_match(), pure=False, restart=0.1)
        yield reply_row(kind(), "soccer", games.soccer(), pure=False)
        yield reply_row(kind(), "logit pricing", games.logit_pricing(), pure=False)
        yield reply_row(kind(), "logit pricing", games.logit_pricing(), pure=True)
    for kind in (PPO, DQN):
        yield speed_row(kind, 1)
        yield speed_row(kind, 4)


def measure() -> list[Row]:
    with warnings.catch_warnings(action="ignore", category=TheoryWarning):
        return list(rows())


if __name__ == "__main__":
    print(markdown(measure()))
