"""A user's rules and a lineup against the built-in parts, and how long a new rule takes to compile."""

import os
import subprocess
import sys
import tempfile
from functools import partial

from benchmarks.cases import benchmark_games, rate
from benchmarks.harness import ROOT, Row, medians
from examples.own_actor import MultiplicativeWeights
from examples.own_critic import ModelCritic
from marl_torch.games import Game
from marl_torch.learners import ActorCritic, Fixed, Learner, Lineup, QLearner

STEPS = {"5×2×3": 5 * 10**6, "10×3×3": 2 * 10**6}
_BUILD = """
import sys, time
from examples.own_actor import MultiplicativeWeights
from marl_torch import actors, games, trainers
actor = MultiplicativeWeights(float(sys.argv[1])) if sys.argv[1:] else actors.Hedge()
began = time.perf_counter()
trainers.ContinuingTrainer(games.random_game(5, 2, 3), actor, engine="fused", metrics="exact").prepare(10**7)
print(time.perf_counter() - began)
"""


def measure() -> list[Row]:
    cases = benchmark_games()
    return [*(row for name in STEPS for row in _rates(name, cases[name])), *_compiling()]


def _learners(game: Game) -> dict[str, tuple[Learner, float]]:
    """Each with its target. Two players cannot hold three learners, so there each rival gets a row."""
    actor = partial(MultiplicativeWeights, step_size=3.0)
    rivals = {"Q-learner": QLearner(epsilon=0.1, epsilon_rate=0), "fixed": Fixed(game.uniform_profile())}
    lineups = [list(rivals)] if game.num_players > 2 else [[name] for name in rivals]
    return {
        "own actor": (ActorCritic(actor()), 0.5),
        "own actor and critic": (ActorCritic(actor(), ModelCritic()), 0.3),
        **{
            f"lineup of Hedge, {', '.join(names)}": (Lineup([ActorCritic(), *(rivals[name] for name in names)]), 0.5)
            for names in lineups
        },
    }


def _rates(name: str, game: Game) -> list[Row]:
    learners = _learners(game)
    run = partial(rate, game, STEPS[name], engine="fused", metrics="exact")
    hedge, *rates = medians(run, *(partial(run, learner=learner) for learner, _ in learners.values()), repeats=5)
    return [
        Row(f"{work}, {name}", "built-in Hedge", own, hedge, "steps/s", at_least=target)
        for (work, (_, target)), own in zip(learners.items(), rates, strict=True)
    ]


def _compiling() -> list[Row]:
    """Each is a new process. They share a cache that starts empty, and that Hedge fills first."""
    with tempfile.TemporaryDirectory() as cache:

        def seconds(*step_size: str) -> float:
            command = [sys.executable, "-c", _BUILD, *step_size]
            return float(subprocess.check_output(command, cwd=ROOT, env=os.environ | {"NUMBA_CACHE_DIR": cache}))

        empty, cached, new, other = seconds(), seconds(), seconds("3"), seconds("0.7")
    return [
        Row("building Hedge's trainer, with an empty cache", "from the cache", empty, cached, "s"),
        Row("building a new rule's trainer", "10 s", new, 10, "s", at_most=1),
        Row("the same rule with another step size", "Hedge from the cache", other, cached, "s", at_most=1.25),
    ]
