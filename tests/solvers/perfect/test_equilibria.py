import json
from pathlib import Path

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from marl_torch import InputError, games, metrics, solvers
from marl_torch.solvers.perfect import equilibria
from marl_torch.solvers.perfect import factors as _factors
from marl_torch.solvers.perfect.certificates import Certifier
from tests.metrics import definitions
from tests.solvers.awkward import KINDS, awkward_game

SHARED = Path(__file__).resolve().parents[4] / "shared"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the shared data is absent")


def assert_equilibrium(game, found, scale=1.0):
    """By the one-deviation principle, no advantage above 0 means an MPE."""
    law = definitions.product_law(game, found.profile)
    assert found.profile.min() >= 0
    assert not found.profile[~game.legal].any()
    np.testing.assert_allclose(found.profile.sum(-1), 1, rtol=1e-14)
    assert definitions.advantages(game, law).max() < 1e-8 * scale
    assert found.gap < 1e-8 * scale
    np.testing.assert_allclose(found.values, definitions.bellman_pair(game, law)[1], atol=1e-8 * scale)


@pytest.mark.parametrize("seed", range(3))
def test_investment_has_the_papers_three_equilibria(seed):
    found = solvers.mpe(games.investment(), starts=10, seed=seed)
    investing = sorted(each.profile[..., 1].flatten().tolist() for each in found)
    np.testing.assert_allclose(investing, [[0, 1, 0, 0], [0.5, 0.5, 0, 0], [1, 0, 0, 0]], atol=1e-12)


def test_nosde_has_the_one_equilibrium_of_zinkevich_greenwald_and_littman():
    (found,) = solvers.mpe(games.nosde(), starts=4)
    np.testing.assert_allclose([found.profile[0, 0, 1], found.profile[1, 1, 1]], [2 / 3, 5 / 12], atol=1e-12)
    np.testing.assert_allclose(found.values, [[4, 16 / 3], [16 / 3, 4]], atol=1e-12)


@pytest.mark.parametrize("discount", [0.5, 0.9, 0.999])
def test_the_big_match_has_gillettes_value_and_strategies(discount):
    (found,) = solvers.mpe(games.big_match(discount))
    assert float(found.values[0, 0]) == pytest.approx(0.5 / (1 - discount), abs=1e-9)
    np.testing.assert_allclose(found.profile[0, :, 0], [(1 - discount) / (2 - discount), 0.5], atol=1e-10)


def test_the_stag_hunts_mixed_equilibrium_is_found_and_shapleys_game_has_only_uniform_play():
    first = sorted(float(each.profile[0, 0, 0]) for each in solvers.mpe(games.stag_hunt(), starts=10))
    np.testing.assert_allclose(first, [0, 2 / 3, 1], atol=1e-12)
    (found,) = solvers.mpe(games.shapley(), starts=4)
    np.testing.assert_allclose(found.profile, 1 / 3, atol=1e-12)


def test_markov_soccer_has_its_known_start_values():
    pytest.importorskip("pyspiel")
    game = games.from_openspiel("markov_soccer", discount=0.9)
    values = solvers.mpe(game)[0].values[game.start > 0, 0]
    np.testing.assert_allclose(values.sort().values, [-0.21848444, 0.21848444], atol=1e-8)


@needs_shared
def test_the_entry_game_agrees_with_sgamesolver():
    found = solvers.mpe(games.load_game(SHARED / "tables/entry.csv"))[0]
    np.testing.assert_allclose(found.values, [[58.93, 0], [20.79, 10.61]], atol=0.01)


@needs_shared
def test_gambits_degenerate_games_solve():
    for payoffs in json.loads((SHARED / "nfg/expected.json").read_text()).values():
        game = games.matrix(payoffs)
        for found in solvers.mpe(game, starts=2):
            assert_equilibrium(game, found, max(1, np.abs(payoffs).max()))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("scale", "discount"), [(1, None), (1e-6, 0.999), (1e9, 0.999)])
def test_awkward_games_solve_at_any_scale(kind, scale, discount):
    game = awkward_game(KINDS.index(kind), kind, scale, discount)
    assert_equilibrium(game, solvers.mpe(game)[0], scale)


