import numpy as np
import pytest
import torch

from marl_torch import InputError, games, metrics

pettingzoo_tests = pytest.importorskip("pettingzoo.test")

GAMES = {
    "investment": games.investment,
    "soccer, which ends": lambda: games.soccer(2, 3),
    "nosde, with illegal actions": games.nosde,
    "unequal actions": lambda: games.random_game(3, 2, [2, 3]),
    "aggregative": games.common_pool,
}


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("observe", ["state", "features"])
@pytest.mark.parametrize("name", GAMES)
def test_games_pass_pettingzoos_own_tests(name, observe):
    game = GAMES[name]()
    pettingzoo_tests.parallel_api_test(games.to_pettingzoo(game, observe=observe), num_cycles=20)
    pettingzoo_tests.parallel_seed_test(lambda: games.to_pettingzoo(game, max_cycles=10, observe=observe))
    env = games.to_pettingzoo(game, observe=observe)
    observations, _ = env.reset(seed=0)
    assert all(env.observation_space(agent).contains(observations[agent]) for agent in env.agents)
    assert env.state_space.contains(env.state())


def test_returns_in_the_environment_average_to_the_exact_value_of_the_tabulated_policy():
    game = games.random_game(3, 2, 2, discount=0.5)
    env, returns = games.to_pettingzoo(game, max_cycles=9), []

    def policy(agent, state):
        return int(state == (agent == "player_1"))

    for seed in range(200):
        (observations, _), total, weight = env.reset(seed=seed), 0.0, 1.0
        while env.agents:
            observations, rewards, *_ = env.step({agent: policy(agent, observations[agent]) for agent in env.agents})
            total, weight = total + weight * rewards["player_0"], weight * game.discount
        returns.append(total)
    exact = game.start @ metrics.values(game.induced_mdps(torch.from_numpy(env.profile(policy))))[:, 0]
    assert abs(np.mean(returns) - exact) < 4 * np.std(returns) / 200**0.5 + 2 * 0.5**9


@pytest.mark.parametrize("name", GAMES)
def test_a_seed_gives_one_draw_of_numpys_stream_to_each_start_and_each_step(name):
    game = GAMES[name]()
    env = games.to_pettingzoo(game, max_cycles=7)
    draws = iter(torch.from_numpy(np.random.default_rng(5).random((200, 1))))
    random = np.random.default_rng(0)
    for episode in range(8):
        env.reset(seed=None if episode else 5)
        state = game.sample_start(next(draws))
        while env.agents:
            assert env.state() == state.item()
            joint = (torch.from_numpy(random.random(game.legal.shape[1:])) * game.legal[state]).argmax(-1)
            payoffs, state = game.step(state, joint, next(draws))
            rewards = env.step(dict(zip(env.agents, joint[0], strict=True)))[1]
            assert list(rewards.values()) == payoffs[0].tolist()


def test_a_time_limit_truncates_and_an_end_terminates():
    env = games.to_pettingzoo(games.soccer(2, 2), max_cycles=1)
    env.reset(seed=0)
    *_, terminations, truncations, _ = env.step({"west": 4, "east": 4})
    assert (terminations["west"], truncations["west"], env.agents) == (False, True, [])
    env = games.to_pettingzoo(games.soccer(2, 2), max_cycles=None)
    env.reset(seed=0)
    random = np.random.default_rng(0)
    while env.agents:
        _, _, terminations, truncations, _ = env.step({agent: random.integers(5) for agent in env.agents})
    assert (terminations["west"], truncations["west"]) == (True, False)


def test_the_profile_moves_illegal_chances_to_the_action_that_is_played_instead():
    game = games.nosde()
    profile = games.to_pettingzoo(game).profile(lambda agent, state: [0.25, 0.75])
    both = game.legal.all(-1, keepdim=True).numpy()
    assert not both.all()
    np.testing.assert_allclose(profile, np.where(both, [0.25, 0.75], game.legal.numpy()))


def test_misuse_is_refused():
    env = games.to_pettingzoo(games.investment())
    with pytest.raises(InputError, match="Call reset"):
        env.step({})
    env.reset()
    for action in (2, -1, 0.5, None, [0, 1]):
        with pytest.raises(InputError, match="Give one in Discrete"):
            env.step(dict.fromkeys(env.agents, action))
    with pytest.raises(InputError, match="sum to 1"):
        env.profile(lambda agent, state: [0.5, 0.2])
