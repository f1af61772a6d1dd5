import dataclasses
import pickle
from unittest import mock

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from marl_torch import games, metrics
from marl_torch.games import TabularGame, induced, sparse_transitions, tabular
from marl_torch.games.sparse_transitions import SparseTransitions
from marl_torch.metrics.bellman import deviation_values
from marl_torch.metrics.gaps import deviation_gap
from tests.games.game_cases import rough_arrays

SEEDS = st.integers(0, 10**6)
COUNTS = st.lists(st.integers(1, 3), min_size=1, max_size=3).map(tuple)


def both_forms(arrays):
    with mock.patch.multiple(tabular, _FEWEST_SPARSE=0, _SPARSE_SAVING=0):
        sparse = TabularGame(**arrays)
    dense = TabularGame(**arrays)
    assert sparse._induces_sparsely
    assert not dense._induces_sparsely
    return sparse, dense


def random_profiles(game, seed, *batch):
    weights = torch.from_numpy(np.random.default_rng(seed).random((*batch, *game.legal.shape))) * game.legal
    return weights / weights.sum(-1, keepdim=True)


def pure(profiles):
    return torch.zeros_like(profiles).scatter_(-1, profiles.argmax(-1, keepdim=True), 1.0)


@given(SEEDS, COUNTS, st.integers(1, 4))
def test_the_sparse_form_gives_the_dense_forms_numbers(seed, counts, states):
    forms = both_forms(rough_arrays(seed, counts, states))
    game = forms[0]
    correlated = game.law(random_profiles(game, seed, 3, 2)).mean(0)
    values = torch.from_numpy(np.random.default_rng(seed).normal(size=(5, 1, states, len(counts))))
    policies = random_profiles(game, seed + 1)

    def numbers(mdps):
        continuation = metrics.continuation_gap(mdps, torch.zeros_like(mdps.rewards))
        return [mdps.action_values(values), mdps.chains_under(policies), deviation_gap(mdps), continuation]

    sparse, dense = (form.induced_by_law(correlated) for form in forms)
    expected = numbers(dense)
    torch.testing.assert_close(numbers(sparse), expected, rtol=1e-10, atol=1e-9)
    with mock.patch.object(sparse_transitions, "_FEWEST_SCIPY_ENTRIES", 0):
        torch.testing.assert_close(numbers(sparse), expected, rtol=1e-10, atol=1e-9)
    assert torch.equal(sparse.transitions, dense.transitions)


@given(SEEDS)
def test_pruning_against_pure_play_changes_no_bit(seed):
    game = games.logit_pricing(prices=8)
    mdps = game.induced_mdps(pure(random_profiles(game, seed)))
    fewer, policies = induced.pruned(mdps), random_profiles(game, seed + 1)
    assert len(fewer.sources) == 64 * 15
    assert torch.equal(deviation_values(fewer, policies), deviation_values(mdps, policies))
    assert torch.equal(fewer.action_values(policies[..., 0]), mdps.action_values(policies[..., 0]))


@pytest.mark.parametrize("prices", [8, 21])
def test_a_replicas_gap_does_not_depend_on_its_batch(prices):
    game = games.logit_pricing(prices=prices)
    profiles = random_profiles(game, 0, 3)
    profiles[1] = pure(profiles[1])
    alone = [metrics.mpe_gap(game, profile).item() for profile in profiles]
    assert metrics.mpe_gap(game, profiles).tolist() == alone


def test_the_gaps_of_a_pricing_game_never_build_the_dense_form(monkeypatch):
    monkeypatch.delattr(SparseTransitions, "dense")
    game = games.logit_pricing(prices=8)
    mdps = game.induced_mdps(random_profiles(game, 0))
    assert deviation_gap(mdps) > 0
    assert metrics.continuation_gap(mdps, -torch.ones_like(mdps.rewards)) > 0


def test_sparse_mdps_are_a_dataclass_like_any_other():
    sparse, dense = (form.induced_mdps(form.uniform_profile()) for form in both_forms(rough_arrays(0)))
    values = metrics.values(dense)
    expected = dense.action_values(values)
    rebuilt = games.InducedMDPs(*dataclasses.astuple(sparse))
    for same in (rebuilt, pickle.loads(pickle.dumps(sparse)), dataclasses.replace(sparse)):
        torch.testing.assert_close(same.action_values(values), expected)
    stopped = dataclasses.replace(sparse, transitions=0 * sparse.transitions)
    assert torch.equal(stopped.action_values(values), sparse.rewards)
    with pytest.raises(dataclasses.FrozenInstanceError):
        sparse.transitions = dense.transitions


def test_both_forms_give_the_same_gradient():
    gradients = []
    for game in both_forms(rough_arrays(1)):
        profile = random_profiles(game, 0).requires_grad_()
        mdps = game.induced_mdps(profile)
        (mdps.action_values(metrics.values(mdps)).sum() + mdps.chains_under(profile).square().sum()).backward()
        gradients.append(profile.grad)
    torch.testing.assert_close(*gradients)