@given(st.integers(0, 10**6))
def test_no_listed_deviation_pays_in_any_equilibrium(seed):
    game = awkward_game(seed, most_states=2)
    for found in solvers.mpe(game, starts=2, seed=seed):
        assert definitions.gap(game, definitions.product_law(game, found.profile)) < 1e-9


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(200))
def test_random_games_of_mixed_sizes_solve(seed):
    game = awkward_game(seed, "plain" if seed % 2 else None, most_states=25)
    assert_equilibrium(game, solvers.mpe(game)[0])


@pytest.mark.slow
def test_patient_soccer_solves():
    game = games.soccer(discount=0.999)
    assert metrics.mpe_gap(game, solvers.mpe(game, max_steps=100)[0].profile) < 1e-10


@pytest.mark.parametrize("shape", [(3, 3, 2), (1, 1, 2), (4, 1), (2, 2, 2, 3)])
def test_all_zero_payoffs_solve(shape):
    game = games.matrix(np.zeros(shape))
    assert_equilibrium(game, solvers.mpe(game)[0])


def test_shapleys_iteration_and_tracing_agree_on_a_constant_sum_game_in_unlike_units(monkeypatch):
    plain = games.random_game(6, 2, [3, 4])
    first = plain.payoffs[..., 0]
    game = games.TabularGame(torch.stack([first, 7 - 100 * first], -1), plain.transitions, 0.95)
    with monkeypatch.context() as patch:
        patch.delattr(equilibria, "_Search")
        direct = solvers.mpe(game)[0]
    monkeypatch.setattr(equilibria, "is_strictly_competitive", lambda _: False)
    np.testing.assert_allclose(solvers.mpe(game)[0].values, direct.values, atol=1e-8)


def test_sparse_factors_follow_the_same_path_as_dense_ones(monkeypatch):
    game = games.random_game(90, 2, 2, discount=0.5, successors=1)
    dense = solvers.mpe(game)[0]
    monkeypatch.setattr(_factors, "MOST_DENSE", 0)
    monkeypatch.delattr(_factors.Pattern, "_factor_dense")
    np.testing.assert_allclose(solvers.mpe(game)[0].profile, dense.profile, atol=1e-9)


@given(st.integers(0, 10**6))
def test_both_factorizations_give_the_determinants_sign(seed):
    matrix = np.random.default_rng(seed).normal(size=(7, 7))
    pattern, sign = _factors.Pattern(*np.indices((7, 7)), 7), np.linalg.slogdet(np.eye(7) - matrix)[0]
    assert pattern._factor_dense(matrix.ravel()).sign() == pattern._factor_sparse(matrix.ravel()).sign() == sign


def test_a_huge_penalty_on_an_unused_action_does_not_loosen_the_certificate():
    game = games.matrix([[[2, 1], [0, 0]], [[0, 0], [1, 2]], [[-1e12, -1e12], [-1e12, -1e12]]])
    assert Certifier(game, 1e-10).certify(torch.tensor([[[0.5, 0.5, 0], [0.5, 0.5, 0]]], dtype=torch.float64)) is None
    assert_equilibrium(game, solvers.mpe(game)[0])


def test_an_aggregative_game_is_solved_through_its_table():
    game = games.common_pool(players=4)
    assert metrics.mpe_gap(game, solvers.mpe(game)[0].profile) < 1e-10


def test_running_out_of_steps_raises_with_the_best_gap():
    game = games.random_game()
    with pytest.raises(solvers.ConvergenceError, match="did not converge") as caught:
        solvers.mpe(game, max_steps=2)
    assert caught.value.gap == pytest.approx(float(metrics.mpe_gap(game, caught.value.profile)))
    assert caught.value.gap > 1e-3


@pytest.mark.parametrize("setting", [{"starts": 0}, {"tolerance": 0.5}, {"max_steps": 1.5}, {"seed": -1}])
def test_bad_settings_are_refused_by_name(setting):
    with pytest.raises(InputError, match=next(iter(setting))):
        solvers.mpe(games.investment(), **setting)
