import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

from marl_torch import InputError, games, solvers
from marl_torch.errors import RunError
from marl_torch.solvers import Axis
from tests.metrics import definitions

SECOND_ACTIONS = Axis("probability", 0, 0, 1), Axis("probability", 0, 1, 1)


def around_an_mpe(game, x, y):
    return solvers.region(game, x, y, solvers.pure_variations(game, solvers.mpe(game)[0].profile, [x.state, y.state]))


@pytest.mark.parametrize(
    ("game", "upper", "lower"), [(games.investment(), 12 / 17, 5 / 13), (games.anti_coordination(), 2 / 3, 1 / 3)]
)
def test_the_vertices_are_those_of_the_papers_figure(game, upper, lower):
    expected = [[1, 0], [upper, upper], [0, 1], [lower, lower]]
    np.testing.assert_allclose(around_an_mpe(game, *SECOND_ACTIONS), expected, atol=1e-12)


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.floats(0, 6.3))
def test_the_polygon_reaches_as_far_as_a_cce_in_every_direction(seed, angle):
    payoffs, direction = np.random.default_rng(seed).random((4, 4, 2)), np.array([np.cos(angle), np.sin(angle)])
    gains = [payoffs[own, :, 0] - payoffs[..., 0] for own in range(4)]
    gains += [payoffs[:, [own], 1] - payoffs[..., 1] for own in range(4)]
    program = optimize.linprog(-(payoffs @ direction).ravel(), np.reshape(gains, (8, 16)), [0] * 8, [[1] * 16], [1])
    vertices = around_an_mpe(games.matrix(payoffs), Axis("payoff", 0, 0), Axis("payoff", 0, 1))
    assert (vertices.numpy() @ direction).max() == pytest.approx(-program.fun, abs=1e-7)


def test_a_point_has_one_vertex_and_a_segment_two():
    dilemma = games.matrix([[[3, 3], [0, 5]], [[5, 0], [1, 1]]])
    np.testing.assert_allclose(around_an_mpe(dilemma, Axis("value", 0, 0), Axis("value", 0, 1)), [[10, 10]])
    across_states = around_an_mpe(games.investment(), SECOND_ACTIONS[0], Axis("probability", 1, 0, 1))
    np.testing.assert_allclose(sorted(across_states.tolist()), [[0, 0], [1, 0]], atol=1e-12)


def test_candidates_that_support_no_mbcce_have_no_region():
    game = games.investment()
    with pytest.raises(RunError, match=r'at state "poor" their least violation'):
        solvers.region(game, *SECOND_ACTIONS, definitions.random_profiles(game, 1))


def test_an_axis_outside_the_game_is_refused():
    game = games.investment()
    with pytest.raises(InputError, match="player is 2"):
        solvers.region(game, SECOND_ACTIONS[0], Axis("payoff", 0, 2), game.uniform_profile())
