import numpy as np
import pytest
import torch

from marl_torch import games, metrics
from marl_torch.app.cli import main
from marl_torch.games import TabularGame
from marl_torch.trainers import ContinuingTrainer, EpisodicTrainer

OFFSET = 2.0**30


def pair(discount=0.999):
    """A game whose payoffs stay exact when the offset is added, and that game with it."""
    plain = games.random_game(4, 2, 2)
    payoffs = (plain.payoffs * 64).round() / 2**16
    return [TabularGame(payoffs + offset, plain.transitions, discount) for offset in (0, OFFSET)]


@pytest.mark.parametrize("engine", ["fused", "torch"])
def test_a_huge_offset_changes_no_metric_but_welfare(engine):
    plain, moved = (ContinuingTrainer(game, engine=engine, metrics="full").run(200).metrics for game in pair())
    assert moved.pop("welfare/mean") == pytest.approx(plain.pop("welfare/mean") + 2 * OFFSET, abs=1e-6)
    for tag, values in plain.items():
        assert moved[tag] == pytest.approx(values, rel=1e-7, abs=1e-13), tag


def test_a_run_stores_the_game_with_its_offset(tmp_path):
    games.save_game(pair()[1], tmp_path / "game.npz")
    run = ["train", "game=file", f"game.path={tmp_path / 'game.npz'}", "trainer.steps=20"]
    assert main([*run, f"hydra.run.dir={tmp_path / 'run'}"]) == 0
    assert games.load_game(tmp_path / "run/game.npz").payoffs.min() >= OFFSET


def test_an_offset_that_must_stay_is_warned_of():
    with pytest.warns(UserWarning, match="Subtract a constant"):
        ContinuingTrainer(pair()[1], normalize=False, engine="torch")


@pytest.mark.parametrize(("offset", "far_away"), [(0, 0), (OFFSET, OFFSET), (0, -1e9)])
def test_neither_an_offset_nor_a_huge_value_elsewhere_hides_a_gain(offset, far_away):
    # Staying at state 0 pays 0. A round trip costs 1/128, and then pays 1/16 to the action that is not played there.
    payoffs, transitions, discount = np.zeros((3, 2, 1)), np.eye(3)[[[0, 1], [0, 0], [2, 2]]], 0.999
    payoffs[:2, 1, 0] = -1 / 128, 1 / 16
    payoffs[:2] += offset
    payoffs[2] = far_away
    staying = torch.tensor([[[1.0, 0.0]]] * 3, dtype=torch.float64)
    gap = metrics.mpe_gap(TabularGame(payoffs, transitions, discount), staying)
    assert gap == pytest.approx((1 / 16 - discount / 128) / (1 + discount), rel=1e-9)


def test_a_constant_payoff_does_not_widen_the_reinforce_bound():
    payoffs = np.stack([np.eye(2), np.zeros((2, 2))], -1)
    wide, narrow = (EpisodicTrainer(games.matrix(payoffs * scale), metrics="exact").run(10) for scale in (1, 1e-6))
    assert narrow.metrics["bound/reinforce"] == pytest.approx(1e-6 * wide.metrics["bound/reinforce"])
