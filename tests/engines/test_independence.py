import warnings
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest

from marl_torch import InputError, games
from marl_torch.actors import NeuralActor
from marl_torch.engines.independence import usable_copies
from marl_torch.games.names import make_names
from marl_torch.games.simulator import Outcome
from marl_torch.trainers import EpisodicTrainer


class Clocked:
    """Pays at random, and shows nothing of the clock that stops it."""

    def __init__(self, limit=5, store=None):
        self.limit, self.store = limit, store or SimpleNamespace()

    def reset(self, seed):
        self.store.clock = 0
        self.random = self.generator(seed)
        return np.zeros((2, 1))

    def generator(self, seed):
        return np.random.default_rng(seed)

    def step(self, actions):
        self.store.clock += 1
        assert self.store.clock <= self.limit
        return Outcome(self.random.random(2), np.zeros((2, 1)), False, self.store.clock == self.limit)


class Unseeded(Clocked):
    def generator(self, seed):
        return np.random.default_rng()


class Global(Clocked):
    def generator(self, seed):
        np.random.seed(seed)  # noqa: NPY002
        return np.random


def simulator(open_session):
    return games.Simulator(open_session, make_names(1, [2, 2]), 0.9, 1, np.array([[0.0, 0], [1, 1]]), False)


def test_copies_that_keep_to_themselves_are_all_used():
    with warnings.catch_warnings(action="error"):
        assert usable_copies(simulator(Clocked), 3) == 32


@pytest.mark.parametrize("limit", [1, 5, 150])
def test_copies_that_share_a_clock_leave_one_replica_one_copy_and_are_refused_for_more(limit):
    game = simulator(partial(Clocked, limit, SimpleNamespace()))
    with pytest.warns(UserWarning, match="only one copy"):
        assert usable_copies(game, 1) == 1
    for batch in (1, "auto"):
        with pytest.raises(InputError, match="share state"):
            EpisodicTrainer(game, NeuralActor(), replicas=2, batch=batch)


@pytest.mark.parametrize("session", [Unseeded, Global])
def test_chance_that_the_seed_does_not_decide_leaves_each_replica_one_copy(session):
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    with pytest.warns(UserWarning, match="only one copy"):
        assert usable_copies(simulator(session), 2) == 1
    assert (np.random.get_state()[1] == before).all()  # noqa: NPY002
