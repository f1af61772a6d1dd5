import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from marl_torch import games, metrics
from marl_torch.metrics import long_run
from tests.metrics import definitions
from tests.solvers.awkward import awkward_game


def shares(chain, start=None):
    size = chain.shape[0]
    game = games.TabularGame(np.zeros((size, 1, 1)), sparse.csr_array(chain), 0.5, start=start)
    return metrics.evaluate(game, game.uniform_profile()).long_run


@given(st.integers(0, 10**6), st.booleans())
def test_the_shares_are_the_limit_of_the_lazy_chain_with_restarts(seed, pure):
    game = awkward_game(seed, "deterministic" if pure else None)
    profile = definitions.random_profiles(game, 1, seed)[0]
    profile = np.eye(profile.shape[-1])[profile.argmax(-1)] if pure else profile
    law = definitions.product_law(game, profile).reshape(game.num_states, -1, 1)
    moves = game.transitions + game.termination[..., None] * game.start
    chain = (np.eye(game.num_states) + (law * moves.flatten(1, -2).numpy()).sum(1)) / 2
    for _ in range(70):
        chain = chain @ chain
        chain /= chain.sum(1, keepdims=True)
    found, expected = metrics.evaluate(game, profile), game.start.numpy() @ chain
    np.testing.assert_allclose(found.long_run, expected, atol=1e-10)
    assert found.welfare == pytest.approx(expected @ (law * game.payoffs.flatten(1, -2).numpy()).sum((1, 2)), abs=1e-10)


def test_closed_classes_share_play_by_their_chances_of_absorption():
    chain = np.array([[0.6, 0.1, 0.3, 0], [0, 1, 0, 0], [0, 0, 0, 1], [0, 0, 1, 0]])
    np.testing.assert_allclose(shares(chain, [1, 0, 0, 0]), [0, 1 / 4, 3 / 8, 3 / 8], atol=1e-15)


def test_leaks_far_below_rounding_still_decide_the_shares():
    np.testing.assert_allclose(shares(np.array([[1, 1e-40], [3e-40, 1]])), [3 / 4, 1 / 4])


def test_the_iterative_route_agrees_with_elimination(monkeypatch):
    game = games.random_game(300, 2, 2, successors=3)
    exact = metrics.evaluate(game, game.uniform_profile()).long_run
    monkeypatch.setattr(long_run, "MOST_ELIMINATED_STATES", 0)
    np.testing.assert_allclose(metrics.evaluate(game, game.uniform_profile()).long_run, exact, atol=1e-11)


def test_a_long_ring_is_weighted_by_its_holding_times():
    size = 5000
    leaving = np.linspace(0.1, 1, size)
    ring = sparse.csr_array((leaving, (np.arange(size), (np.arange(size) + 1) % size))) + sparse.diags_array(
        1 - leaving
    )
    np.testing.assert_allclose(shares(ring), 1 / leaving / (1 / leaving).sum(), rtol=1e-8)


def test_a_large_chain_that_all_but_splits_is_left_out_rather_than_guessed(monkeypatch):
    monkeypatch.setattr(long_run, "MOST_ELIMINATED_STATES", 0)
    blocks = np.random.default_rng(0).dirichlet(np.ones(10), (2, 10))
    chain = sparse.block_diag(list(blocks)).toarray()
    chain[0, 10], chain[10, 0] = 1e-30, 1e-25
    assert shares(chain) is None
