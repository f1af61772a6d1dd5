import signal
from importlib import import_module

import joblib
import numpy as np
import pytest
from hydra.core.utils import JobReturn

from marl_torch import load_runs
from marl_torch.app.cli import main
from marl_torch.app.train import parts
from marl_torch.runs.training.progress import Progress
from tests.app.running import (
    QUICK,
    assert_same_run,
    assert_same_sweep,
    contents,
    on_linux,
    once_at,
    read,
    sweep,
    train,
)

GRID = ["actor=hedge,projected_gradient", "trainer.steps=60", "replicas=2"]


@pytest.fixture(scope="module")
def basic(tmp_path_factory):
    return sweep(tmp_path_factory.mktemp("basic"), *GRID)


def test_jobs_are_named_by_what_varies_and_their_commands_repeat_them(basic, tmp_path):
    assert [job.name for job in basic] == ["0_actor-hedge", "1_actor-projected_gradient"]
    assert_same_run(train(tmp_path, *read(basic[1] / "run.json")["command"].split()[2:]), basic[1])


@pytest.mark.parametrize(
    ("launcher", "actors"),
    [("submitit_local", "choice(hedge)")]
    + [pytest.param(name, "hedge,projected_gradient", marks=pytest.mark.slow) for name in ("joblib", "submitit_local")],
)
def test_every_launcher_gives_the_same_results(launcher, actors, basic, tmp_path):
    pytest.importorskip(launcher.removesuffix("_local"))
    jobs = sweep(tmp_path, f"actor={actors}", *GRID[1:], f"hydra/launcher={launcher}")
    assert_same_sweep(jobs, basic[: actors.count(",") + 1])


@pytest.mark.parametrize(("workers", "share"), [(-1, 1), (2, 4)])
def test_joblibs_workers_divide_the_cores_between_them(workers, share, tmp_path, monkeypatch):
    threads, pools = [], import_module("hydra_plugins.hydra_joblib_launcher._core")
    monkeypatch.setattr(pools, "Parallel", lambda **_: joblib.Parallel(n_jobs=1))  # The job stays in this process.
    monkeypatch.setattr(parts, "available_cores", lambda: 8)
    monkeypatch.setattr(Progress, "update", lambda progress: threads.append(progress._trainer._threads))
    sweep(tmp_path, "trainer.steps=10", "hydra/launcher=joblib", f"hydra.launcher.n_jobs={workers}")
    assert set(threads) == {share}


def test_a_failed_job_costs_no_other_and_is_listed(tmp_path, capsys):
    sweep(tmp_path, *QUICK, "actor.step_size=-1,1", code=1)
    assert "Job 0 failed: actor.step_size is -1" in capsys.readouterr().err
    settings = load_runs(tmp_path).settings
    assert settings["status"].tolist() == ["failed", "finished"]
    assert "actor.step_size is -1" in settings["error"].iloc[0]


@on_linux
@pytest.mark.slow
def test_a_stopped_sweep_goes_on_with_its_own_command(basic, tmp_path, monkeypatch, capsys):
    once_at(monkeypatch, 25, lambda: signal.raise_signal(signal.SIGTERM))
    (stopped,) = sweep(tmp_path, *GRID, code=143)
    before = contents(stopped)
    assert main(["train", "-m", f"resume={tmp_path}", "actor=choice(hedge)", "seed=1"]) == 1
    assert "cannot change" in capsys.readouterr().err
    assert contents(stopped) == before
    assert main(["train", f"resume={tmp_path}"]) == 1
    assert "holds a sweep" in capsys.readouterr().err
    assert main(["train", "-m", *GRID, f"resume={tmp_path}"]) == 0
    assert "Job 0: Going on from 25 steps" in capsys.readouterr().out
    assert_same_sweep(sorted(tmp_path.glob("*_actor-*")), basic)


@on_linux
@pytest.mark.slow
def test_a_requeued_job_goes_on_and_another_job_is_refused(basic, tmp_path, monkeypatch, capsys):
    settings = ["trainer.steps=60", "replicas=2"]
    monkeypatch.setenv("SLURM_JOB_ID", "7")
    once_at(monkeypatch, 25, lambda: signal.raise_signal(signal.SIGUSR1))
    train(tmp_path, *settings, code=128 + signal.SIGUSR1)
    with monkeypatch.context() as other:
        other.setenv("SLURM_JOB_ID", "8")
        train(tmp_path, *settings, code=1)
    assert_same_run(train(tmp_path, *settings), basic[0])
    assert "Going on from 25 steps" in capsys.readouterr().out


@pytest.mark.slow
def test_the_objective_that_hydra_gets_is_the_mean_of_the_chosen_tag(tmp_path, monkeypatch, capsys):
    returned, value = [], JobReturn.return_value
    monkeypatch.setattr(
        JobReturn, "return_value", value.setter(lambda job, got: (returned.append(got), value.fset(job, got)))
    )
    jobs = sweep(tmp_path / "good", *QUICK, "objective=null,gap/mpe,-welfare/mean")
    means = {tag: np.mean(values) for tag, values in read(jobs[0] / "summary.json")["metrics"].items()}
    assert returned == [means["amcr/behavior"], means["gap/mpe"], -means["welfare/mean"]]
    train(tmp_path / "undefined", "trainer.steps=1", "objective=gap/mcce")
    assert returned[-1] == np.inf
    train(tmp_path / "bad", *QUICK, "objective=amcr", code=1)
    assert "Choose one of: amcr/behavior" in capsys.readouterr().err
