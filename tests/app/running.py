"""Ways to run `train` in tests, to break a run off, and to compare two run folders."""

import json
import multiprocessing
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from marl_torch.app.cli import main
from marl_torch.runs.training.progress import Progress

ROOT = Path(__file__).resolve().parents[2]
COMMAND = [sys.executable, "-m", "marl_torch"]
ENVIRONMENT = os.environ | {"PYTHONPATH": str(ROOT)}
QUICK = ["trainer.steps=60", "replicas=2", "threads=1"]
KINDS = {
    f"{trainer}-{engine}": [f"trainer={trainer}", f"engine={engine}", "replicas=2", "threads=1", f"{key}={horizon}"]
    for trainer, key, horizon in (("continuing", "trainer.steps", 130), ("episodic", "trainer.episodes", 45))
    for engine in ("fused", "torch")
}
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="forks, or sends POSIX signals")


def train(folder, *arguments, code=0):
    assert main(["train", f"hydra.run.dir={folder}", *arguments]) == code
    return folder


def resume(folder, *arguments, code=0):
    assert main(["train", f"resume={folder}", *arguments]) == code
    return folder


def sweep(folder, *arguments, code=0):
    assert main(["train", "-m", f"hydra.sweep.dir={folder}", *arguments]) == code
    return sorted(path.parent for path in folder.glob("*/run.json"))


def read(path):
    return json.loads(path.read_text())


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def without_locks(monkeypatch, code):
    """Make `flock` fail with this errno, as it does on some cluster file systems."""

    def refuse(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr("fcntl.flock", refuse)


def once_at(monkeypatch, rounds, action):
    """Do something between two chunks, when the run first has played this many rounds."""
    pending, update = [action], Progress.update

    def hooked(progress):
        update(progress)
        if pending and progress._trainer.rounds >= rounds:
            pending.pop()()

    monkeypatch.setattr(Progress, "update", hooked)


def forked(work):
    """The exit code of a copy of this process that does the work. It starts far sooner than a new one."""
    process = multiprocessing.get_context("fork").Process(target=work)
    process.start()
    process.join()
    return process.exitcode


def started(*arguments, **options):
    """`marl-torch train` in a process group of its own."""
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "env": ENVIRONMENT} | options
    return subprocess.Popen([*COMMAND, "train", *arguments], text=True, start_new_session=True, **options)


def wait_until(condition, process=None):
    deadline = time.monotonic() + 600  # Only so that a broken test ends.
    while not condition():
        assert process is None or process.poll() is None, process.communicate()[0]
        assert time.monotonic() < deadline
        time.sleep(0.02)


def assert_same_run(one, other):
    assert (one / "metrics.csv").read_bytes() == (other / "metrics.csv").read_bytes()
    assert read(one / "summary.json") | {"seconds": 0} == read(other / "summary.json") | {"seconds": 0}
    assert read(one / "run.json")["status"] == read(other / "run.json")["status"] == "finished"
    assert {path.name for path in one.glob("*.npz")} == {path.name for path in other.glob("*.npz")}
    for path in one.glob("*.npz"):
        with np.load(path) as ours, np.load(other / path.name) as theirs:
            assert {key: ours[key].tobytes() for key in ours} == {key: theirs[key].tobytes() for key in theirs}


def assert_same_sweep(jobs, others):
    assert [job.name for job in jobs] == [job.name for job in others]
    for job, other in zip(jobs, others, strict=True):
        assert_same_run(job, other)


def assert_stopped_cleanly(run):
    assert read(run / "run.json")["status"] == "stopped"
    assert read(run / "summary.json")["finished"] is False
    assert (run / "checkpoint.pt").exists()
    assert not list(run.glob(".*"))
