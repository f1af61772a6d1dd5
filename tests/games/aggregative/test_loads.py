from functools import reduce

import numpy as np
import pytest
import torch

from marl_torch.games.aggregative.loads import means_over_others, reachable_loads


@pytest.mark.parametrize(("players", "heaviest"), [(1, 2), (2, 1), (7, 3), (33, 1), (100, 2), (3, 40)])
def test_means_equal_those_from_convolving_the_others_one_by_one(players, heaviest):
    rng = np.random.default_rng(players)
    laws = rng.dirichlet(np.full(heaviest + 1, 0.3), players)
    laws[::3] = np.eye(heaviest + 1)[-1]
    functions = rng.normal(size=(4, (players - 1) * heaviest + 1))
    expected = [functions @ reduce(np.convolve, np.delete(laws, own, 0), np.ones(1)) for own in range(players)]
    means = means_over_others(torch.from_numpy(laws)[None, None], torch.from_numpy(functions)[None, None])
    np.testing.assert_allclose(means[0, 0], expected, rtol=0, atol=1e-13)


def test_loads_of_one_and_three_reach_every_other_total():
    reachable = reachable_loads(torch.tensor([[False, True, False, True]]), 101)
    assert reachable[0].nonzero().flatten().tolist() == list(range(101, 304, 2))
