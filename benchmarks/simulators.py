"""Training in a simulator against stepping its bare environment, and against random play.

python -m benchmarks.simulators
"""

import importlib.util
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from benchmarks.harness import Row, markdown
from marl_torch import TheoryWarning, games
from marl_torch.actors import NeuralActor
from marl_torch.critics import NeuralCritic
from marl_torch.learners import DQN, PPO
from marl_torch.trainers import ContinuingTrainer, EpisodicTrainer, Trainer

SEED = 1
# Training and bare steps take turns, so that a slow spell of the machine hits both alike.
TURNS, BARE_STEPS_A_TURN = 10, 500
TRAINERS: dict[str, Callable[..., Trainer]] = {
    "neural actor and critic": lambda game, **options: ContinuingTrainer(
        game, NeuralActor(), NeuralCritic(), **options
    ),
    "neural actor, episodic": lambda game, **options: EpisodicTrainer(game, NeuralActor(), **options),
    "Hedge, neural critic": lambda game, **options: ContinuingTrainer(game, critic=NeuralCritic(), **options),
    "PPO": lambda game, **options: ContinuingTrainer(game, learner=PPO(), **options),
    "DQN": lambda game, **options: ContinuingTrainer(game, learner=DQN(), **options),
}


def bare_steps(env: Any, steps: int) -> tuple[float, list[float]]:
    """The seconds of random play, whose actions are drawn beforehand, and the total return of each whole episode."""
    env.reset(seed=0)
    agents = env.possible_agents
    drawn = np.random.default_rng(0).integers(
        [env.action_space(agent).n for agent in agents], size=(steps, len(agents))
    )
    moves = [dict(zip(agents, joint, strict=True)) for joint in drawn.tolist()]
    episodes: list[list[dict[Any, float]]] = [[]]
    began = time.process_time()
    for move in moves:
        episodes[-1].append(env.step(move)[1])
        if not env.agents:
            env.reset(seed=len(episodes))
            episodes.append([])
    seconds = time.process_time() - began
    return seconds, [sum(sum(rewards.values()) for rewards in episode) for episode in episodes[:-1]]


def speed_row(
    name: str,
    build: Callable[[], Any],
    learner: str,
    steps: int,
    replicas: int = 1,
    view: str = "auto",
    at_least: float | None = 0.5,
) -> Row:
    """A run from its first step, with all learning and logging. `steps` are those of all replicas together."""
    game = games.from_pettingzoo(build, view=view)
    trainer = TRAINERS[learner](game, seed=SEED, replicas=replicas)
    rounds = steps / replicas * (1 - game.discount if isinstance(trainer, EpisodicTrainer) else 1)
    env = build()
    ours = bare = 0.0
    for turn in range(1, TURNS + 1):
        began = time.process_time()
        played = trainer.run(round(rounds * turn / TURNS)).stages.sum()
        ours += time.process_time() - began
        bare += bare_steps(env, BARE_STEPS_A_TURN)[0]
    work = f"{learner}, {name}, {f'{replicas} × ' * (replicas > 1)}{steps // replicas:,} steps"
    return Row(work, "the bare environment", played / ours, TURNS * BARE_STEPS_A_TURN / bare, "steps/s", at_least)


def learning_row(build: Callable[[], Any], steps: int, replicas: int) -> Row:
    """Payoffs here are negative, so this compares costs."""
    result = TRAINERS["neural actor and critic"](games.from_pettingzoo(build), seed=SEED, replicas=replicas).run(steps)
    costs = -float(result.metrics["return/total"].mean()), -float(np.mean(bare_steps(build(), 7500)[1]))
    work = f"neural actor and critic, simple_spread with 2 agents, {steps:,} steps"
    return Row(work, "random play", *costs, "cost an episode", at_most=1)


def rows() -> Iterator[Row]:
    import pettingzoo
    from mpe2 import simple_spread_v4

    from benchmarks.signs import Signs

    spread = partial(speed_row, "simple_spread", simple_spread_v4.parallel_env)
    for learner in ("neural actor and critic", "neural actor, episodic", "PPO"):
        yield spread(learner, 20_000)
    yield spread("DQN", 10_000, replicas=4)
    rps = partial(speed_row, "rock-paper-scissors", partial(pettingzoo.make, "parallel", "classic/rps-v2"))
    yield rps("neural actor and critic", 50_000)
    yield rps("Hedge, neural critic", 50_000, replicas=4)
    for observe, learner in (("state", "DQN"), ("features", "PPO")):
        exported = partial(games.to_pettingzoo, games.random_game(5, 2, 3), observe=observe)
        yield speed_row(f"5×2×3 by its {observe}", exported, learner, 20_000, view="observations")
    yield speed_row("an environment of a few lines", Signs, "PPO", 50_000, at_least=None)
    pair = partial(simple_spread_v4.parallel_env, N=2)
    yield learning_row(pair, 5000, replicas=3)
    yield learning_row(pair, 30_000, replicas=1)


def measure() -> list[Row]:
    if not importlib.util.find_spec("mpe2"):
        return []
    with warnings.catch_warnings(action="ignore", category=TheoryWarning):
        return list(rows())


if __name__ == "__main__":
    print(markdown(measure()))
