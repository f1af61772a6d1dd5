"""The trainers whose `state_dict()` the release saved, built as a user builds them again to load it."""

import itertools

import torch

from marl_torch import actors, games
from marl_torch.trainers import ContinuingTrainer, EpisodicTrainer, QLearningTrainer
from tests.released import program

HORIZON = 35
TRAINERS = {
    "continuing": lambda game, **options: ContinuingTrainer(game, actors.OptimisticHedge(), **options),
    "episodic": lambda game, **options: EpisodicTrainer(game, baseline=True, **options),
    "q_learning": lambda game, **options: QLearningTrainer(game, epsilon_rate=0.02, **options),
    "own_parts": lambda game, **options: ContinuingTrainer(
        game, program.RegretMatchingPlus(1.0), program.ConstantStepCritic(), **options
    ),
}
STATES = [*itertools.product(("continuing", "episodic", "q_learning"), ("fused", "torch")), ("own_parts", "auto")]


def build(trainer, engine):
    return TRAINERS[trainer](games.random_game(3, 2, 3, discount=0.7), engine=engine, **program.OPTIONS)


def save(trainer, engine, path):
    built = build(trainer, engine)
    built.run(HORIZON)
    torch.save(built.state_dict(), path)


def go_on(trainer, engine, path):
    built = build(trainer, engine)
    built.load_state_dict(torch.load(path, weights_only=True))
    loaded = built.rounds
    return program.flattened("state", {"loaded": loaded, "result": built.run(2 * HORIZON)})
