import pytest
import torch

from marl_torch import games, metrics
from marl_torch.trainers import ContinuingTrainer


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
