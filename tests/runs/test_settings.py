import json
import shutil

import pytest
import torch
import yaml

from marl_torch import load_runs
from marl_torch.app.cli import config_folder
from marl_torch.runs.settings import LATER_KEYS, LaterKey, flattened, with_later_keys
from tests.app.running import assert_same_run, read, resume, sweep, train

SMALL = ["engine=torch", "replicas=1", "metrics=exact"]


def without_later_keys(config):
    for later in LATER_KEYS:
        group, _, name = later.key.rpartition(".")
        (config[group] if group else config).pop(name, None)
    return config


def aged(run):
    """The run as a version without the later keys would have stored it."""
    config = without_later_keys(yaml.safe_load((run / "config.yaml").read_text()))
    (run / "config.yaml").write_text(yaml.safe_dump(config))
    checkpoint = torch.load(run / "checkpoint.pt")
    torch.save(checkpoint | {"config": json.dumps(config)}, run / "checkpoint.pt")
    return run


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return train(tmp_path_factory.mktemp("whole"), *SMALL, "trainer.steps=20")


@pytest.fixture
def changed_default():
    """Makes `trainer.restart` a later key, as if runs had restarted often before there was one."""
    later = LaterKey("trainer.restart", released=0.5, default=0.0, targets=("marl_torch.trainers.ContinuingTrainer",))
    LATER_KEYS.append(later)
    yield
    LATER_KEYS.remove(later)


def test_an_old_run_resumes_and_may_be_given_the_released_values(whole, tmp_path):
    run = aged(train(tmp_path, *SMALL, "trainer.steps=10"))
    assert_same_run(resume(run, "trainer.steps=20", "learner=null", "trainer.patience=null"), whole)


@pytest.mark.parametrize(
    "change", ["trainer.patience=5", "+extra_metrics.own._target_=math.sin", "+actor@players.1=hedge"]
)
def test_an_old_run_refuses_another_value_of_a_later_key(change, whole, tmp_path, capsys):
    resume(aged(shutil.copytree(whole, tmp_path / "run")), change, code=1)
    assert "resume can" in capsys.readouterr().err


@pytest.mark.usefixtures("changed_default")
@pytest.mark.parametrize("way", ["resume", "sweep", "requeue"])
def test_a_missing_key_means_its_released_value_and_not_todays_default(way, tmp_path, monkeypatch):
    expected = train(tmp_path / "whole", *SMALL, "trainer.steps=20", "trainer.restart=0.5")
    monkeypatch.setenv("SLURM_JOB_ID", "7")
    monkeypatch.setenv("SLURM_RESTART_COUNT", "1")
    (run,) = sweep(tmp_path / "sweep", *SMALL, "trainer.steps=10", "trainer.restart=0.5")
    aged(run)
    for steps in (15, 20):  # The first time writes the key into the stored config.
        command = [*SMALL, f"trainer.steps={steps}"]
        if way == "resume":
            resume(run, *command)
        elif way == "sweep":
            sweep(run.parent, *command, f"resume={run.parent}")
        else:
            (run / "run.json").write_text(json.dumps(read(run / "run.json") | {"overrides": command}))
            train(run, *command)
    assert_same_run(run, expected)


@pytest.mark.usefixtures("changed_default")
def test_a_resumed_sweep_refuses_a_new_default_that_is_typed(tmp_path, capsys):
    aged(*sweep(tmp_path, *SMALL, "trainer.steps=10", "trainer.restart=0.5"))
    sweep(tmp_path, *SMALL, "trainer.steps=10", "trainer.restart=0.0", f"resume={tmp_path}", code=1)
    assert "cannot change trainer.restart" in capsys.readouterr().err


@pytest.mark.usefixtures("changed_default")
def test_old_runs_are_grouped_with_the_new_runs_that_do_the_same(tmp_path):
    for seed, restart in enumerate((0.5, 0.5, 0.0)):
        train(tmp_path / str(seed), *SMALL, "trainer.steps=10", f"seed={seed}", f"trainer.restart={restart}")
    aged(tmp_path / "0")
    assert load_runs(tmp_path).results["group"].tolist() == [f"trainer.restart={value}" for value in (0.5, 0.5, 0)]


def test_a_copy_of_an_older_train_yaml_still_runs(whole, tmp_path):
    copy = shutil.copytree(config_folder(), tmp_path / "conf", ignore=shutil.ignore_patterns("__*"))
    lines = (copy / "train.yaml").read_text().splitlines(keepends=True)
    later = tuple(f"{later.key}:" for later in LATER_KEYS)
    (copy / "train.yaml").write_text("".join(line for line in lines if not line.lstrip(" -").startswith(later)))
    run = train(tmp_path / "run", *SMALL, "trainer.steps=20", f"--config-path={copy}")
    assert_same_run(run, whole)
    assert yaml.safe_load((run / "config.yaml").read_text())["players"] == {}


def test_the_table_has_the_defaults_that_the_config_files_have(whole):
    stored = flattened(yaml.safe_load((whole / "config.yaml").read_text()))
    defaults = flattened({later.key: later.default for later in LATER_KEYS})
    shared = stored.keys() & defaults.keys()
    assert shared
    assert {key: stored[key] for key in shared} == {key: defaults[key] for key in shared}


def test_a_key_of_one_trainer_is_not_given_to_another():
    for name, keys in (("ContinuingTrainer", {"patience"}), ("EpisodicTrainer", set())):
        completed = with_later_keys({"trainer": {"_target_": f"marl_torch.trainers.{name}"}})
        assert completed["trainer"].keys() & {"patience"} == keys


def test_a_resume_may_change_the_engine(tmp_path):
    run = train(tmp_path, *SMALL, "trainer.steps=10")
    (run / "checkpoint.pt").unlink()
    assert read(resume(run, "engine=fused") / "summary.json")["engine"] == "fused"
