import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from marl_torch.games import TabularGame, big_match
from marl_torch.games.communication import neglected_states


@settings(max_examples=150)
@given(st.integers(0, 10**6), st.integers(1, 6), st.booleans())
def test_neglected_states_are_those_that_some_reachable_state_cannot_reach(seed, size, restarts):
    rng = np.random.default_rng(seed)
    moves, start = np.eye(size + 1)[rng.integers(size + seed % 2, size=(size, 2))], rng.integers(size)
    game = TabularGame(
        np.zeros((size, 2, 1)), moves[..., :-1], 0.9, termination=moves[..., -1], start=np.eye(size)[start]
    )
    links = moves[..., :-1].sum(1) + np.eye(size)
    links[:, start] += moves[..., -1].sum(1) + restarts
    reaches = np.linalg.matrix_power(links, size) > 0
    assert neglected_states(game, restarts) == np.flatnonzero(~reaches[reaches[start]].all(0)).tolist()


def test_the_big_match_communicates_only_with_restarts():
    assert neglected_states(big_match()) == [0, 1, 2]
    assert neglected_states(big_match(), restarts=True) == []
