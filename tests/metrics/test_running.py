import pickle

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from marl_torch import InputError, games, metrics
from marl_torch.metrics import RunningRegret
from marl_torch.trainers import ContinuingTrainer, EpisodicTrainer
from tests.games.game_cases import rough_game
from tests.metrics import definitions
from tests.test_docs import ROOT, blocks


def brute_force(game, profiles, paths):
    sums = np.zeros(game.legal.shape)
    for profile, path in zip(profiles, paths, strict=True):
        gains = definitions.advantages(game, definitions.product_law(game, profile))
        for state in path:
            sums[state] += gains[state]
    return sums.max(-1).clip(min=0).sum() / sum(map(len, paths))


def streamed(game, profiles, paths):
    regret = RunningRegret(game)
    for profile, path in zip(profiles, paths, strict=True):
        regret.add(profile, path)
    return regret.amcr()


@given(st.integers(0, 10**6), st.lists(st.lists(st.integers(0, 3), max_size=9), min_size=1, max_size=4).filter(any))
def test_it_is_the_definition_of_amcr(seed, paths):
    game = rough_game(seed)
    profiles = definitions.random_profiles(game, len(paths), seed)
    assert float(streamed(game, profiles, paths)) == pytest.approx(brute_force(game, profiles, paths), rel=1e-9)


def test_an_aggregative_game_has_the_regret_of_its_table():
    game = games.common_pool(players=3)
    profiles = definitions.random_profiles(game, 3)
    paths = [[0, 0, 1], [1], [0, 1, 1, 1]]
    assert float(streamed(game, profiles, paths)) == pytest.approx(brute_force(game.table(), profiles, paths), rel=1e-9)


@pytest.mark.parametrize(
    ("game", "trainer", "rounds"),
    [
        (rough_game(1), ContinuingTrainer, 40),
        (rough_game(2), EpisodicTrainer, 12),
        (games.common_pool(players=4), ContinuingTrainer, 30),
    ],
)
def test_it_agrees_with_a_trainer_on_its_recorded_trajectory(game, trainer, rounds):
    result = trainer(game, engine="torch", metrics="exact", record=True, log_points=1).run(rounds)
    found = streamed(game, result.trajectory.behavior, result.trajectory.states)
    assert found > 0
    assert float(found) == pytest.approx(result.metrics["amcr/behavior"][0], rel=1e-9)


@pytest.mark.parametrize(
    "states",
    [
        [2, 0, 2, 1],
        (2.0, 0.0, 2.0, 1.0),
        np.array([[2, 0], [2, 1]], dtype=np.uint8),
        torch.tensor([2.0, 0.0, 2.0, 1.0]),
        torch.tensor([[[2], [0]], [[2], [1]]]),
        [np.array(2), np.int64(0), torch.tensor(2), 1],
    ],
)
def test_states_may_come_in_any_form_and_the_result_is_that_of_a_stored_path(states):
    game = games.random_game(3)
    profile = torch.from_numpy(definitions.random_profiles(game, 1)[0])
    expected = metrics.amcr(game, [2, 0, 2, 1], profile.expand(4, -1, -1, -1))
    torch.testing.assert_close(streamed(game, [profile.tolist()], [states]), expected, rtol=1e-12, atol=0)


def test_it_keeps_no_graph_and_nothing_for_each_step_and_can_be_pickled():
    game = games.investment()
    profile = torch.zeros(2, 2, 2, requires_grad=True).softmax(-1)
    regret = RunningRegret(game)
    regret.add(profile, 0)
    size = len(pickle.dumps(regret))
    for _ in range(20):
        regret.add(profile, np.zeros(1000, dtype=int))
    assert not regret.amcr().requires_grad
    assert len(pickle.dumps(regret)) < size + 100
    assert pickle.loads(pickle.dumps(regret)).amcr() == regret.amcr() > 0


def test_a_huge_offset_of_the_payoffs_costs_no_digits():
    game = games.random_game(3)
    payoffs = (game.payoffs * 64).round()
    plain, lifted = (games.TabularGame(payoffs + offset, game.transitions, 0.99) for offset in (0, 2.0**45))
    play = definitions.random_profiles(game, 2), [[0, 1], [2, 1]]
    assert float(streamed(lifted, *play)) == pytest.approx(brute_force(plain, *play), rel=1e-9)


UNIFORM = games.nosde().uniform_profile()


@pytest.mark.parametrize(
    ("profile", "states", "message"),
    [
        (UNIFORM, [0, 2], "holds 2 at step 1, and the game has the states 0 to 1"),
        (UNIFORM, -1, "holds -1"),
        (UNIFORM, [0.5], "holds 0.5"),
        (UNIFORM, [np.nan], "holds nan"),
        (UNIFORM, None, "holds nan"),
        (UNIFORM, [True, False], "true and false"),
        (UNIFORM, np.eye(2)[[0, 0, 1]], "as observed features do"),
        (UNIFORM, np.float32([0, 1]), "as observed features do"),
        (UNIFORM, [[0], [0, 1]], "not a rectangular array"),
        (UNIFORM, {"player_0": 0}, "not a rectangular array"),
        (UNIFORM[0], 0, "has shape"),
        (UNIFORM[None], [0], "stack of 1 profiles"),
        (UNIFORM / 2, 0, "sums to 0.5"),
        (UNIFORM * np.nan, 0, "holds nan"),
        (np.full((2, 2, 2), 0.5), 0, "illegal"),
    ],
)
def test_bad_input_is_refused_and_leaves_the_sums_alone(profile, states, message):
    regret = RunningRegret(games.nosde())
    regret.add(UNIFORM, [0, 1, 1])
    before = regret.amcr()
    with pytest.raises(InputError, match=message):
        regret.add(profile, states)
    assert regret.amcr() == before > 0


def test_there_is_no_amcr_of_no_steps():
    regret = RunningRegret(games.nosde())
    regret.add(UNIFORM, [])
    with pytest.raises(InputError, match="none has been added"):
        regret.amcr()


@pytest.mark.parametrize("use", [RunningRegret, lambda game: metrics.tabulate(game, [])])
def test_a_game_with_a_model_is_needed(use):
    simulator = games.Simulator(None, games.nosde().names, 0.9, 0, np.array([[0.0, 0.0], [1.0, 1.0]]), False)
    with pytest.raises(InputError, match="simulator, which has no model"):
        use(simulator)
    with pytest.raises(InputError, match="game is a str"):
        use("investment")


def test_the_page_on_other_libraries_prints_what_it_shows(tmp_path, monkeypatch, capsys):
    pytest.importorskip("pettingzoo")
    monkeypatch.chdir(tmp_path)
    page = ROOT / "docs/how-to/other-libraries.md"
    exec("\n".join(code for _, code in blocks(page, "python")), {})
    assert capsys.readouterr().out == "".join(shown for _, shown in blocks(page, "text")[:2])
