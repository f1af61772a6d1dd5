"""What the commands end with."""

import shlex

import numpy as np
import pytest

from marl_torch.app.cli import main
from marl_torch.runs.comparison import compare
from marl_torch.runs.reading import read_runs
from tests.app.running import read, train
from tests.runs.written import write_run

SHORT = ["engine=torch", "replicas=1", "trainer.steps=10"]


@pytest.fixture
def printed(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(*arguments, code=0):
        assert main(arguments) == code
        streams = capsys.readouterr()
        assert "warning" not in streams.err
        return " ".join((streams.err if code else streams.out).split(" "))

    return run


def test_the_command_that_a_run_suggests_judges_the_runs_own_game(printed, tmp_path):
    game = ["game=random", "game.actions=[2,3]", "game.seed=${seed}", "seed=3"]
    lines = printed("train", *game, *SHORT, "metrics=none", "hydra.run.dir=my run").splitlines()
    (suggested,) = (line.partition("marl-torch ")[2] for line in lines if line.startswith("Next:"))
    printed(*shlex.split(suggested), "hydra.run.dir=judged")
    measured = train(tmp_path / "measured", *game, *SHORT, "metrics=gaps")
    gaps = [read(folder / "summary.json")["metrics"]["gap/mpe"] for folder in (tmp_path / "judged", measured)]
    assert gaps[0] == pytest.approx(gaps[1])


def test_a_bound_that_says_nothing_is_stored_and_not_printed(printed, tmp_path):
    table = printed("train", *SHORT, "metrics=full", "hydra.run.dir=run")
    assert read(tmp_path / "run/summary.json")["metrics"]["bound/regret_evaluation"][0] > 1.5
    assert "bound/regret_evaluation" not in table
    assert "bound/mcce" in table
    # The best bound of the prisoner's dilemma is the welfare of mutual defection, the least there is.
    assert "λ" not in printed("solve", "game=prisoners_dilemma")


def test_evaluate_ends_with_the_papers_gap(printed):
    np.savez("both.npz", strategies=[[1, 1], [0, 0]])
    said = printed("evaluate", "policy=both.npz")
    assert said.startswith("This is the policy in both.npz.")
    assert f"Its MPE gap is {3 / 70:.4g}, or 2.9% of the payoff range" in said
    assert 'Her best response at "poor" is "wait", but she plays "invest".' in said


def test_an_mbcce_is_not_passed_off_as_an_mcce(printed):
    assert "Its averaged law is no MCCE" in printed("solve", "game=nosde", "solver=mbcce")
    assert "Its averaged law is an MCCE too" in printed("solve", "game=stag_hunt", "solver=mbcce")


def test_describe_knows_that_uniform_play_solves_shapleys_game(printed):
    assert "Uniform play is already" in printed("describe", "game=shapley")


@pytest.mark.parametrize(("second", "doubted"), [([2.0, 2.01, 2.02], False), ([0.5, 1.5, 2.5], True)])
def test_a_lead_within_the_noise_is_said_to_be_so(tmp_path, second, doubted):
    for name, gaps in (("a", [1.0, 1.01, 1.02]), ("b", second)):
        write_run(tmp_path / name, {"gap/mpe": gaps}, {"actor": name})
    said = compare(read_runs(tmp_path))
    assert "The MPE gap is least with actor=a" in said
    assert ("That may be chance." in said) == doubted


@pytest.mark.slow
def test_a_network_that_diverges_in_a_lineup_is_named_by_its_own_key(printed):
    lineup = ["learner=ppo", "+learner@players.1=dqn", "players.1.learning_rate=1e9"]
    error = printed("train", *lineup, "engine=torch", "replicas=1", "metrics=none", "trainer.steps=5000", code=1)
    assert "Player 1's learner failed" in error
    assert "players.1.learning_rate=1e+09" in error
