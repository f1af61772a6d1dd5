"""The sparse methods of large games, against dense solves."""

import dataclasses
from unittest import mock

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from marl_torch import _sparse, games, metrics
from marl_torch.games.pure import pure_mdps
from marl_torch.metrics import bellman, linear
from tests.metrics import definitions
from tests.solvers.awkward import awkward_game

SIDE = 21
STATES = SIDE**2


def successors(shape, generator):
    """Two next states for each row of a game with two actions for each of two players."""
    states, first, second = np.indices((STATES, 2, 2)).reshape(3, -1)
    column, line = np.divmod(states, SIDE)
    anywhere = generator.integers(STATES, size=(2, len(states)))
    pairs = {
        "mixing": anywhere,
        "ring": (states + first, states + 1 + second),
        "grid": ((column + 2 * first - 1) * SIDE + line, column * SIDE + (line + 2 * second - 1) % SIDE),
        "periodic": anywhere // 3 * 3 + (states + 1) % 3,
        "islands": anywhere // 7 * 7 + states % 7,
        "hub": (states + 1, states * first),
    }
    return np.stack(pairs[shape], 1) % STATES


def large_game(shape, discount, ending=0.0, outlier=None):
    generator = np.random.default_rng(0)
    targets = successors(shape, generator)
    ends = ending * generator.random(len(targets))
    chances = generator.dirichlet([1, 1], len(targets)) * (1 - ends[:, None])
    parts = (chances.ravel(), targets.ravel(), 2 * np.arange(len(targets) + 1))
    payoffs = generator.random((STATES, 2, 2, 2))
    if outlier:
        payoffs[0] *= outlier
    matrix = sparse.csr_array(parts, (len(targets), STATES))
    return games.TabularGame(payoffs, matrix, discount, termination=ends.reshape(STATES, 2, 2))


def dense_values(game, profile):
    law = np.einsum("sa,sb->sab", profile[:, 0], profile[:, 1])
    chain = np.einsum("sab,sabt->st", law, game.transitions.numpy())
    paid = np.einsum("sab,sabi->si", law, game.payoffs.numpy())
    return np.linalg.solve(np.eye(STATES) - game.discount * chain, paid)


def assert_solved(game, profile, mdps, states=slice(None)):
    """A reply is optimal if its values, from a dense solve, satisfy the Bellman equation."""
    on_path = metrics.values(mdps)
    np.testing.assert_allclose(on_path[0, states], dense_values(game, profile)[states], rtol=1e-10)
    replies = metrics.best_responses(mdps, on_path)
    for player in range(2):
        deviation = profile.copy()
        deviation[:, player] = np.eye(2)[replies.actions[0, :, player]]
        reached = dense_values(game, deviation)[:, player]
        joint = game.payoffs.numpy()[..., player] + game.discount * game.transitions.numpy() @ reached
        best = np.einsum("sab,sb->sa", joint.swapaxes(1, 1 + player), profile[:, 1 - player]).max(1)
        np.testing.assert_allclose(replies.values[0, states, player], reached[states], rtol=1e-10)
        np.testing.assert_allclose(best[states], reached[states], rtol=1e-12)


def mixed_profile():
    return np.random.default_rng(1).dirichlet([0.3, 0.3], (STATES, 2))


@pytest.mark.parametrize(("discount", "ending"), [(0.9, 0), (0.999, 0), (1, 0.01)])
@pytest.mark.parametrize("shape", ["mixing", "ring", "grid", "periodic", "islands", "hub"])
def test_values_and_best_replies_are_those_of_dense_solves(shape, discount, ending):
    game, profile = large_game(shape, discount, ending), mixed_profile()
    assert_solved(game, profile, game.induced_mdps(torch.from_numpy(profile)[None]))


@pytest.mark.parametrize("shape", ["mixing", "grid"])
def test_so_are_those_against_pure_play(shape):
    game, actions = large_game(shape, 0.999), mixed_profile().argmax(-1)
    assert_solved(game, np.eye(2)[actions], pure_mdps(game, torch.from_numpy(actions)[None]))


def test_so_are_those_of_mdps_with_dense_transitions():
    game, profile = large_game("grid", 0.99), mixed_profile()
    assert_solved(game, profile, dataclasses.replace(game.induced_mdps(torch.from_numpy(profile)[None])))


def test_a_huge_payoff_leaves_the_states_that_never_reach_it_their_digits():
    game, profile = large_game("islands", 0.9, outlier=1e9), mixed_profile()
    assert_solved(game, profile, game.induced_mdps(torch.from_numpy(profile)[None]), np.arange(STATES) % 7 > 0)


@pytest.mark.parametrize("shape", ["mixing", "ring", "periodic"])
def test_sweeps_in_blocks_give_the_same_numbers(shape, monkeypatch):
    monkeypatch.setattr(_sparse, "_BLOCK_ENTRIES", 100)
    game, profile = large_game(shape, 0.9), mixed_profile()
    assert_solved(game, profile, game.induced_mdps(torch.from_numpy(profile)[None]))


@pytest.mark.parametrize("discount", [0.9, 0.999])
def test_a_chain_that_mixes_is_never_factored(discount, monkeypatch):
    """In a large game its factors would fill all memory."""
    monkeypatch.delattr(_sparse.System, "_factors")
    profile = np.random.default_rng(0).dirichlet([0.3, 0.3], (3000, 2))
    assert metrics.mpe_gap(games.random_game(3000, 2, 2, discount, successors=2), profile) > 0


@pytest.mark.parametrize("steps", [0, np.inf])
@pytest.mark.parametrize("shape", ["ring", "grid", "periodic"])
def test_the_cost_of_factoring_changes_the_method_and_not_the_numbers(shape, steps, monkeypatch):
    monkeypatch.setattr(_sparse.System, "_factoring_steps", lambda _: steps)
    game, profile = large_game(shape, 0.999), mixed_profile()
    assert_solved(game, profile, game.induced_mdps(torch.from_numpy(profile)[None]))


@given(st.integers(0, 10**6))
def test_the_sparse_methods_follow_the_definitions_on_awkward_games(seed):
    game = awkward_game(seed, most_states=3)
    profile = definitions.random_profiles(game, 1, seed)[0]
    law, mdps = definitions.product_law(game, profile), game.induced_mdps(torch.from_numpy(profile))
    with (
        mock.patch.object(linear, "MOST_DENSE_STATES", 0),
        mock.patch.object(bellman, "MOST_DENSE_STATES", 0),
        mock.patch.object(_sparse, "_FEW_STATES", 0),
    ):
        np.testing.assert_allclose(metrics.values(mdps), definitions.bellman_pair(game, law)[1], atol=1e-9)
        np.testing.assert_allclose(metrics.best_responses(mdps).values, definitions.best_values(game, law), atol=1e-8)
