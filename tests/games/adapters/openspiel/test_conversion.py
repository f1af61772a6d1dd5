import random

import numpy as np
import pytest
import torch
from scipy import optimize, sparse

from marl_torch import InputError
from marl_torch.games import from_openspiel

pyspiel = pytest.importorskip("pyspiel")


def after_chance(state, rng):
    while state.is_chance_node():
        state.apply_action(rng.choices(*zip(*state.chance_outcomes(), strict=True))[0])
    return state


def mean_returns(state):
    if not state.is_chance_node():
        return np.array(state.returns())
    return sum(chance * mean_returns(state.child(outcome)) for outcome, chance in state.chance_outcomes())


def shows(name, state):
    """Whether a state's name begins with OpenSpiel's own text."""
    return "".join(name.replace("|", "").split()).startswith("".join(str(state).split()))


@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("markov_soccer", {}),
        ("oshi_zumo", {"coins": 6, "size": 2}),
        ("oshi_zumo", {"coins": 6, "horizon": 3}),
        ("oshi_zumo", {"coins": 5, "min_bid": 2}),
        ("goofspiel", {"num_cards": 4}),
        ("goofspiel", {"num_cards": 3, "players": 3, "returns_type": "total_points"}),
        ("laser_tag", {"grid": "S.\nSS"}),
        ("pathfinding", {"grid": "aBA\n..b", "players": 2}),
        ("matrix_pd", {}),
        ("repeated_game(stage_game=matrix_pd(),num_repetitions=3)", {}),
    ],
)
def test_the_model_keeps_step_with_openspiel(name, parameters):
    """Merging two states that differ would sooner or later give a wrong payoff, successor or end."""
    model, rng = from_openspiel(name, **parameters), random.Random(0)
    game = pyspiel.load_game(name, parameters) if parameters else pyspiel.load_game(name)
    matrix, names = model.transition_matrix(), model.names
    for _ in range(40):
        state, candidates = after_chance(game.new_initial_state(), rng), model.start.nonzero().flatten().tolist()
        for _ in range(60):
            (here,) = [candidate for candidate in candidates if shows(names.states[candidate], state)]
            menus = [state.legal_actions(player) for player in range(model.num_players)]
            assert model.legal[here].sum(-1).tolist() == list(map(len, menus))
            joint, earlier = [rng.choice(menu) for menu in menus], state.returns()
            labels = [state.action_to_string(p, action).removeprefix(f"[P{p}]") for p, action in enumerate(joint)]
            row = (here, *map(tuple.index, names.actions, labels))
            state.apply_actions(joint)
            np.testing.assert_allclose(model.payoffs[row], mean_returns(state) - earlier, atol=1e-9)
            if after_chance(state, rng).is_terminal():
                assert model.termination[row] > 0
                break
            candidates = matrix[[np.ravel_multi_index(row, model.playable.shape)]].indices


def test_markov_soccer_has_its_known_shape():
    game = from_openspiel("markov_soccer")
    assert (game.num_states, game.action_counts, game.features.shape) == (1444, (5, 5), (1444, 120))
    assert game.start[game.start > 0].tolist() == [0.5, 0.5]
    assert np.diff(game.transition_matrix().indptr).max() == 2


def minimax(tables):
    """The value of each of many zero-sum matrix games, as one linear program."""
    count, size = tables.shape[:2]
    bounds = sparse.block_diag([np.c_[-table.T, np.ones(size)] for table in tables])
    sums = sparse.kron(sparse.eye_array(count), [[*[1] * size, 0]])
    limits = ([(0, None)] * size + [(None, None)]) * count
    goal = np.tile([*[0] * size, -1], count)
    return optimize.linprog(goal, bounds, np.zeros(count * size), sums, np.ones(count), limits).x[size :: size + 1]


@pytest.mark.slow
def test_markov_soccers_start_states_have_their_known_values():
    game = from_openspiel("markov_soccer")
    payoffs, matrix, values = game.payoffs[..., 0].numpy(), game.transition_matrix(), np.zeros(1444)
    for _ in range(100):
        values = minimax(payoffs + 0.9 * (matrix @ values).reshape(payoffs.shape))
    # The project's reference value, computed apart from this adapter.
    assert sorted(values[game.start > 0]) == pytest.approx([-0.21848444, 0.21848444], abs=1e-7)


def test_parameters_may_stand_in_the_name():
    named, given = from_openspiel("oshi_zumo(coins=3,size=1)"), from_openspiel("oshi_zumo", coins=3, size=1)
    assert named.names == given.names
    assert torch.equal(named.payoffs, given.payoffs)


@pytest.mark.parametrize("text", ["oshi_zumo(coins=3)", "oshi_zumo(coins=3,horizon=2)", "nim(pile_sizes=2;2)"])
def test_a_game_object_is_read_like_its_name(text):
    assert from_openspiel(pyspiel.load_game(text)).names == from_openspiel(text).names


def test_a_constructed_matrix_game_keeps_its_payoffs_and_takes_no_parameters():
    payoffs = np.arange(12.0).reshape(2, 3, 2)
    game = pyspiel.create_matrix_game(payoffs[..., 0].tolist(), payoffs[..., 1].tolist())
    assert from_openspiel(game, 0).payoffs[0].tolist() == payoffs.tolist()
    with pytest.raises(InputError, match="built already"):
        from_openspiel(game, coins=3)


def test_a_number_may_stand_for_a_parameter_that_is_text():
    assert from_openspiel("nim(pile_sizes=3)").names == from_openspiel("nim", pile_sizes="3").names


@pytest.mark.filterwarnings("error")
def test_at_discount_1_a_lifted_time_limit_is_needed_only_where_play_can_loop():
    assert from_openspiel("oshi_zumo", 1, coins=3, min_bid=1).effective_horizon == pytest.approx(3)
    assert from_openspiel("oshi_zumo", 1, coins=3, horizon=5).effective_horizon == pytest.approx(5)
    with pytest.raises(InputError, match=r"loop for ever.*give horizon"):
        from_openspiel("oshi_zumo", 1, coins=3)


def test_a_lifted_time_limit_is_pointed_out_where_it_matters():
    with pytest.warns(UserWarning, match="time limit of 1000"):
        from_openspiel("oshi_zumo", 0.999, coins=2)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("kuhn_poker", "hidden information"),
        ("goofspiel(num_cards=3,imp_info=True)", "hidden information"),
        ("laser_tag(fully_obs=False)", "hidden information"),
        ("python_kuhn_poker", "hidden information"),
        ("python_hangman", "hidden information"),
        ("mfg_garnet", "mean-field"),
        ("stones_and_gems", "samples its chance moves"),
        ("chess", "far too many histories"),
        ("connect_four", "more than 2,000 states"),
        ("oware(num_houses_per_player=2,num_seeds_per_house=2)", "more than 10,000 histories|more than 2,000 states"),
        ("oshi_zumo(horizon=0)", "over before anyone moves"),
        (None, "or a pyspiel.Game"),
        ("markov_socer", 'Did you mean "markov_soccer"'),
        ("oshi_zumo(coin=3)", "Unknown parameter"),
        ("oshi_zumo(coins=3", "cannot read"),
        ("goofspiel", r"(?s)more than 2,000 states.*num_cards=13"),
    ],
)
def test_games_outside_the_model_are_refused(name, message):
    with pytest.raises(InputError, match=message):
        from_openspiel(name, max_states=2000)
