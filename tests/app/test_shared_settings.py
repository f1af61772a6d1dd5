from importlib import import_module

import numpy as np
import pytest
import torch
from threadpoolctl import threadpool_info

from marl_torch import games
from marl_torch.app.build import build_game
from tests.app.solving import runner


@pytest.fixture(params=["solve", "evaluate", "describe"])
def command(request):
    return request.param


@pytest.fixture
def run(command, tmp_path, capsys):
    np.savez(tmp_path / "given.npz", profile=games.random_game().uniform_profile())
    own = [f"policy={tmp_path / 'given.npz'}"] * (command == "evaluate")
    return lambda *settings, **options: runner(command, tmp_path, capsys)("game=random", *own, *settings, **options)


def test_the_general_settings_reach_the_game_and_the_libraries(command, run, monkeypatch):
    def threads():
        return {torch.get_num_threads()} | {
            pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"
        }

    def spy(config):
        seen.append((config.game.seed, threads()))
        return build_game(config)

    seen = []
    monkeypatch.setattr(
        import_module(f"marl_torch.app.{'describe' if command == 'describe' else 'findings'}"), "build_game", spy
    )
    before = threads()
    for count in (1, 2):
        outcome = run("seed=3", "game.seed=${seed}", f"threads={count}", "device=cpu", "replicas=2", "engine=torch")
    assert seen == [(3, {1}), (3, {2})]
    assert threads() == before
    if command != "describe":
        assert (outcome.summary["engine"], outcome.summary["steps"]) == (None, None)


@pytest.mark.parametrize(("key", "value"), [("device", "cuda"), ("threads", 0), ("seed", -1), ("engine", "steam")])
def test_a_bad_general_setting_is_refused_by_name(run, key, value):
    assert f"error: {key} is" in run(f"{key}={value}", code=1).errors


def test_describe_says_that_the_load_indexed_critic_is_outside_the_theorem(tmp_path, capsys):
    printed = runner("describe", tmp_path, capsys)("game=routing").printed
    assert "load-indexed critic that runs here is outside the theorem" in printed
