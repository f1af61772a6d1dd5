import copy
import csv
import pickle
from dataclasses import asdict, replace

import numpy as np
import pandas as pd
import pytest
import torch

import marl_torch
from marl_torch import actors, games, learners, metrics, solvers
from marl_torch.runs import policy_csv

ODD = "<b>=1+1"


def step(state, joint):
    return [float(joint[0] == "=go"), float(joint[1] == 'say "a, b"')], "市" if state == ODD else ODD


GAME = games.from_function(step, ODD, lambda state: [["=go", "-1"][: 1 + (state == ODD)], ["wait", 'say "a, b"']])


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    return marl_torch.train(GAME, steps=12, replicas=2, engine="torch", folder=folder, progress=False), folder


def entries(table, array):
    """What an array [state, player, action] holds at the labels of each row."""
    names = GAME.names
    players = [names.players.index(player) for player in table["player"]]
    actions = [names.actions[player].index(action) for player, action in zip(players, table["action"], strict=True)]
    return np.asarray(array)[[names.states.index(state) for state in table["state"]], players, actions]


def test_the_policy_table_has_each_legal_action_and_the_file_keeps_text_as_text(run):
    result, folder = run
    table = result.policy_frame()
    assert len(table) == 2 * 7
    for replica, own in table.groupby("replica"):
        for policy in ("target", "behavior", "average"):
            np.testing.assert_array_equal(own[policy], entries(own, getattr(result, policy)[replica]))
    with (folder / "policy.csv").open(encoding="utf-8-sig", newline="") as stream:
        header, *rows = csv.reader(stream)
    assert header == list(table)
    assert rows == [["'=go" if cell == "=go" else str(cell) for cell in row] for row in table.to_numpy().tolist()]


def test_a_file_too_long_for_a_spreadsheet_has_the_most_visited_states(run, tmp_path, monkeypatch):
    result = replace(run[0], visits=np.array([[9, 3], [2, 10]]))
    assert policy_csv.shortened(result) is None
    monkeypatch.setattr(policy_csv, "_MOST_ROWS", 9)
    policy_csv.write(tmp_path / "policy.csv", result)
    table = pd.read_csv(tmp_path / "policy.csv")
    assert table.groupby(["replica", "state"]).size().to_dict() == {(0, ODD): 4, (1, "市"): 3}
    assert "all 14 rows" in policy_csv.shortened(result)


def test_the_tables_of_solvers_and_evaluations_are_labelled():
    (found,) = solvers.mpe(GAME)
    table = found.to_frame()
    assert set(table.query("probability == 1")["action"]) == {"=go", 'say "a, b"'}
    np.testing.assert_allclose(table["value"], 10)
    assert list(asdict(found)) == ["profile", "values", "gap"]
    assert list(solvers.mpe(GAME).to_frame()) == ["equilibrium", *table]

    table = metrics.evaluate(GAME, GAME.uniform_profile()).to_frame()
    assert set(table.query("best_response")["action"]) == {"=go", 'say "a, b"'}
    np.testing.assert_allclose(
        table.query("action == 'wait'")[["advantage", "value", "long_run"]], [[-0.5, 5, 0.5]] * 2
    )

    profiles = torch.stack([GAME.uniform_profile(), found.profile])
    table = metrics.mixture(GAME, profiles, [[0.25, 0.25], [0, 0.5]]).to_frame()
    assert table.groupby(["state", "profile"])["weight"].first().to_dict() == {
        (ODD, 0): 0.25,
        (ODD, 1): 0.25,
        ("市", 1): 0.5,
    }
    for profile, own in table.groupby("profile"):
        np.testing.assert_array_equal(own["probability"], entries(own, profiles[profile]))


def test_a_games_table_reads_back():
    game = games.big_match()
    again = games.load_game(game.to_frame(), game.discount)
    assert again.names == game.names
    for name in ("payoffs", "transitions", "start"):
        assert torch.equal(getattr(again, name), getattr(game, name))


def test_everything_is_brief_and_escaped(run):
    result, folder = run
    large = games.random_game(40, 2, 3)
    labelled = [GAME, solvers.mpe(GAME), solvers.mbcce(GAME), metrics.evaluate(GAME, result.target[0])]
    others = [result, result.history, marl_torch.load_runs(folder), games.routing(), large]
    for thing in [*labelled, *others, metrics.evaluate(large, large.uniform_profile())]:
        assert len(repr(thing)) < 2000
        assert "<table" in thing._repr_html_()
        assert len(thing._repr_html_()) < 6000
        assert "<b>" not in thing._repr_html_()
        assert len(thing.to_frame())
    assert all("&lt;b&gt;=1+1" in thing._repr_html_() for thing in labelled)


def test_a_learner_prints_the_settings_that_are_not_its_defaults():
    learner = learners.ActorCritic(actors.Hedge(5.0), epsilon=0.1)
    learner.actor.decay = 0.5
    expected = "ActorCritic(actor=Hedge(step_size=5.0, decay=0.5), critic=TabularCritic(), epsilon=0.1)"
    assert repr(learner) == repr(pickle.loads(pickle.dumps(learner))) == expected
    assert (
        repr(learners.Lineup([learners.QLearner()] * 999 + [learners.PPO()])) == "Lineup(999 × QLearner(), 1 × PPO())"
    )


def test_a_result_is_pickled_and_copied_whatever_its_game(run):
    result = run[0]
    assert pickle.loads(pickle.dumps(result)).game.names == GAME.names
    game = copy.deepcopy(GAME)
    game.rules = (number for number in ())
    result = replace(result, game=game)
    assert copy.deepcopy(result).game is game
    again = pickle.loads(pickle.dumps(result))
    assert again.game is None
    np.testing.assert_array_equal(again.policy_frame()["target"], result.target.ravel())
