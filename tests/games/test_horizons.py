"""Discounts of 0 and 1, from the game's check to its gaps, solutions and runs."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from marl_torch import InputError, TheoryWarning, games, metrics, solvers
from marl_torch.games import TabularGame
from marl_torch.learners import ActorCritic, QLearner, Reinforce
from marl_torch.trainers import ContinuingTrainer, EpisodicTrainer
from tests.games.game_cases import rough_arrays
from tests.metrics import definitions

pytestmark = pytest.mark.filterwarnings("ignore::marl_torch.TheoryWarning")


def leaky_game(seed, discount):
    """A rough game in which play ends from every row, with a chance from 0.1 up."""
    arrays = rough_arrays(seed, counts=(2, 2), states=3)
    ends = {"transitions": 0.9 * arrays["transitions"], "termination": 0.1 + 0.9 * arrays["termination"]}
    return TabularGame(**arrays | ends | {"discount": discount})


def toll_road(discount):
    """One player leaves for -3, or pays 2 to go on to a second state, where she can only leave, for -2."""
    payoffs = np.array([[[-3.0], [-2.0]], [[-2.0], [-2.0]]])
    transitions = np.zeros((2, 2, 2))
    transitions[0, 1, 1] = 1
    return TabularGame(payoffs, transitions, discount, termination=1 - transitions.sum(-1))


def pure_chains(arrays):
    """The chain of each way to pick one legal joint action at each state."""
    legal = arrays["legal"]
    joints = [list(itertools.product(*map(np.flatnonzero, at_state))) for at_state in legal]
    for picked in itertools.product(*joints):
        yield np.array([arrays["transitions"][state, *joint] for state, joint in enumerate(picked)])


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(0, 10**6))
def test_a_discount_of_1_is_allowed_exactly_where_every_pure_profile_ends_and_h_is_the_longest_mean_length(seed):
    arrays = rough_arrays(seed, counts=(2, 2), states=3) | {"discount": 1}
    chains = list(pure_chains(arrays))
    if max(np.abs(np.linalg.eigvals(chain)).max() for chain in chains) > 1 - 1e-9:
        with pytest.raises(InputError, match="can loop for ever"):
            TabularGame(**arrays)
    else:
        longest = max(np.linalg.solve(np.eye(3) - chain, np.ones(3)).max() for chain in chains)
        assert TabularGame(**arrays).effective_horizon == pytest.approx(longest)


def test_the_refusal_names_the_loop_and_not_the_way_to_it():
    transitions = np.zeros((3, 2, 3))
    transitions[[0, 1, 2], 1, [1, 2, 1]] = 1
    names = {"state_names": ["gate", "hall", "yard"], "player_names": ["cat"], "action_names": [["leave", "walk"]]}
    with pytest.raises(InputError, match='"hall" -> "yard" -> "hall", from state "hall" with cat = "walk"'):
        TabularGame(np.ones((3, 2, 1)), transitions, 1, termination=1 - transitions.sum(-1), **names)


def test_a_long_finite_horizon_is_its_own_length():
    stages = 3000
    transitions = sparse.eye_array(stages, k=1, format="csr")
    game = TabularGame(np.ones((stages, 1, 1)), transitions, 1, termination=1 - transitions.sum(1)[:, None])
    assert game.effective_horizon == pytest.approx(stages)


def test_an_end_too_remote_for_any_digit_is_refused():
    with pytest.raises(InputError, match="no digits"):
        TabularGame([[[1.0]], [[1.0]]], [[[1 - 1e-7, 1e-7]], [[1 - 1e-7, 0]]], 1, termination=[[0], [1e-7]])


@pytest.mark.parametrize("build", [games.investment, games.common_pool])
def test_games_that_never_end_refuse_a_discount_of_1(build):
    with pytest.raises(InputError, match=r"sure to end.*discount below 1"):
        build(discount=1)


@pytest.mark.parametrize("discount", [0, 1])
@pytest.mark.parametrize("seed", range(3))
def test_the_gap_is_the_best_gain_by_brute_force_over_h(seed, discount):
    game = leaky_game(seed, discount)
    (profile,) = definitions.random_profiles(game, 1, seed)
    law = definitions.product_law(game, profile)
    values = definitions.bellman_pair(game, law)[1]
    judged = metrics.evaluate(game, profile)
    assert judged.values.numpy() == pytest.approx(values)
    assert judged.gap == pytest.approx((definitions.best_values(game, law) - values).max() / game.effective_horizon)
    assert float(metrics.mpe_gap(game, profile)) == pytest.approx(judged.gap)
    assert judged.gap > 0


@pytest.mark.parametrize("discount", [0, 1])
@pytest.mark.parametrize("seed", range(3))
def test_the_solvers_answers_hold_by_brute_force(seed, discount):
    game = leaky_game(seed, discount)
    rounding = 1e-8 * float(game.payoff_range.abs().max())
    (found,) = solvers.mpe(game)
    law = definitions.product_law(game, found.profile)
    assert definitions.best_values(game, law) == pytest.approx(found.values.numpy(), abs=rounding)
    mixture = solvers.mbcce(game)
    assert definitions.violation(game, mixture.profiles, mixture.weights) <= rounding


@pytest.mark.parametrize(("discount", "values"), [(0, [-2, -2]), (1, [-3, -2])])
def test_values_count_the_present_stage_alone_or_all_alike(discount, values):
    assert solvers.mpe(toll_road(discount))[0].values.flatten().tolist() == pytest.approx(values)


@pytest.mark.parametrize("discount", [0, 1])
@pytest.mark.parametrize("protocol", [ContinuingTrainer, EpisodicTrainer])
def test_both_engines_give_the_same_run_and_the_mcce_bound_holds(protocol, discount):
    game = leaky_game(0, discount)
    fused, plain = (protocol(game, engine=engine, metrics="exact").run(150) for engine in ("fused", "torch"))
    for tag, column in plain.metrics.items():
        assert fused.metrics[tag] == pytest.approx(column, rel=1e-9, nan_ok=True), tag
    assert 0 < plain.metrics["gap/mcce"] <= plain.metrics["bound/mcce"] * (1 + 1e-9)
    assert np.isnan(plain.metrics["gap/continuation"]).all() == (discount == 0) == ("gap/continuation" in plain.notes)


@pytest.mark.parametrize(
    ("protocol", "learner"),
    [
        (ContinuingTrainer, ActorCritic),
        (ContinuingTrainer, QLearner),
        (EpisodicTrainer, Reinforce),
        (EpisodicTrainer, lambda: Reinforce(baseline=True)),
    ],
)
def test_without_a_discount_learners_are_not_misled_by_the_length_of_play(protocol, learner):
    # Leaving is worth -3 against -4. With payoffs shifted to start at 0, it would be worth 0 against 2.
    target = protocol(toll_road(1), learner=learner(), metrics="none").run(30_000).target
    assert target[0, 0, 0, 0] > 0.9


@pytest.mark.parametrize("discount", [0, 1])
def test_a_run_says_that_the_theorems_do_not_cover_it(discount):
    with pytest.warns(TheoryWarning, match=f"The discount is {discount}"):
        ContinuingTrainer(toll_road(discount), engine="torch")


def test_at_a_discount_of_0_each_episode_is_one_stage():
    result = EpisodicTrainer(games.investment(discount=0), engine="torch").run(20)
    assert result.stages.tolist() == [20]
