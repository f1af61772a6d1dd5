"""The benchmarks' baseline does the work that it is timed for."""

import numpy as np
import pytest

from benchmarks import plain
from benchmarks.speed import like_the_plain_loop
from marl_torch import games, metrics

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("game", [games.investment(), games.random_game(6, 3, 2, discount=0.99)], ids=["two", "three"])
def test_its_amcr_is_that_of_a_full_solve_at_every_step(game):
    steps = 80
    regret = metrics.RunningRegret(game)
    for taken in range(steps):
        start = plain.algorithm_1(game, taken)
        regret.add(start.behavior, [start.state])
    assert plain.algorithm_1(game, steps).amcr == pytest.approx(float(regret.amcr()), rel=1e-9)


def test_it_learns_as_well_as_our_algorithm_1_with_its_settings():
    game = games.random_game()
    ours = like_the_plain_loop(game, replicas=20, metrics="exact").run(100_000).metrics["amcr/behavior"].mean()
    theirs = np.mean([plain.algorithm_1(game, 100_000, seed).amcr for seed in range(20)])
    assert theirs == pytest.approx(ours, rel=0.1)


def test_its_q_learners_find_the_values_of_a_dominant_action():
    stage = np.array([[[1.0, 2.0], [1.0, 0.0]], [[0.0, 2.0], [0.0, 0.0]]])
    transitions = np.broadcast_to(np.eye(4).reshape(2, 2, 4), (4, 2, 2, 4))
    q, _ = plain.q_learning(games.TabularGame(np.stack([stage] * 4), transitions.copy(), 0.5), 20_000)
    np.testing.assert_allclose(q, np.broadcast_to([[2.0, 1.0], [4.0, 2.0]], q.shape))
