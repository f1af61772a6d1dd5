import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from marl_torch import InputError, metrics
from marl_torch.games import TabularGame, investment
from tests.games.game_cases import assert_identical, rough_arrays

SEEDS = st.integers(0, 10**6)
COUNTS = st.lists(st.integers(1, 3), min_size=1, max_size=3).map(tuple)


def random_profile(game, seed):
    weights = torch.from_numpy(np.random.default_rng(seed).random(game.legal.shape)) * game.legal
    return weights / weights.sum(-1, keepdim=True)


@given(SEEDS, COUNTS, st.integers(1, 4))
def test_action_values_are_the_sum_over_the_others_joint_actions(seed, counts, states):
    arrays = rough_arrays(seed, counts, states)
    game = TabularGame(**arrays)
    profile, values = random_profile(game, seed), np.random.default_rng(seed).normal(size=(states, len(counts)))
    expected = np.zeros(game.legal.shape)
    for state, *joint in np.ndindex(states, *counts):
        worth = arrays["payoffs"][state, *joint] + 0.85 * arrays["transitions"][state, *joint] @ values
        chances = [profile[state, player, action].item() for player, action in enumerate(joint)]
        for player, action in enumerate(joint):
            if arrays["legal"][state, player, action]:
                expected[state, player, action] += np.prod(np.delete(chances, player)) * worth[player]
    values = torch.from_numpy(values)
    np.testing.assert_allclose(game.induced_mdps(profile).action_values(values), expected, atol=1e-9)
    at_states = game.action_values_at(torch.arange(states), profile, values.expand(states, -1, -1))
    np.testing.assert_allclose(at_states, expected, atol=1e-9)


@given(SEEDS)
def test_evenly_spaced_draws_give_each_row_its_chances(seed):
    arrays = rough_arrays(seed)
    game, draws = TabularGame(**arrays), 500
    uniforms = (torch.arange(draws, dtype=torch.float64) + 0.5) / draws
    for state, *joint in game.playable.nonzero().tolist()[::3]:
        payoffs, following = game.step(torch.full((draws,), state), torch.tensor([joint] * draws), uniforms)
        expected = [arrays["termination"][state, *joint], *arrays["transitions"][state, *joint]]
        np.testing.assert_allclose(np.bincount(following + 1, minlength=5) / draws, expected, atol=1 / draws)
        assert payoffs[0].tolist() == arrays["payoffs"][state, *joint].tolist()
    np.testing.assert_allclose(
        np.bincount(game.sample_start(uniforms), minlength=4) / draws, game.start, atol=1 / draws
    )


def test_extreme_draws_never_pick_an_outcome_of_chance_zero():
    row = [0, *[0.1] * 10, 0]
    game = TabularGame(np.zeros((12, 1, 1)), np.tile(row, (12, 1, 1)), 0.9, start=row)
    uniforms = torch.tensor([0, 1 - 2**-53], dtype=torch.float64)
    assert game.step(torch.tensor([0, 0]), torch.tensor([[0], [0]]), uniforms)[1].tolist() == [1, 10]
    assert game.sample_start(uniforms).tolist() == [1, 10]


def test_sparse_and_dense_transitions_give_one_game():
    arrays = rough_arrays(1)
    matrix = sparse.coo_matrix(arrays["transitions"].reshape(-1, 4))
    assert_identical(TabularGame(**arrays), TabularGame(**arrays | {"transitions": matrix}))


def test_rows_with_an_illegal_action_are_ignored_and_the_callers_arrays_are_kept():
    arrays = rough_arrays(2)
    clean = TabularGame(**arrays)
    unplayable = ~clean.playable.numpy()
    arrays["payoffs"][unplayable] = arrays["transitions"][unplayable] = arrays["termination"][unplayable] = np.nan
    assert_identical(TabularGame(**arrays), clean)
    assert unplayable.any()
    assert np.isnan(arrays["payoffs"][unplayable]).all()


def test_the_payoff_range_includes_the_zero_of_an_end():
    payoffs = [[[2.0], [3.0]]]
    assert TabularGame(payoffs, [[[1], [1]]], 0.9).payoff_range.tolist() == [[2], [3]]
    assert TabularGame(payoffs, [[[1], [0]]], 0.9, termination=[[0, 1]]).payoff_range.tolist() == [[0], [3]]


