"""Our PPO against that of Stable-Baselines3, as `examples/outside_ppo.py` runs it.

python -m benchmarks.outside

Both get our defaults: the networks, the rollout, the epochs, the minibatches, the falling learning rate and the
coefficients. Each has one core, and neither is timed while it is built. Only ours is timed with its exact AMCR.
"""

import importlib.util
import time
import warnings
from dataclasses import dataclass
from functools import partial

import numpy as np
import torch

from benchmarks.harness import Row, markdown
from marl_torch import TheoryWarning, games, metrics
from marl_torch._threads import serial_arithmetic
from marl_torch.learners import PPO
from marl_torch.networks import MLP
from marl_torch.trainers import ContinuingTrainer

ROLLOUTS = 50
COPIES = 128  # With more, Stable-Baselines3 gets no faster.
SEEDS = (1, 2, 3, 4)
GAMES = {
    "5×2×3": partial(games.random_game, 5, 2, 3, seed=11),
    "10×3×3": partial(games.random_game, 10, 3, 3, seed=12),
}


@dataclass(frozen=True)
class Run:
    """One training. `gap` is the mean after its `judged` rollouts, and `stepping` the seconds in environments."""

    steps: int
    seconds: float
    gap: float
    stepping: float = 0.0


def judged(rollouts: int) -> range:
    """Every third of the last half. Independent PPO often cycles, so the last gap alone is mostly chance."""
    return range(rollouts, rollouts // 2, -3)[::-1]


def ours(game: games.Game, seed: int, rollouts: int) -> Run:
    learner = PPO()
    trainer = ContinuingTrainer(game, learner=learner, seed=seed, threads=1, metrics="exact", log_points=1)
    results = [trainer.run(rollout * learner.auto_batch().largest) for rollout in judged(rollouts)]
    gaps = [float(metrics.mpe_gap(game, result.target[0])) for result in results]
    return Run(results[-1].rounds, results[-1].seconds, float(np.mean(gaps)))


def their_settings(learner: PPO) -> dict:
    """A learner's settings under the names of Stable-Baselines3."""
    rollout = learner.auto_batch().largest
    hidden = [layer.out_features for layer in MLP(1, 1).layers[:-1]]
    return {
        "policy_kwargs": {"net_arch": hidden, "activation_fn": torch.nn.ReLU},
        "n_steps": rollout // COPIES,
        "batch_size": rollout // learner.num_minibatches,
        "n_epochs": learner.update_epochs,
        "gae_lambda": learner.gae_lambda,
        "normalize_advantage": learner.norm_adv,
        "clip_range": learner.clip_coef,
        "ent_coef": learner.ent_coef,
        "vf_coef": learner.vf_coef / 2,  # Its value loss lacks the half.
        "max_grad_norm": learner.max_grad_norm,
    }


def theirs(game: games.Game, seed: int, rollouts: int) -> Run:
    from examples.outside_ppo import IndependentPPO

    learner = PPO()
    ppo = IndependentPPO(game, COPIES, seed, **their_settings(learner))
    in_environments = Stopwatch()
    for env in ppo.envs:
        env.step = partial(in_environments.timed, env.step)
        env.reset = partial(in_environments.timed, env.reset)
    steps = 0
    for agent in ppo.agents.values():
        agent.lr_schedule = lambda _: learner.learning_rate / (1 + steps / (learner.anneal_steps or np.inf))
    in_all = Stopwatch()
    gaps = []
    for rollout in range(1, rollouts + 1):
        steps += in_all.timed(ppo.play).size
        in_all.timed(ppo.learn)
        if rollout in judged(rollouts):
            gaps.append(float(metrics.mpe_gap(game, metrics.tabulate(game, ppo.policies()))))
    return Run(steps, in_all.seconds, float(np.mean(gaps)), in_environments.seconds)


class Stopwatch:
    seconds = 0.0

    def timed(self, function, *arguments):
        began = time.perf_counter()
        result = function(*arguments)
        self.seconds += time.perf_counter() - began
        return result


def rows(name: str, game: games.Game, rollouts: int = ROLLOUTS, seeds: tuple[int, ...] = SEEDS) -> list[Row]:
    """The two take turns, so that a slow spell of the machine hits both alike."""
    sides = list(zip(*((ours(game, seed, rollouts), theirs(game, seed, rollouts)) for seed in seeds), strict=True))
    rates = [float(np.median([run.steps / run.seconds for run in side])) for side in sides]
    # Without the time inside our environments, they cannot be what makes it slow.
    bare = [float(np.median([run.steps / (run.seconds - run.stepping) for run in side])) for side in sides]
    gaps = [float(np.mean([run.gap for run in side])) for side in sides]
    mean_of = f"last half of {sides[0][0].steps:,} steps, {len(seeds)} seeds"
    return [
        Row(f"PPO on {name}, exact AMCR", f"Stable-Baselines3, {COPIES} copies", *rates, "steps/s", at_least=10),
        Row(f"PPO on {name}, exact AMCR", "the same, less its environments' time", *bare, "steps/s", at_least=10),
        Row(f"PPO on {name}, {mean_of}", "Stable-Baselines3", *gaps, "MPE gap", at_most=1),
    ]


def measure() -> list[Row]:
    if not all(map(importlib.util.find_spec, ("stable_baselines3", "pettingzoo"))):
        return []
    with serial_arithmetic(), warnings.catch_warnings(action="ignore", category=TheoryWarning):
        return [row for name, make in GAMES.items() for row in rows(name, make())]


if __name__ == "__main__":
    print(markdown(measure()))
