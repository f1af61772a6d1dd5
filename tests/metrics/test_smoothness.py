import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from marl_torch import InputError, games, metrics, solvers
from marl_torch.metrics import Smoothness
from tests.metrics import definitions
from tests.solvers.awkward import awkward_game

SEEDS = st.integers(0, 10**6)


def stage_rows(game):
    """Each playable state and joint action, with its welfare, the optimum, and its switches to a*."""
    welfare = np.where(game.playable, game.payoffs.sum(-1), -np.inf)
    for row in map(tuple, np.argwhere(game.playable.numpy())):
        best = np.unravel_index(welfare[row[0]].argmax(), game.action_counts)
        switches = [(*row[: player + 1], own, *row[player + 2 :], player) for player, own in enumerate(best)]
        yield row, welfare[row], welfare[row[0]].max(), switches


def test_anti_coordination_has_the_ratio_one_third():
    # The binding rows are λ ≤ ν, against the other optimum, and λ ≤ 1/2, where both players match.
    best = metrics.best_smoothness(games.anti_coordination())
    assert (best.share, best.penalty, best.ratio) == pytest.approx((1 / 2, 1 / 2, 1 / 3))
    assert metrics.is_smooth(games.anti_coordination(), best)
    assert not metrics.is_smooth(games.anti_coordination(), Smoothness(0.501, 0.5))


def test_a_game_with_a_worthless_equilibrium_has_no_pair():
    assert metrics.best_smoothness(games.matrix([[[0, 0], [0, 0]], [[0, 0], [1, 1]]])) is None


@given(SEEDS, st.sampled_from(["plain", "illegal", "ties"]))
def test_the_best_ratio_is_that_of_a_linear_program(seed, kind):
    game = awkward_game(seed, kind, most_states=3)
    payoffs, rows = game.payoffs.numpy(), list(stage_rows(game))
    sides = [[optimum, welfare - sum(payoffs[at] for at in switches)] for _, welfare, optimum, switches in rows]
    ratio = -optimize.linprog([-1, 0], A_ub=sides, b_ub=[row[1] for row in rows], bounds=(0, 1)).fun
    best = metrics.best_smoothness(game)
    assert (best.ratio if best else 0) == pytest.approx(ratio, abs=1e-7)
    assert best is None or metrics.is_smooth(game, best)


@given(SEEDS, st.sampled_from(["plain", "illegal", "ends"]))
def test_the_residual_is_the_least_that_makes_the_game_markov_smooth(seed, kind):
    game = awkward_game(seed, kind, most_states=3)
    found = solvers.mbcce(game)
    mean, largest = np.zeros((2, game.num_states))
    for profile, weights in zip(found.profiles, found.weights.T.numpy(), strict=True):
        law = definitions.product_law(game, profile)
        q = definitions.bellman_pair(game, law)[0]
        for row, welfare, optimum, switches in stage_rows(game):
            if chance := weights[row[0]] * game.num_states * law[row]:
                needed = max(0, 1.5 * optimum - 1.25 * welfare - sum(q[at] for at in switches) + q[row].sum())
                mean[row[0]] += chance * needed
                largest[row[0]] = max(largest[row[0]], needed)
    for mixture in (found, metrics.mixture(game, found.profiles, found.weights)):
        bound = metrics.welfare_bound(game, mixture, Smoothness(1.5, 0.25))
        np.testing.assert_allclose(bound.residual, mean, atol=1e-9)
        np.testing.assert_allclose(bound.largest_residual, largest, atol=1e-9)


@given(SEEDS, st.floats(0.1, 2), st.floats(0, 3))
def test_the_bound_holds_for_the_worst_mbcce_and_for_any_other_distribution(seed, share, penalty):
    game = awkward_game(seed, most_states=4)
    weights = np.full((game.num_states, 2), 0.5 / game.num_states)
    arbitrary = metrics.mixture(game, definitions.random_profiles(game, 2, seed), weights)
    for mixture in (solvers.mbcce(game, welfare="worst"), arbitrary):
        bound = metrics.welfare_bound(game, mixture, Smoothness(share, penalty))
        assert (bound.bound <= bound.welfare + 1e-9).all()
        assert (bound.welfare <= bound.optimum + 1e-9).all()


def test_with_one_state_the_bound_is_the_usual_fraction_of_the_optimum():
    # Against any marginal one action earns at least 1/2, so the worst CCE has welfare 1.
    game = games.anti_coordination()
    bound = metrics.welfare_bound(game, solvers.mbcce(game, welfare="worst"), Smoothness(0.5, 0.5))
    assert (float(bound.welfare), float(bound.bound), float(bound.residual)) == pytest.approx((1, 2 / 3, 0))


@pytest.mark.parametrize("pair", [(0, 1), (1, -1), (float("nan"), 0)])
def test_a_pair_outside_the_definition_is_refused(pair):
    with pytest.raises(InputError, match="smoothness"):
        Smoothness(*pair)
