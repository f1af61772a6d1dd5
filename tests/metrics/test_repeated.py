import numpy as np
import pytest
import torch

from marl_torch import games, metrics
from marl_torch.metrics.gaps import deviation_gap
from marl_torch.metrics.repeated import is_large_repetition


@pytest.mark.parametrize(("firms", "prices", "discount"), [(3, 8, 0.95), (2, 21, 0.0), (2, 15, 0.999)])
def test_a_large_repeated_game_gets_the_mcce_gap_of_the_general_route(firms, prices, discount):
    game = games.logit_pricing(firms, prices, discount, cost=[1, 0.7, 1.2][:firms])
    counts = torch.from_numpy(np.random.default_rng(0).random((2, game.num_states, game.law_size))) ** 400
    laws = counts / counts.sum(-1, keepdim=True)
    assert is_large_repetition(game)
    gaps = metrics.mcce_gap(game, laws)
    np.testing.assert_allclose(gaps, deviation_gap(game.induced_by_law(laws)), rtol=1e-11)
    assert metrics.mcce_gap(game, laws[1]) == gaps[1]


def test_a_game_whose_states_differ_takes_the_general_route():
    game = games.logit_pricing(prices=21)
    payoffs, moves = game.payoffs.numpy().copy(), game.transition_matrix()
    assert not is_large_repetition(games.TabularGame(payoffs, moves[:, ::-1], 0.9))
    payoffs[-1] *= 2
    assert not is_large_repetition(games.TabularGame(payoffs, moves, 0.9))
