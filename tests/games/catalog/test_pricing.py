import numpy as np

from marl_torch import games
from marl_torch.trainers import ContinuingTrainer


def test_a_pricing_game_built_from_arrays_trains_like_its_table():
    arrays = np.random.default_rng(0).random((1, 2, 2, 2)), np.ones((1, 2, 2, 1)), 0.9
    game = games.PricingGame(*arrays)
    found, expected = (ContinuingTrainer(own, engine="torch").run(20) for own in (game, games.TabularGame(*arrays)))
    np.testing.assert_equal(dict(found.metrics), dict(expected.metrics))
    assert not game.has_benchmarks
    assert games.logit_pricing(prices=2).has_benchmarks
