"""Small games, and runs of one rule on both engines."""

import random
import warnings

import numpy as np
import torch
from numpy.testing import assert_allclose

from marl_torch import games
from marl_torch.actors import Actor, GradientActor, TabularActor
from marl_torch.critics import Critic
from marl_torch.trainers import ContinuingTrainer, EpisodicTrainer

STEPS = 60
LATE = 30


def ragged():
    """A game with illegal actions and an end."""
    rng = np.random.default_rng(0)
    legal = np.ones((4, 2, 3), dtype=bool)
    legal[1, 0, 2] = legal[2, 1, 0] = False
    ends = np.full((4, 3, 3), 0.1)
    moves = 0.9 * rng.dirichlet(np.ones(4), (4, 3, 3))
    return games.TabularGame(rng.random((4, 3, 3, 2)), moves, 0.7, legal=legal, termination=ends)


GAMES = {
    "ragged": ragged,
    "unequal": lambda: games.random_game(3, 3, [2, 4, 3], 0.7),
    "one_state": lambda: games.random_game(1, 2, 2, 0.7),
    "one_player": lambda: games.random_game(3, 1, 3, 0.7),
    "aggregative": lambda: games.common_pool(players=4, discount=0.7),
}


def softmax(scores, legal):
    return scores.masked_fill(~legal, -torch.inf).softmax(-1)


class Weights(TabularActor):
    """Exponential weights, on whatever a subclass makes of the gains."""

    def __init__(self):
        super().__init__(0.5)

    def reset(self, setting):
        super().reset(setting)
        self.register_buffer("clock", setting.zeros(1, 1))
        self.prepare(setting)

    def prepare(self, setting):
        pass

    def gains(self, turn):
        return turn.gains

    def late(self, then, before):
        """A switch that no trial of a few steps reaches."""
        return torch.where(self.clock > LATE, then, before)

    def advance(self, turn):
        self.clock += 1
        memory = turn.memory + turn.step_size * self.gains(turn)
        return softmax(memory, turn.legal), memory


def weights(gains, prepare=None):
    """A subclass of `Weights`, from functions of (self, turn) and (self, setting)."""
    return type("Mine", (Weights,), {"gains": gains, "prepare": prepare or Weights.prepare})


def trainer_for(part, engine="auto", game="ragged", replicas=3, **options):
    """The protocol is the one that the part is written for. All global generators start afresh."""
    random.seed(0)
    np.random.seed(0)  # noqa: NPY002
    torch.manual_seed(0)
    role = "actor" if isinstance(part, Actor | GradientActor) else "critic" if isinstance(part, Critic) else "learner"
    episodic = isinstance(part, GradientActor) or getattr(part, "episodic", False)
    kind = EpisodicTrainer if episodic else ContinuingTrainer
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "The run goes on with engine=torch")
        return kind(GAMES[game](), **{role: part}, engine=engine, replicas=replicas, metrics="full", **options)


def assert_same(result, expected):
    assert result.history.metrics.keys() == expected.history.metrics.keys()
    assert_allclose(result.target, expected.target, 1e-9, 1e-9)
    for tag, column in expected.history.metrics.items():
        assert_allclose(result.history.metrics[tag], column, 1e-9, 1e-9, err_msg=tag)


def compared(make, steps=STEPS, **options):
    """The trainer of engine=auto, after a run that gave the numbers of engine=torch."""
    expected = trainer_for(make(), "torch", **options).run(steps)
    trainer = trainer_for(make(), **options)
    assert_same(trainer.run(steps), expected)
    return trainer
