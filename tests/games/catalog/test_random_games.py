import numpy as np
import pytest
import torch

from marl_torch import InputError
from marl_torch.games import random_game
from marl_torch.games.communication import neglected_states
from tests.games.game_cases import assert_identical


def test_a_random_game_is_a_function_of_its_own_seed():
    first = random_game(4, 3, [2, 3, 1], seed=7)
    assert first.action_counts == (2, 3, 1)
    assert_identical(first, random_game(4, 3, [2, 3, 1], seed=7))
    assert not torch.equal(first.payoffs, random_game(4, 3, [2, 3, 1], seed=8).payoffs)


@pytest.mark.parametrize(("states", "successors"), [(100_000, 2), (50, 1), (2, 5), (1, 1)])
def test_a_sparse_game_keeps_to_its_successors_and_communicates(states, successors):
    game = random_game(states, actions=2, successors=successors)
    matrix = game.transition_matrix()
    assert np.diff(matrix.indptr).max() <= successors
    np.testing.assert_allclose(matrix.sum(axis=1), 1)
    assert neglected_states(game) == []


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"states": 10**6}, "of memory"),
        ({"players": 30}, "of memory"),
        ({"players": 10**9}, "game.players"),
        ({"players": 100, "actions": 1}, "at most 30"),
        ({"states": 0}, "game.states"),
        ({"actions": [2, 2, 2]}, "3 counts for 2 players"),
        ({"successors": 0}, "game.successors"),
        ({"seed": -1}, "game.seed"),
    ],
)
def test_impossible_sizes_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        random_game(**arguments)
