"""Each pinned number is from the source that the game's docstring names, or worked out beside it."""

import numpy as np
import pytest
import torch

from marl_torch import InputError, games, metrics
from tests.games.game_cases import row_of


def profile(chances):
    """Two actions each, from the chance of the second, [state, player]."""
    second = torch.tensor(chances, dtype=torch.float64)
    return torch.stack([1 - second, second], -1)


def values(game, play):
    return metrics.values(game.induced_mdps(play)).numpy()


@pytest.mark.parametrize(
    ("investing", "gap"), [((1, 0), 0), ((0, 1), 0), ((0.5, 0.5), 0), ((0, 0), 1 / 10), ((1, 1), 3 / 70)]
)
def test_investment_has_the_papers_gaps(investing, gap):
    assert metrics.mpe_gap(games.investment(), profile([investing, (0, 0)])) == pytest.approx(gap, abs=1e-12)


@pytest.mark.parametrize(
    ("game", "play", "worth"),
    [
        (games.nosde(), profile([[2 / 3, 0], [0, 5 / 12]]), [[4, 16 / 3], [16 / 3, 4]]),
        (games.big_match(), profile([[1 - 0.1 / 1.1, 0.5], [0, 0], [0, 0]]), [[5, -5], [10, -10], [0, 0]]),
        (games.stag_hunt(), profile([[1 / 3, 1 / 3]]), [[70, 70]]),
        (games.stag_hunt(), profile([[0, 0]]), [[100, 100]]),
        (games.stag_hunt(), profile([[1, 1]]), [[50, 50]]),
        (games.anti_coordination(), profile([[0, 1]]), [[10, 10]]),
        (games.shapley(), games.shapley().uniform_profile(), [[10 / 3, 10 / 3]]),
    ],
)
def test_known_equilibria_have_no_gap_and_their_known_values(game, play, worth):
    assert metrics.mpe_gap(game, play) < 1e-12
    np.testing.assert_allclose(values(game, play), worth, atol=1e-12)


def test_a_matrix_without_an_axis_for_the_players_is_refused():
    with pytest.raises(InputError, match="every player's payoff"):
        games.matrix([[3, 0], [5, 1]])


@pytest.mark.parametrize(("discount", "holds"), [(0.49, False), (0.51, True)])
def test_grim_trigger_is_an_equilibrium_from_a_discount_of_one_half(discount, holds):
    # 3 / (1 - γ) ≥ 5 + γ / (1 - γ) exactly when γ ≥ 1/2.
    game = games.prisoners_dilemma(discount=discount)
    grim = profile([[state != "CC"] * 2 for state in game.names.states])
    assert bool(metrics.mpe_gap(game, grim) < 1e-12) == holds


def test_the_dilemma_forgets_its_oldest_round():
    game = games.prisoners_dilemma(memory=2)
    assert row_of(game, "DD CD", "defect", "cooperate") == ([5, 0], {"CD DC": 1})
    assert game.names.states[game.start.argmax()] == "CC CC"
    assert games.prisoners_dilemma(memory=0).num_states == 1


def test_logit_pricing_has_the_published_benchmarks():
    game = games.logit_pricing()
    found = [game.nash_price, game.nash_profit, game.monopoly_price, game.monopoly_profit]
    assert found == pytest.approx([1.472927, 0.222927, 1.924981, 0.337490], abs=1e-6)
    assert [game.prices[0], game.prices[-1]] == pytest.approx([1.472927 - 0.0452054, 1.924981 + 0.0452054], abs=1e-6)
    assert (game.num_states, game.action_counts, game.discount) == (225, (15, 15), 0.95)


def test_logit_profits_follow_demand_and_the_state_is_the_last_prices():
    game = games.logit_pricing()
    prices, labels = np.array([game.prices[0], game.prices[14]]), game.names.actions[0]
    appeal = np.exp((2 - prices) / 0.25)
    payoffs, following = row_of(game, game.names.states[37], labels[0], labels[14])
    assert payoffs == pytest.approx((prices - 1) * appeal / (appeal.sum() + 1))
    assert following == {f"{labels[0]}/{labels[14]}": 1}
    assert game.features[game.names.states.index(*following)].tolist() == [-1, 1]


def test_three_firms_cannot_beat_their_benchmarks_on_a_grid_through_them():
    game = games.logit_pricing(3, 21, memory=0, margin=0.5, quality=2.5, differentiation=0.4)
    payoffs = game.payoffs[0]
    assert (payoffs[:, 5, 5, 0].argmax(), payoffs[5, 5, 5, 0]) == (5, pytest.approx(game.nash_profit))
    assert payoffs.sum(-1).max() == pytest.approx(3 * game.monopoly_profit)


def test_congestion_has_its_published_equilibrium():
    game = games.congestion()
    play = torch.eye(4, dtype=torch.float64)[torch.tensor([[2, 2, 2, 2, 3, 3, 3, 3], [0, 0, 1, 1, 2, 2, 3, 3]])]
    assert metrics.mpe_gap(game, play) < 1e-9
    safe = np.repeat([1600, 2400], 4)
    np.testing.assert_allclose(values(game, play), [safe, np.repeat([2, 4, 8, 12], 2) - 100 + 0.99 * safe])
    assert row_of(game, "safe", *["facility_3"] * 5, *["facility_0"] * 3) == ([30] * 5 + [3] * 3, {"distancing": 1})


@pytest.mark.parametrize(
    ("state", "moves", "lead", "following"),
    [
        ("W1,4* E0,0", ("right", "stand"), 1, {}),
        ("W0,4* E0,0", ("right", "up"), 0, {"W0,4* E0,0": 1}),
        ("W1,4 E2,0*", ("right", "left"), -1, {}),
        ("W1,1* E1,2", ("right", "stand"), 0, {"W1,1 E1,2*": 1}),
        ("W1,1* E1,3", ("right", "left"), 0, {"W1,2* E1,3": 0.5, "W1,1 E1,2*": 0.5}),
        ("W1,1* E1,2", ("right", "up"), 0, {"W1,2* E0,2": 0.5, "W1,1 E0,2*": 0.5}),
    ],
)
def test_soccer_follows_its_rules(state, moves, lead, following):
    assert row_of(games.soccer(), state, *moves) == ([lead, -lead], following)


@pytest.mark.parametrize(("rows", "columns"), [(4, 5), (3, 4), (2, 2)])
def test_soccer_is_fair_and_its_features_tell_the_states_apart(rows, columns):
    game = games.soccer(rows, columns)
    assert game.num_states == len(game.features.unique(dim=0)) == 2 * rows * columns * (rows * columns - 1)
    assert game.features.abs().max() == 1
    with_ball, without = values(game, game.uniform_profile())[game.start > 0, 0]
    assert with_ball == pytest.approx(-without)
    assert abs(with_ball) > 1e-4


@pytest.mark.parametrize(
    ("make", "arguments"),
    [
        (games.soccer, {"rows": 1000, "columns": 1000}),
        (games.soccer, {"columns": 1}),
        (games.prisoners_dilemma, {"memory": 25}),
        (games.prisoners_dilemma, {"memory": 10**12}),
        (games.logit_pricing, {"players": 6}),
        (games.logit_pricing, {"quality": -100}),
        (games.logit_pricing, {"differentiation": 0}),
        (games.congestion, {"players": 25}),
        (games.congestion, {"weights": []}),
    ],
)
def test_impossible_sizes_and_settings_are_refused(make, arguments):
    with pytest.raises(InputError):
        make(**arguments)
