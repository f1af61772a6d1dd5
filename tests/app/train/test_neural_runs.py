import inspect
import json

import numpy as np
import pytest
import torch
from omegaconf import OmegaConf

from marl_torch import games
from marl_torch.actors import NeuralActor
from marl_torch.app.cli import config_folder, main
from marl_torch.critics import NeuralCritic
from tests.games.game_cases import ROOT

NEURAL = ("actor=neural", "critic=neural", "replicas=2")


@pytest.fixture
def command(tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)

    def command(name, folder, *arguments):
        assert main([name, *arguments, f"hydra.run.dir={tmp_path / folder}"]) == 0
        return json.loads((tmp_path / folder / "summary.json").read_text())

    return command


@pytest.mark.parametrize(("name", "kind"), [("actor", NeuralActor), ("critic", NeuralCritic)])
def test_the_configs_hold_the_librarys_defaults(name, kind):
    config = OmegaConf.load(config_folder() / name / "neural.yaml")
    defaults = {
        key: own.default for key, own in inspect.signature(kind).parameters.items() if not callable(own.default)
    }
    assert {key: config[key] for key in defaults} == defaults


@pytest.mark.slow
def test_a_neural_run_resumes_to_the_same_numbers(command, tmp_path):
    whole = command("train", "whole", *NEURAL, "trainer.steps=20")
    command("train", "parts", *NEURAL, "trainer.steps=11")
    resumed = command("train", "parts", f"resume={tmp_path / 'parts'}", "trainer.steps=20")
    assert (resumed["engine"], resumed["metrics"]) == ("fused", whole["metrics"])


def test_the_linear_critics_config_reproduces_the_tabular_run(command):
    shared = (
        "trainer.steps=40",
        "critic.decay=0",
        "critic.q_step_size=0.2",
        "critic.v_step_size=0.2",
        "trainer.batch=1",
    )
    linear, tabular = (command("train", name, f"critic={name}", *shared)["metrics"] for name in ("linear", "tabular"))
    np.testing.assert_allclose(linear["amcr/behavior"], tabular["amcr/behavior"])


def test_the_example_critic_runs_from_the_command_line(command):
    summary = command("train", "run", "--config-dir", "examples/conf", "critic=model", "trainer.steps=20")
    assert summary["steps"] == 20


def test_a_diverging_run_fails_and_logs_no_nan(tmp_path, capsys):
    arguments = ["critic=neural", "critic.optimizer._target_=torch.optim.SGD", "critic.q_step_size=50"]
    assert main(["train", *arguments, "trainer.steps=200", f"hydra.run.dir={tmp_path}"]) != 0
    message = " ".join(capsys.readouterr().err.split())
    assert all(part in message for part in ("diverged at step", "critic.q_step_size=50", "checkpoint"))
    assert not (tmp_path / "summary.json").exists()
    state = torch.load(tmp_path / "checkpoint.pt", weights_only=True)["state"]
    assert state["learner.critic.q.networks.weights"].abs().max() < 1e3


@pytest.mark.slow
def test_a_third_party_environment_trains_with_tables_and_resumes(command, tmp_path):
    pytest.importorskip("mpe2")  # It brings pygame, which rock-paper-scissors needs.
    rps = ("game=pettingzoo", "game.env=pettingzoo.classic.rps.rps", "replicas=1")
    whole = command("train", "whole", *rps, "trainer.steps=40")
    command("train", "parts", *rps, "trainer.steps=22")
    trust = "game._target_=marl_torch.games.from_pettingzoo"
    resumed = command("train", "parts", f"resume={tmp_path / 'parts'}", trust, "trainer.steps=40")
    assert resumed["metrics"] == whole["metrics"]
    assert whole["metrics"]["return/total"] == [0]


def test_a_simulator_with_observations_writes_no_policy_table_and_cannot_be_solved(command, tmp_path, capsys):
    pytest.importorskip("pettingzoo")
    signs = ("game=pettingzoo", "game.env=tests.games.adapters.pettingzoo.environments.Signs", "+game.length=4")
    assert "return/total" in command("train", "run", *signs, *NEURAL, "trainer.steps=12")["metrics"]
    assert not (tmp_path / "run" / "policy.npz").exists()
    assert main(["solve", *signs, f"hydra.run.dir={tmp_path / 'solve'}"]) != 0
    assert "no model" in capsys.readouterr().err


def test_evaluate_judges_a_policy_from_the_exported_environment(command, tmp_path):
    pytest.importorskip("pettingzoo")
    env = games.to_pettingzoo(games.stag_hunt())
    gaps = []
    for name, policy in {
        "stag": lambda agent, state: 0,
        "apart": lambda agent, state: int(agent == env.possible_agents[0]),
    }.items():
        np.savez(tmp_path / f"{name}.npz", profile=env.profile(policy))
        gaps += command("evaluate", name, "game=stag_hunt", f"policy={tmp_path / name}.npz")["metrics"]["gap/mpe"]
    assert gaps[0] == pytest.approx(0, abs=1e-12)
    assert gaps[1] > 1
