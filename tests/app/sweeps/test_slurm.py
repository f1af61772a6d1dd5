"""The tests marked `on_slurm` need a cluster, with `SLURM_CONF` set. The others put small scripts in its place."""

import os
import re
import shutil
import signal
import subprocess

import psutil
import pytest

from marl_torch.app.sweeps import pool, slurm
from tests.app.running import (
    QUICK,
    assert_same_sweep,
    assert_stopped_cleanly,
    on_linux,
    once_at,
    read,
    started,
    sweep,
    train,
    wait_until,
)

submitit = pytest.importorskip("submitit")
pytestmark = on_linux
SLURM = ["hydra/launcher=submitit_slurm", "hydra.launcher.mem_gb=2"]


def on_slurm(test):
    absent = shutil.which("sbatch") is None or "SLURM_CONF" not in os.environ
    return pytest.mark.slow(pytest.mark.skipif(absent, reason="needs a Slurm cluster")(test))


@pytest.fixture
def scripts(tmp_path, monkeypatch):
    """Makes the given shell lines the only programs on the path."""

    def install(**programs):
        (tmp_path / "bin").mkdir()
        for name, line in programs.items():
            (tmp_path / "bin" / name).write_text(f"#!/bin/sh\n{line}\n")
            (tmp_path / "bin" / name).chmod(0o755)
        monkeypatch.setenv("PATH", str(tmp_path / "bin"))

    return install


@pytest.fixture
def in_a_job(monkeypatch):
    """submitit's own handler of SIGTERM, and a requeue that exits with 99."""
    monkeypatch.setattr(slurm, "_REQUEUE_SECONDS", 0)
    bypass = submitit.core.job_environment.SignalHandler(None, None, None).bypass
    before = signal.signal(signal.SIGUSR2, lambda *_: exit(99)), signal.signal(signal.SIGTERM, bypass)
    # The command's own handlers are not in a job's process.
    monkeypatch.setattr("marl_torch._signals._is_free", lambda _: False)
    yield
    signal.signal(signal.SIGUSR2, before[0])
    signal.signal(signal.SIGTERM, before[1])


@pytest.mark.parametrize(("names", "code"), [(["SIGTERM"], 143), (["SIGTERM", "SIGUSR2"], 99)])
def test_sigterm_ends_a_job_unless_a_request_to_requeue_comes_with_it(names, code, in_a_job, tmp_path, monkeypatch):
    once_at(monkeypatch, 25, lambda: [signal.raise_signal(getattr(signal, name)) for name in names])
    assert_stopped_cleanly(train(tmp_path, *QUICK, code=code))


def test_a_preempted_job_saves_and_outlasts_its_grace_time(in_a_job, scripts, tmp_path, monkeypatch):
    over = tmp_path / "over"
    scripts(squeue=f"if [ -e {over} ]; then echo COMPLETING N/A; else echo RUNNING 2030-01-01T00:00:00; fi")
    monkeypatch.setenv("SUBMITIT_EXECUTOR", "slurm")
    monkeypatch.setenv("SLURM_JOB_ID", "7")
    monkeypatch.setattr(slurm.time, "sleep", lambda seconds: seconds > 1 and over.touch())
    once_at(monkeypatch, 25, lambda: signal.raise_signal(signal.SIGTERM))
    assert_stopped_cleanly(train(tmp_path / "run", *QUICK, code=143))
    assert over.exists()


def test_a_job_that_was_cancelled_before_it_could_listen_does_not_play(in_a_job, scripts, tmp_path, monkeypatch):
    scripts(squeue="echo COMPLETING N/A")
    monkeypatch.setenv("SUBMITIT_EXECUTOR", "slurm")
    monkeypatch.setenv("SLURM_JOB_ID", "7")
    assert not train(tmp_path / "run", *QUICK, code=143).exists()


def test_a_refusal_by_sbatch_takes_one_line(scripts, tmp_path, capfd):
    scripts(srun="", sbatch="echo 'sbatch: error: invalid partition specified: nope' >&2; exit 1")
    sweep(tmp_path / "sweep", *SLURM, code=1)
    (line,) = capfd.readouterr().err.splitlines()
    assert "(invalid partition specified: nope). Set hydra.launcher.partition" in line


def test_a_machine_without_slurm_says_so(scripts, tmp_path, capsys):
    scripts()
    sweep(tmp_path / "sweep", *SLURM, code=1)
    assert "This machine has no Slurm" in capsys.readouterr().err


