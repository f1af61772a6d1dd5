import copy
from functools import partial

import numpy as np
import pytest
import torch

from marl_torch import games, metrics
from marl_torch.trainers import ContinuingTrainer
from tests.trainers.test_reproducibility import assert_same


def lazy_walk(states):
    """Play comes back to a state while its last change still waits."""
    rng = np.random.default_rng(0)
    transitions = np.zeros((states, 2, 2, states))
    for state in range(states):
        transitions[state][..., [state - 2, state - 1, state]] = rng.dirichlet(np.ones(3), (2, 2))
    return games.TabularGame(rng.random((states, 2, 2, 2)), transitions, 0.999)


LARGE = {
    "dense": lambda: games.random_game(43, 2, 2),
    "sparse": lambda: games.random_game(57, 2, 2, successors=2),
    "sticky": lambda: lazy_walk(48),
    "odd joint actions": lambda: games.random_game(47, 3, [3, 1, 3], discount=0.999),
    "one player": lambda: games.random_game(41, 1, 3),
}


def large_games(quick):
    cases = [pytest.param(name, marks=[pytest.mark.slow] * (name != quick)) for name in LARGE]
    return pytest.mark.parametrize("name", cases)


@large_games(quick="dense")
def test_waiting_changes_give_the_sums_of_a_full_solve_at_every_step(name):
    runs = [
        ContinuingTrainer(LARGE[name](), engine=engine, metrics="full", log_points=1).run(60)
        for engine in ("fused", "torch")
    ]
    assert_same(*runs, compare=partial(np.testing.assert_allclose, rtol=1e-10, atol=1e-10))


@large_games(quick="sparse")
def test_a_resume_between_two_blocks_and_a_second_core_change_no_bit(name):
    make = partial(ContinuingTrainer, LARGE[name](), metrics="exact", log_points=1)
    first, resumed = make(threads=1), make(threads=2)
    first.run(1003)
    resumed.load_state_dict(copy.deepcopy(first.state_dict()))
    whole, in_parts = make(threads=1).run(50_000), resumed.run(50_000)
    for tag, values in whole.metrics.items():
        np.testing.assert_array_equal(in_parts.metrics[tag], values, err_msg=tag)


def drift(game, steps):
    trainer = ContinuingTrainer(game, metrics="exact", epsilon_decay=0.1, log_points=1)
    fresh = metrics.values(game.induced_mdps(torch.from_numpy(trainer.run(steps).behavior)))
    running = trainer._match.choice().engine.referee._buffers["behavior.values"][..., : game.num_states].mT
    return (running - fresh).abs().max()


@pytest.mark.parametrize(("states", "discount"), [(5, 0.999), (53, 0.9)])
def test_running_values_agree_with_a_fresh_solve(states, discount):
    assert drift(games.random_game(states, 2, 2, discount=discount), 54_321) < 1e-9


@pytest.mark.slow
@pytest.mark.parametrize("sizes", [(2, 2, 2), (10, 3, 3), (100, 2, 4)])
def test_running_values_agree_with_a_fresh_solve_after_1e8_steps(sizes):
    assert drift(games.random_game(*sizes), 10**8) < 1e-9
