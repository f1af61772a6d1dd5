import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from marl_torch import games, metrics
from marl_torch.metrics import linear
from tests.metrics import definitions
from tests.solvers.awkward import awkward_game

SEEDS = st.integers(0, 10**6)


@given(SEEDS)
def test_values_advantages_and_best_responses_follow_their_definitions(seed):
    game = awkward_game(seed, most_states=3)
    profile = definitions.random_profiles(game, 1, seed)[0]
    law, mdps = definitions.product_law(game, profile), game.induced_mdps(torch.from_numpy(profile))
    values = metrics.values(mdps)
    np.testing.assert_allclose(values, definitions.bellman_pair(game, law)[1], atol=1e-9)
    np.testing.assert_allclose(metrics.advantages(mdps, values), definitions.advantages(game, law), atol=1e-9)
    np.testing.assert_allclose(metrics.best_responses(mdps).values, definitions.best_values(game, law), atol=1e-8)


@given(SEEDS)
def test_the_mcce_gap_of_a_correlated_law_equals_the_best_listed_deviation(seed):
    game = awkward_game(seed, most_states=3)
    law = np.mean([definitions.product_law(game, each) for each in definitions.random_profiles(game, 3, seed)], 0)
    assert float(metrics.mcce_gap(game, torch.from_numpy(law).flatten(1))) == pytest.approx(
        definitions.gap(game, law), abs=1e-10
    )


@pytest.mark.parametrize(("action", "gap"), [(0, 1 / 10), (1, 3 / 70)])
def test_the_investment_gaps_are_those_of_the_papers_appendix(action, gap):
    profile = torch.eye(2, dtype=torch.float64)[torch.tensor([[action, action], [0, 0]])]
    assert float(metrics.mpe_gap(games.investment(), profile)) == pytest.approx(gap, abs=1e-14)


@pytest.mark.parametrize("states", [3, 13, linear.MOST_DENSE_STATES + 1])
def test_a_profiles_numbers_do_not_depend_on_its_batch(states):
    game = games.random_game(states, 2, 3, successors=3)
    profiles = torch.from_numpy(definitions.random_profiles(game, 3))
    assert torch.equal(metrics.values(game.induced_mdps(profiles))[2], metrics.values(game.induced_mdps(profiles[2])))
    assert metrics.mpe_gap(game, profiles)[2] == metrics.mpe_gap(game, profiles[2:])[0]


def test_a_long_cycle_on_which_krylov_steps_stall_has_its_closed_form_values():
    size, discount = 3000, 0.9999
    ring = sparse.csr_array((np.ones(size), (np.arange(size), (np.arange(size) - 1) % size)))
    game = games.TabularGame(np.eye(size, 1)[..., None], ring, discount)
    values = metrics.values(game.induced_mdps(game.uniform_profile()))
    np.testing.assert_allclose(values[:, 0], discount ** np.arange(size) / (1 - discount**size), rtol=1e-10)


def test_the_continuation_gap_follows_its_definition():
    game = games.random_game(3, 2, 2, seed=4)
    profiles, weights = definitions.random_profiles(game, 2), np.array([[0.1, 0.2], [0.3, 0.1], [0.05, 0.25]])
    laws = np.array([definitions.product_law(game, profile) for profile in profiles])
    given_state, transitions = weights / weights.sum(1, keepdims=True), game.transitions.numpy()
    mean = np.einsum("sk,ksab->sab", given_state, laws)
    differences = [definitions.bellman_pair(game, mean)[1] - definitions.bellman_pair(game, law)[1] for law in laws]
    largest = 0.0
    for player in range(2):
        for own in definitions.pure_policies(game, player):
            shifts = np.array([definitions.deviated(law, player, own) - law for law in laws])
            inner = np.einsum(
                "sk,ksab,sabt,kt->s", given_state, shifts, transitions, np.array(differences)[..., player]
            )
            chain = np.einsum("sab,sabt->st", definitions.deviated(mean, player, own), transitions)
            largest = max(largest, (0.1 * np.linalg.solve(np.eye(3) - 0.9 * chain, inner)).max())
    found = metrics.mixture(game, profiles, weights)
    assert largest > 1e-4
    assert float(metrics.continuation_gap(game.induced_by_law(found.law), found.advantages)) == pytest.approx(largest)


def test_a_batch_of_large_profiles_is_solved_when_torch_has_several_threads():
    game = games.logit_pricing()
    alone = metrics.values(game.induced_mdps(game.uniform_profile()))
    threads = torch.get_num_threads()
    torch.set_num_threads(2)
    try:
        together = metrics.values(game.induced_mdps(game.uniform_profile().expand(3, -1, -1, -1)))
    finally:
        torch.set_num_threads(threads)
    torch.testing.assert_close(together, alone.expand(3, -1, -1))
