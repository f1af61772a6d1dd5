import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from marl_torch import InputError, games, metrics, solvers
from tests.metrics import definitions
from tests.solvers.awkward import KINDS, awkward_game

SEEDS = st.integers(0, 10**6)


def assert_mbcce(game, found, scale=1.0):
    assert found.weights.min() >= 0
    np.testing.assert_allclose(found.weights.sum(1), 1 / game.num_states)
    assert found.violation < 1e-9 * scale
    assert definitions.violation(game, found.profiles, found.weights) < 1e-9 * scale


def stage_welfare(game, found):
    return (found.law * game.payoffs.sum(-1).flatten(1)).sum(-1)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("scale", "discount"), [(1, None), (1e-6, 0.999), (1e9, 0.999)])
def test_the_exact_mbcce_obeys_in_awkward_games_at_any_scale(kind, scale, discount):
    game = awkward_game(KINDS.index(kind), kind, scale, discount)
    assert_mbcce(game, solvers.mbcce(game), scale)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(200))
def test_the_exact_mbcce_obeys_in_random_games_of_mixed_sizes(seed):
    game = awkward_game(seed, "plain" if seed % 2 else None, most_states=25)
    assert_mbcce(game, solvers.mbcce(game))


@given(SEEDS, st.sampled_from(["best", "worst"]))
def test_any_base_gives_an_mbcce_with_the_welfare_that_listing_its_profiles_gives(seed, welfare):
    game = awkward_game(seed, most_states=3)
    base = definitions.random_profiles(game, 1, seed)[0]
    found = solvers.mbcce(game, base=base, welfare=welfare)
    assert_mbcce(game, found)
    judged = metrics.mixture(game, found.profiles, found.weights)
    np.testing.assert_allclose(found.advantages, judged.advantages, atol=1e-9)
    np.testing.assert_allclose(found.law, judged.law, atol=1e-12)
    listed = solvers.mbcce_candidates(game, solvers.pure_variations(game, base, [0])[1:], welfare=welfare)
    assert float(stage_welfare(game, found)[0]) == pytest.approx(float(stage_welfare(game, listed)[0]), abs=1e-6)


def test_all_zero_payoffs_have_an_mbcce():
    game = games.matrix(np.zeros((3, 2, 2)))
    assert_mbcce(game, solvers.mbcce(game, welfare="best"))


@pytest.mark.parametrize("seed", range(4))
def test_a_player_of_tiny_payoffs_obeys_beside_one_of_huge_payoffs(seed):
    plain = games.random_game(4, 2, 4, seed=seed)
    game = games.TabularGame(plain.payoffs.numpy() * [1e9, 1e-6], plain.transitions, 0.9)
    found = solvers.mbcce(game, welfare="best")
    assert definitions.violation(plain, found.profiles, found.weights) < 1e-9


@pytest.mark.parametrize("welfare", [None, "worst"])
def test_huge_penalties_on_half_the_actions_do_not_hide_the_other_gains(welfare):
    payoffs = np.random.default_rng(0).random((6, 6, 2))
    payoffs[3:, :, 0] -= 1e10
    payoffs[:, 3:, 1] -= 1e10
    game = games.matrix(payoffs)
    found = solvers.mbcce(game, welfare=welfare)
    assert definitions.violation(game, found.profiles, found.weights) < 1e-4


@given(SEEDS)
def test_with_a_paths_empirical_weights_the_objective_is_its_amcr(seed):
    game, rng = awkward_game(seed, most_states=4), np.random.default_rng(seed)
    profiles = definitions.random_profiles(game, 4, seed)
    states, chosen = rng.integers(game.num_states, size=30), rng.integers(4, size=30)
    weights = np.zeros((game.num_states, 4))
    np.add.at(weights, (states, chosen), 1 / 30)
    amcr = float(metrics.amcr(game, torch.from_numpy(states), torch.from_numpy(profiles[chosen])))
    assert metrics.mixture(game, profiles, weights).violation == pytest.approx(amcr, abs=1e-11)
    assert definitions.violation(game, profiles, weights) == pytest.approx(amcr, abs=1e-10)
    assert solvers.mbcce_candidates(game, profiles, state_weights=weights.sum(1)).violation <= amcr + 1e-10


@given(SEEDS, st.sampled_from([None, "best", "worst"]))
def test_the_violation_is_the_value_of_the_program_as_the_paper_prints_it(seed, welfare):
    plain, count = awkward_game(seed, most_states=3), 5
    units = np.arange(1, plain.num_players + 1) ** 3
    game = games.TabularGame(
        plain.payoffs.numpy() * units,
        plain.transitions,
        plain.discount,
        legal=plain.legal,
        termination=plain.termination,
    )
    (states, players, actions), profiles = game.legal.shape, definitions.random_profiles(game, count, seed)
    gains = np.array([definitions.advantages(game, definitions.product_law(game, each)) for each in profiles])
    shares = np.random.default_rng(seed).dirichlet(np.ones(states))
    on_weights = np.einsum("ksia,st->siatk", gains, np.eye(states)).reshape(-1, states * count)
    program = optimize.linprog(
        np.r_[np.zeros(states * count), np.ones(states * players)],
        A_ub=np.hstack([on_weights, -np.repeat(np.eye(states * players), actions, 0)]),
        b_ub=np.zeros(len(on_weights)),
        A_eq=np.hstack([np.repeat(np.eye(states), count, 1), np.zeros((states, states * players))]),
        b_eq=shares,
    )
    found = solvers.mbcce_candidates(game, profiles, state_weights=shares, welfare=welfare)
    assert found.violation == pytest.approx(program.fun, abs=1e-7)
    np.testing.assert_allclose(found.weights.sum(1), shares)


@pytest.mark.parametrize(("welfare", "investors"), [("best", 10 / 13), ("worst", 24 / 17)])
def test_welfare_picks_the_papers_vertices_of_the_investment_region(welfare, investors):
    game = games.investment()
    profiles = solvers.grid_profiles(game)
    found = solvers.mbcce_candidates(game, profiles[(profiles[:, 1, :, 0] == 1).all(-1)], welfare=welfare)
    assert float(stage_welfare(game, found)[0]) == pytest.approx(-investors / 2, abs=1e-10)


def test_a_grid_lists_each_legal_profile_once():
    game = games.nosde()
    profiles = solvers.grid_profiles(game, 4)
    assert len(profiles) == len(profiles.unique(dim=0)) == 25
    assert not profiles[:, ~game.legal].any()
    assert (profiles.sum(-1) == 1).all()
    assert (4 * profiles == (4 * profiles).round()).all()


@pytest.mark.parametrize(("states", "count"), [(10, "3,486,784,401"), (1000, r"about 1\.7e954")])
def test_too_many_candidates_are_refused_with_their_count(states, count):
    with pytest.raises(InputError, match=f"There are {count} pure profiles"):
        solvers.grid_profiles(games.random_game(states, successors=1))
