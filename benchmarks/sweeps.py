"""A sweep on two cores against one, and a report of 500 runs against one of 50."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import yaml

from benchmarks.harness import Row, medians

_ACTORS = "actor=hedge,dual_averaging,projected_gradient"
_STEPS = 4_000_000
_GROUPS = 5


def measure() -> list[Row]:
    with tempfile.TemporaryDirectory() as scratch:
        root = Path(scratch)
        _seconds("train", f"hydra.run.dir={root / 'model'}")
        return [*_sweep_rows(), *_report_rows(root)]


def _seconds(*arguments: str, cores: list[int] | None = None) -> float:
    """The wall time of a whole command, with its start-up."""
    pin = partial(os.sched_setaffinity, 0, cores) if cores else None
    began = time.perf_counter()
    subprocess.run([sys.executable, "-m", "marl_torch", *arguments], check=True, capture_output=True, preexec_fn=pin)
    return time.perf_counter() - began


def jobs_a_minute(count: int) -> float:
    """Of a sweep on so many cores."""
    cores = sorted(os.sched_getaffinity(0))[:count]
    settings = ["train", "-m", _ACTORS, f"trainer.steps={_STEPS}"]
    with tempfile.TemporaryDirectory() as warm, tempfile.TemporaryDirectory() as folder:
        _seconds(*settings, f"hydra.sweep.dir={warm}")  # So that no timed job compiles.
        launcher = ["hydra/launcher=joblib", f"hydra.launcher.n_jobs={count}", f"hydra.sweep.dir={folder}"]
        seconds = _seconds(*settings, "seed=range(8)", *launcher, cores=cores)
        return len(list(Path(folder).glob("*/summary.json"))) * 60 / seconds


def _sweep_rows() -> list[Row]:
    if len(os.sched_getaffinity(0)) < 2:
        return []
    work = f"24-job joblib sweep, 4 replicas of {_STEPS:,} steps each, on two cores"
    rates = medians(partial(jobs_a_minute, 2), partial(jobs_a_minute, 1))
    return [Row(work, "on one core", *rates, "jobs/min", at_least=1.7)]


def _report_rows(root: Path) -> list[Row]:
    """Drawing costs the same for any number of runs, so the second row holds the rest to a straight line."""
    folders = [_copies(root / "model", root / f"study_{count}", count) for count in (50, 275, 500)]
    few, middle, many = medians(*(partial(_seconds, "report", str(folder)) for folder in folders))
    return [
        Row("report of 500 runs", "of 50 runs", many, few, "s", at_most=10),
        Row("report of 500 runs", "the line through 50 and 275 runs", many, 2 * middle - few, "s", at_most=1.15),
    ]


def _copies(model: Path, folder: Path, count: int) -> Path:
    """Copies of one real run, relabelled as the seeds of a few groups."""
    config = yaml.safe_load((model / "config.yaml").read_text())
    for job in range(count):
        run = shutil.copytree(model, folder / str(job), ignore=shutil.ignore_patterns("events.*", "checkpoint.pt"))
        config["seed"], config["actor"]["step_size"] = job // _GROUPS, 1 + job % _GROUPS
        (run / "config.yaml").write_text(yaml.safe_dump(config))
    return folder