@pytest.mark.parametrize("sender", ["sbatch", "squeue"])
def test_ctrl_c_says_that_the_jobs_go_on_and_how_to_cancel_them(sender, scripts, tmp_path, capsys):
    programs = {"srun": "", "sbatch": "echo Submitted batch job 41", "squeue": "echo 41_0 RUNNING"}
    scripts(**programs | {sender: f"kill -INT {os.getpid()}; {programs[sender]}"})
    sweep(tmp_path / "sweep", *SLURM, "seed=0,1", code=130)
    assert capsys.readouterr().err.endswith("its jobs go on. To cancel them: scancel 41\n")


def test_the_command_outwaits_the_other_jobs_and_then_names_a_cancelled_one(scripts, tmp_path, monkeypatch, capsys):
    seen = tmp_path / "seen"
    second = f"if [ -e {seen} ]; then echo 41_1 TIMEOUT; else echo 41_1 RUNNING; : > {seen}; fi"
    scripts(srun="", sbatch="echo Submitted batch job 41", squeue=f"echo 41_0 CANCELLED; {second}")
    monkeypatch.setattr(submitit.Job, "_results_timeout_s", 0)
    sweep(tmp_path / "sweep", *SLURM, "seed=0,1", code=1)
    assert "Slurm ended 2 of 2 jobs early: 41_0 (CANCELLED), 41_1 (TIMEOUT)." in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize(("send", "name"), [(os.killpg, "SIGINT"), (os.kill, "SIGHUP")])
def test_local_jobs_save_and_end_with_their_command(send, name, tmp_path):
    process = started("-m", "trainer.steps=1e12", "hydra/launcher=submitit_local", f"hydra.sweep.dir={tmp_path}")
    wait_until((tmp_path / "0/metrics.csv").exists, process)
    family = psutil.Process(process.pid).children(recursive=True)
    send(process.pid, getattr(signal, name))
    assert "Traceback" not in process.communicate()[0]
    assert not any(pool.is_alive(member.pid) for member in family)
    assert_stopped_cleanly(tmp_path / "0")


def submitted(folder, *grid):
    """The command, and the ID of its first job, once that plays."""
    process = started("-m", *grid, "replicas=1", *SLURM, f"hydra.sweep.dir={folder}")
    wait_until((folder / "0_seed-0/metrics.csv").exists, process)
    return process, next(folder.glob(".submitit/*_0")).name


@on_slurm
def test_scancel_stops_the_jobs_cleanly_and_ends_the_command(tmp_path):
    process, first = submitted(tmp_path, "seed=range(4)", "trainer.steps=1e12")
    subprocess.run(["scancel", first.partition("_")[0]], check=True)
    said = process.communicate()[0]
    assert process.returncode == 1
    assert f"Slurm ended 4 of 4 jobs early: {first} (CANCELLED)" in said
    assert_stopped_cleanly(tmp_path / "0_seed-0")
    assert {read(record)["status"] for record in tmp_path.glob("*/run.json")} == {"stopped"}


@on_slurm
def test_after_ctrl_c_the_jobs_go_on_until_the_printed_command_cancels_them(tmp_path):
    process, first = submitted(tmp_path, "seed=0,1", "trainer.steps=1e12")
    os.killpg(process.pid, signal.SIGINT)
    command = re.search("go on. To cancel them: (.*)", process.communicate()[0])[1]

    def state():
        return subprocess.check_output(["squeue", "--noheader", "--format=%T", "--jobs", first], text=True).strip()

    assert state() == "RUNNING"
    subprocess.run(command.split(), check=True)
    wait_until(lambda: not state())
    assert_stopped_cleanly(tmp_path / "0_seed-0")


@on_slurm
def test_a_wrong_partition_takes_one_line(tmp_path, capfd):
    sweep(tmp_path, *SLURM, "hydra.launcher.partition=nope", code=1)
    (line,) = capfd.readouterr().err.splitlines()
    assert "nope" in line


@on_slurm
@pytest.mark.parametrize("command", ["scancel --signal=USR2", "scontrol requeue"])
def test_a_requeued_job_ends_like_an_unbroken_one(command, tmp_path):
    grid = ["seed=0,1", "trainer.steps=2e7"]
    process, first = submitted(tmp_path / "slurm", *grid)
    subprocess.run([*command.split(), first], check=True)
    # Slurm would hold a requeued job back for two minutes, and fails one that starts within the same second.
    wait_until(lambda: "PENDING" in subprocess.check_output(["squeue", "-o", "%T", "-j", first], text=True), process)
    subprocess.run(["scontrol", "update", f"JobId={first}", "StartTime=now+5"], check=True)
    said = process.communicate()[0]
    assert process.returncode == 0, said
    assert any("Job 0: Going on from" in log.read_text() for log in tmp_path.rglob("*_log.out"))
    assert_same_sweep(sorted(tmp_path.glob("slurm/*_seed-*")), sweep(tmp_path / "basic", *grid, "replicas=1"))
