"""How long a user waits: for games of each size with the defaults, and for each learner on one game."""

from collections.abc import Callable
from functools import partial

from marl_torch import games, learners
from marl_torch.actors import NeuralActor
from marl_torch.critics import NeuralCritic
from marl_torch.games import Game
from marl_torch.trainers import ContinuingTrainer

MILLION = 10**6
FURTHER = 2
GAMES: dict[str, Callable[[], Game]] = {
    "a 2×2 matrix game": games.stag_hunt,
    "10 states, 3 players, 3 actions": partial(games.random_game, 10, 3, 3),
    "100 states, 2 players, 4 actions": partial(games.random_game, 100, 2, 4),
    "pricing: 225 states, 15 prices": games.logit_pricing,
    "a quality ladder: 361 states, 5 actions": games.quality_ladder,
    "soccer: 760 states, 5 actions": games.soccer,
    "10,000 sparse states, 3 actions": partial(games.random_game, 10_000, successors=3),
    "100,000 sparse states, 3 actions": partial(games.random_game, 100_000, successors=3),
    "a common pool of 100 players": partial(games.common_pool, 100),
}
LEARNERS: dict[str, Callable[[], learners.Learner]] = {
    "`learner=adaptive`": learners.Adaptive,
    "`learner=regularized`": learners.Regularized,
    "`learner=q_learning`": learners.QLearner,
    "`actor=neural critic=neural`": lambda: learners.ActorCritic(NeuralActor(), NeuralCritic()),
    "`learner=ppo`": learners.PPO,
}


def tables() -> dict[str, str]:
    sizes = [f"| {name} | {_times(build())} |" for name, build in GAMES.items()]
    game = games.random_game(10, 3, 3)
    results = {name: ContinuingTrainer(game, learner=make(), threads=1).run(MILLION) for name, make in LEARNERS.items()}
    by_learner = [f"| {name} | `{result.level}` | {_seconds(result.seconds)} |" for name, result in results.items()]
    return {
        "sizes": _table(["game", "level", "the first million steps", "each further million", "learning alone"], sizes),
        "learner_times": _table(["learner", "level", "seconds"], by_learner),
    }


def _times(game: Game) -> str:
    trainer = ContinuingTrainer(game, threads=1)
    first = trainer.run(MILLION).seconds
    further = (trainer.run((1 + FURTHER) * MILLION).seconds - first) / FURTHER
    alone = ContinuingTrainer(game, threads=1, metrics="none").run(FURTHER * MILLION).seconds / FURTHER
    return " | ".join([f"`{trainer.level}`", *map(_seconds, (first, further, alone))])


def _seconds(seconds: float) -> str:
    return f"{seconds:.2g}" if seconds < 10 else f"{seconds:.0f}"


def _table(titles: list[str], lines: list[str]) -> str:
    return "\n".join([f"| {' | '.join(titles)} |", "| --- " * len(titles) + "|", *lines])
