import pickle
import warnings

import numpy as np
import pytest
import torch

from marl_torch import InputError, games, metrics

spaces = pytest.importorskip("gymnasium.spaces")
pytest.importorskip("pettingzoo")

from tests.games.adapters.pettingzoo.environments import Leaving, Signs, Steady, variant  # noqa: E402

pytestmark = pytest.mark.filterwarnings("ignore:In 1,000 random steps")


class Growing(Steady):
    def action_space(self, agent):
        return spaces.Discrete(2 + self.random.bit_generator.seed_seq.entropy)


class LatePrize(Steady):
    """Acting costs `cost`, and the step after the trial's last pays 50."""

    def __init__(self, cost):
        super().__init__(2000)
        self.cost = cost

    def pay(self, agent, actions):
        return 50 * (self.clock == 1000) + self.cost * -actions[agent]


def test_a_discrete_state_is_numbered_and_keeps_the_games_payoff_range():
    game = games.random_game(3, 2, [2, 3])
    simulator = games.from_pettingzoo(games.to_pettingzoo(game))
    assert (simulator.num_states, simulator.observation_size, simulator.action_counts) == (3, 0, (2, 3))
    assert simulator.payoff_range.equal(game.payoff_range)
    actions = torch.cartesian_prod(torch.arange(2), torch.arange(3))
    assert simulator.cells(actions).equal(game.cells(actions))


def test_discrete_observations_are_numbered_jointly_or_become_one_hot_beyond_the_limit():
    env = variant(Steady, observation_space=spaces.Discrete(3, start=-1), observe=1)
    assert games.from_pettingzoo(env).open_session().reset(0) == 8
    assert games.from_pettingzoo(env, max_states=2).open_session().reset(0).tolist() == [[0, 0, 1]] * 2


def test_each_player_gets_her_own_observation_padded_with_zeros():
    env = Signs()
    observations, _ = env.reset(seed=5)
    view = games.from_pettingzoo(Signs).open_session().reset(5)
    assert view.tolist() == [[*observations["left"], 0.0], [*observations["right"]]]


def test_actions_count_from_the_start_of_their_space():
    class Shifted(variant(Steady, action_space=spaces.Discrete(2, start=5))):
        def pay(self, agent, actions):
            return actions[agent]

    assert games.from_pettingzoo(Shifted).payoff_range.tolist() == [[5, 5], [6, 6]]


def test_a_masked_action_is_refused_or_replaced_by_the_first_allowed():
    class Masked(variant(Steady, observe={"observation": 0, "action_mask": np.array([0, 1])})):
        def observation_space(self, agent):
            return spaces.Dict({"observation": spaces.Discrete(1), "action_mask": spaces.MultiBinary(2)})

        def pay(self, agent, actions):
            return actions[agent]

    with pytest.raises(InputError, match="replace_masked=true"):
        games.from_pettingzoo(Masked)
    assert games.from_pettingzoo(Masked, replace_masked=True).payoff_range.tolist() == [[1, 1], [1, 1]]


@pytest.mark.parametrize(
    ("env", "settings", "message"),
    [
        (variant(Steady, action_space=spaces.Box(0, 1, (2,))), {}, "need a Discrete space"),
        (Leaving, {}, '"right" left in the middle'),
        (variant(Signs, observe=np.zeros(7)), {}, "does not have the shape"),
        (variant(Signs, observation_space=spaces.Box(0, 1, (1,)), observe=np.array([np.nan])), {}, "not finite"),
        (variant(Steady, observe=1), {}, "not in its space"),
        (variant(Steady, pay=np.inf), {}, "one finite number"),
        (variant(Steady, pay=None), {}, "one finite number"),
        (variant(Steady, reset={"left": 0, "right": 0}), {}, "two dicts"),
        (variant(Steady, observation_space=None), {}, "from gymnasium.spaces"),
        (variant(Steady, observe={"observation": 0, "action_mask": [1, 1, 1]}), {}, "has 3 entries"),
        (Growing, {}, "in another episode"),
        (Steady, {"view": "state"}, "no state_space"),
        (Steady, {"max_copies": 0}, "game.max_copies"),
        (Steady, {"lenght": 2}, "lenght"),
        (Steady, {"payoff_range": [1, 0]}, "the least and the most"),
        ("no_such_module", {}, "cannot be found"),
        (dict, {}, "not a ParallelEnv"),
    ],
)
def test_what_cannot_be_run_is_refused_before_training(env, settings, message):
    with pytest.raises(InputError, match=message):
        games.from_pettingzoo(env, **settings)


def test_a_range_in_which_random_play_met_one_payoff_is_pointed_out():
    with pytest.warns(UserWarning, match=r'"left" was always 0.*payoff_range'):
        games.from_pettingzoo(LatePrize, cost=0)


@pytest.mark.parametrize(("given", "count"), [(None, 1), ((-1, 50), 0)])
def test_a_payoff_far_beyond_those_of_random_play_is_pointed_out_once(given, count):
    with warnings.catch_warnings(record=True, action="always") as said:
        game = games.from_pettingzoo(LatePrize, payoff_range=given, cost=1)
        for session in (game.open_session(), game.open_session()):
            session.reset(0)
            for _ in range(1001):
                session.step([0, 0])
    assert ['"left" was paid 50' in str(each.message) for each in said] == [True] * count


def test_sessions_play_apart_though_the_function_returns_one_object():
    env = Steady(length=2)
    game = games.from_pettingzoo(lambda: env)
    sessions = [game.open_session(), game.open_session()]
    for session in sessions:
        session.reset(0)
    assert [session.step([0, 0]).timed_out for session in sessions] == [False, False]


def test_sessions_play_apart_though_the_function_wraps_one_object():
    from pettingzoo.utils import BaseParallelWrapper

    env = Steady(length=2)
    game = games.from_pettingzoo(lambda: BaseParallelWrapper(env))
    sessions = [game.open_session(), game.open_session()]
    for session in sessions:
        session.reset(0)
    assert [session.step([0, 0]).timed_out for session in sessions] == [False, False]


def test_one_object_that_cannot_be_copied_is_refused():
    env = Steady()
    env.stream = (number for number in range(3))
    game = games.from_pettingzoo(lambda: env)
    with pytest.raises(InputError, match="cannot be copied"):
        [game.open_session(), game.open_session()]


def test_a_simulator_survives_pickling():
    game = games.from_pettingzoo(Signs)
    assert pickle.loads(pickle.dumps(game)).open_session().reset(3).tolist() == game.open_session().reset(3).tolist()


def test_a_simulator_has_no_exact_gap():
    simulator = games.from_pettingzoo(Steady)
    with pytest.raises(InputError, match="no model"):
        metrics.mpe_gap(simulator, simulator.uniform_profile())