def test_one_player_with_one_action_in_one_state_earns_a_geometric_sum():
    game = TabularGame([[[2.0]]], [[[0.5]]], 0.8, termination=[[0.5]])
    assert metrics.values(game.induced_mdps(game.uniform_profile())).item() == pytest.approx(2 / (1 - 0.4))


def test_float32_rows_and_tensors_that_track_gradients_are_accepted():
    chances = torch.softmax(torch.randn(3, 2, 3, generator=torch.Generator().manual_seed(0), requires_grad=True), -1)
    game = TabularGame(torch.ones(3, 2, 1), chances, 0.9)
    np.testing.assert_allclose(game.transitions.sum(-1), 1, atol=1e-15)


def changed(name, index, value):
    array = getattr(investment(), name).numpy().copy()
    array[index] = value
    return {name: array}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (changed("transitions", (1, 0, 1), [-0.5, 1.5]), r'-0.5 in state "rich" with north = "wait", south = "invest"'),
        (changed("transitions", (0, 1, 1), [0.5, 0.4]), r'state "poor" with north = "invest".* sum to 0.9'),
        (changed("transitions", (0, 0, 0), [np.nan, 1]), "nan in state"),
        (changed("transitions", (0, 0, 0), [np.inf, 0]), "sum to inf"),
        (changed("payoffs", (1, 0, 0, 1), np.nan), r'"south" is nan in state "rich"'),
        (changed("payoffs", (0, 0, 0, 0), -np.inf), r'"north" is -inf'),
        (changed("termination", (0, 0, 0), -0.1), "termination is -0.1"),
        (changed("termination", (0, 0, 0), 0.1), "sum to 1.1"),
        (changed("legal", (1, 0), False), r'"north" has no legal action in state "rich"'),
        ({"payoffs": np.zeros((2, 2, 2))}, r"payoffs has shape \[2, 2, 2\]"),
        ({"payoffs": np.zeros((0, 2, 2, 2))}, "no empty axis"),
        ({"payoffs": [[1, 2], [3]]}, "not a rectangular array"),
        ({"payoffs": np.zeros((2, 2, 2, 2), complex)}, "real numbers"),
        ({"payoffs": [[[10**400]]]}, "real numbers"),
        ({"transitions": np.ones((2, 2, 2, 1))}, r"here \[2, 2, 2, 2\]"),
        ({"transitions": sparse.eye_array(2)}, r"here \[8, 2\]"),
        ({"transitions": sparse.csr_array(np.full((8, 2), 0.5 + 1j))}, "real numbers"),
        ({"start": [0.5, 0.6]}, "start sums to 1.1"),
        ({"start": [-1, 2]}, 'start is -1 at state "poor"'),
        ({"legal": np.full((2, 2, 2), 0.5)}, "other than true and false"),
        ({"features": [1, 2]}, "features has shape"),
        ({"features": [[1], [np.nan]]}, 'features of state "rich"'),
        ({"state_names": ["a", "a"]}, 'repeats "a"'),
        ({"state_names": "ab"}, "Give a list"),
        ({"player_names": 2}, "Give a list"),
        ({"action_names": 2}, "Give a list"),
        ({"action_names": ["up", "go"]}, "Give a list"),
        ({"action_names": [["a", "b"]]}, "one for each of 2 players"),
        *(({"discount": discount}, r"in \[0, 1\]") for discount in (1.5, -0.5, np.nan, "0.9", None, [0.9, 0.8])),
    ],
)
def test_bad_arrays_are_refused_by_their_place(change, message):
    game = investment()
    arrays = {"payoffs": game.payoffs, "transitions": game.transitions, "discount": 0.8}
    names = {"state_names": game.names.states, "player_names": game.names.players, "action_names": game.names.actions}
    with pytest.raises(InputError, match=message):
        TabularGame(**arrays | names | change)


def test_a_game_too_large_for_memory_is_refused_before_it_is_copied():
    payoffs = np.broadcast_to(0.0, (10**6, 1000, 1000, 2))
    with pytest.raises(InputError, match="of memory"):
        TabularGame(payoffs, np.broadcast_to(1e-6, (10**6, 1000, 1000, 10**6)), 0.9)
