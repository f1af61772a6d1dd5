import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from marl_torch import games, metrics, solvers
from marl_torch.solvers.perfect.backward_induction import backward_induction


def centipede(length):
    """At turn t the mover stops, for t + 2 against the other's t - 1, or passes. The last turn ends play anyway."""

    def step(turn, actions):
        if "stop" in actions:
            return np.roll([turn + 2, turn - 1], turn % 2), games.GAME_OVER
        return ([0, 0], turn + 1) if turn < length - 1 else ([length - 1] * 2, games.GAME_OVER)

    return games.from_function(step, 0, lambda turn: [["pass", "stop"], ["wait"]][:: 1 - 2 * (turn % 2)], discount=1)


def test_in_a_long_centipede_every_mover_stops():
    game = centipede(600)
    (found,) = solvers.mpe(game, max_steps=1)
    assert found.values.tolist() == [np.roll([turn + 2, turn - 1], turn % 2).tolist() for turn in range(600)]


@given(st.integers(0, 10**6), st.sampled_from([0, 0.7, 1]))
def test_no_player_gains_by_deviating_in_a_random_game_of_turns(seed, discount):
    generator = np.random.default_rng(seed)
    movers = generator.integers(3, size=8)

    def step(state, actions):
        following = [*range(state + 1, 8), games.GAME_OVER]
        chances = generator.dirichlet(np.ones(len(following)))
        return generator.integers(-2, 3, 3), dict(zip(following, chances, strict=True))

    def menus(state):
        return [range(2 + player) if player == movers[state] else ["wait"] for player in range(3)]

    game = games.from_function(step, 0, menus, discount)
    assert float(metrics.mpe_gap(game, backward_induction(game))) == pytest.approx(0, abs=1e-12)


def test_a_loop_or_a_joint_move_is_left_to_other_methods():
    assert backward_induction(games.nosde()) is None
    assert backward_induction(games.from_function(lambda *_: ([0, 0], games.GAME_OVER), 0, [[0, 1]] * 2)) is None
