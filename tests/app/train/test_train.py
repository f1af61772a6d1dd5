import os
import subprocess
import sys
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
import torch
import yaml
from hydra import compose, initialize_config_dir
from hydra.errors import ConfigCompositionException
from omegaconf import OmegaConf
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from tensorboard.plugins.hparams import metadata

from marl_torch import games
from marl_torch.actors import Hedge
from marl_torch.app import overrides
from marl_torch.app.build import locate
from marl_torch.app.cli import config_folder, main
from marl_torch.critics import TabularCritic
from marl_torch.runs.settings import flattened
from marl_torch.trainers import ContinuingTrainer
from tests.app.running import ENVIRONMENT, QUICK, forked, on_linux, read, resume, train

OPTIONS = sorted(f"{path.parent.name}={path.stem}" for path in config_folder().glob("*/*.yaml"))


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    return resume(train(folder, *QUICK, "seed=3", "trainer.steps=37"), "trainer.steps=1e2")


def test_the_files_hold_what_the_library_computes_from_the_stored_config(run):
    config = yaml.safe_load((run / "config.yaml").read_text())
    actor, critic, trainer = (
        {key: value for key, value in config[part].items() if key not in ("_target_", "steps") and value is not None}
        for part in ("actor", "critic", "trainer")
    )
    game = games.investment(config["game"]["discount"])
    result = ContinuingTrainer(game, Hedge(**actor), TabularCritic(**critic), replicas=2, seed=3, **trainer).run(100)
    table, summary = (
        pd.DataFrame(np.genfromtxt(run / "metrics.csv", delimiter=",", names=True, deletechars="")),
        read(run / "summary.json"),
    )
    assert list(table) == ["step", "replica", *result.metrics]
    assert (summary["format"], summary["engine"], summary["steps"]) == (1, "fused", 100)
    for tag, history in result.history.metrics.items():
        np.testing.assert_array_equal(table.pivot(index="step", columns="replica", values=tag), history)
        assert summary["metrics"][tag] == history[-1].tolist()
    for name in ("target", "behavior", "average"):
        np.testing.assert_array_equal(np.load(run / "policy.npz")[name], getattr(result, name))
    assert torch.load(run / "checkpoint.pt", weights_only=True)["format"] == 2


def test_tensorboard_shows_a_resumed_run_as_one_curve_for_each_column_of_the_csv(run):
    events = EventAccumulator(str(run), {"scalars": 0}).Reload()
    table = pd.read_csv(run / "metrics.csv").drop(columns="replica").groupby("step")
    tags = events.Tags()["scalars"]
    assert {tag for tag in tags if not tag.startswith(("spread/", "policy_of_"))} == set(table.mean())
    for tag in table.mean():
        for name, how in ((tag, "mean"), (f"spread/{tag}/min", "min"), (f"spread/{tag}/max", "max")):
            expected = table[tag].agg(how)[table[tag].count() == 2]
            assert [point.step for point in events.Scalars(name)] == expected.index.tolist()
            np.testing.assert_allclose([point.value for point in events.Scalars(name)], expected, rtol=1e-6, atol=1e-30)
    chance = events.Scalars("policy_of_replica_0/state rich/north/invest")[-1].value
    assert chance == pytest.approx(np.load(run / "policy.npz")["target"][0, 1, 0, 1])


def test_the_hparams_entry_is_the_runs_own_and_has_its_settings(run):
    content = EventAccumulator(str(run)).Reload().PluginTagToContent("hparams")[metadata.SESSION_START_INFO_TAG]
    settings = metadata.parse_session_start_info_plugin_data(content).hparams
    assert (settings["actor"].string_value, settings["trainer.steps"].number_value) == ("hedge", 100)
    assert [path.parent for path in run.rglob("events.*") if path.stat().st_size] == [run]


def _needs(option):
    return ["experiment=networks"] if option.startswith("arm=") else []


def test_every_config_file_composes_with_a_command_and_names_targets_that_exist():
    with initialize_config_dir(str(config_folder()), version_base="1.3"):
        for option in OPTIONS:
            for command in ("train", "solve"):
                with suppress(ConfigCompositionException):
                    config = OmegaConf.to_container(compose(command, overrides.prepared([*_needs(option), option])))
                    break
            else:
                pytest.fail(f"{option} fits no command")
            assert all(callable(locate(value)) for key, value in flattened(config).items() if key.endswith("_target_"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("actor=hedg", 'no actor named "hedg". Choose one of:'),
        ("trainer.stpes=5", "no setting trainer.stpes"),
        ("trainer.steps=0", "trainer.steps is 0"),
        ("trainer=episodic trainer.steps=10", "counts episodes"),
        ("game=file", "game.path has no value"),
        ("game=file game.path=absent.npz", "absent.npz does not exist"),
        ("game.discount=1", "discount"),
        ("game=random game.states=10000000", "memory"),
        ("seed=0,1", "multirun"),
        ("resume=absent", "does not exist"),
        ("start_policy=absent.npz", "absent.npz does not exist"),
    ],
)
def test_a_bad_setting_gets_one_message_and_leaves_no_run(arguments, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["train", *arguments.split()]) == 1
    said = capsys.readouterr().err
    assert message in said
    assert said.startswith("error: ")
    assert "Traceback" not in said
    assert not list(tmp_path.rglob("*.*"))


def test_help_config_errors_and_tables_come_without_torch(run, tmp_path):
    code = (
        "import sys, marl_torch\nfrom marl_torch.app.cli import main\n"
        "cases = ['--help', 'train --help', 'train --cfg job', 'train actor=x', 'train x=1', 'train trainer.steps=0']\n"
        f"codes = [main(case.split()) for case in cases]\nmarl_torch.load_runs({str(run)!r})\n"
        "import marl_torch.app.report\nprint(codes, 'torch' in sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=ENVIRONMENT, capture_output=True, text=True)
    assert done.stdout.splitlines()[-1] == "[0, 0, 0, 1, 1, 1] False"


def test_progress_is_plain_lines_off_a_terminal_and_the_run_ends_with_the_command_to_type(tmp_path, capsys):
    train(tmp_path, *QUICK)
    printed = capsys.readouterr()
    amcr = np.mean(read(tmp_path / "summary.json")["metrics"]["amcr/behavior"])
    assert printed.err.endswith(f"steps/s, 00:00 left, AMCR {amcr:.4g}\n")
    assert "\r" not in printed.err
    assert printed.out.endswith(f"tensorboard --logdir {tmp_path}\n")


@on_linux
def test_progress_is_a_bar_on_a_terminal(tmp_path):
    import termios

    screen, terminal = os.openpty()
    termios.tcsetwinsize(terminal, (24, 100))

    def work():
        sys.stderr = os.fdopen(terminal, "w")
        train(tmp_path, *QUICK)

    assert forked(work) == 0
    assert "\r100%|" in os.read(screen, 10_000).decode()
