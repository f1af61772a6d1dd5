"""Ten times the steps, states and replicas against the smaller run, and the time until a run starts to learn."""

import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

from benchmarks.cases import rate
from benchmarks.harness import Row, medians, peak_bytes
from marl_torch import games
from marl_torch.trainers import ContinuingTrainer


def measure() -> list[Row]:
    return [*_steps(), *_replicas(), *_states(), _start_up()]


def megabytes(overrides: str) -> float:
    """The peak memory of the whole command."""
    with tempfile.TemporaryDirectory() as folder:
        arguments = ["train", "threads=1", *overrides.split(), f"hydra.run.dir={folder}"]
        return peak_bytes(f"from marl_torch.app.cli import main\nassert main({arguments!r}) == 0") / 1e6


def _steps() -> list[Row]:
    run = partial(rate, games.investment(), metrics="exact")
    long, short = medians(partial(run, 10**8), partial(run, 10**7), repeats=1)
    memory = [megabytes(f"metrics=exact replicas=1 trainer.steps={steps}") for steps in ("1e8", "1e6")]
    return [
        Row("1e8 steps, exact AMCR", "1e7 steps", 1e8 / long, 1e7 / short, "s", at_most=11),
        Row("1e8 steps, peak memory", "1e6 steps", *memory, "MB", at_most=1.02),
    ]


def _replicas() -> list[Row]:
    run = partial(rate, games.investment(), 10**6, metrics="exact")
    many, few = medians(partial(run, replicas=40), partial(run, replicas=4))
    memory = [megabytes(f"metrics=exact replicas={count}") for count in (40, 4)]
    return [
        Row("40 replicas on one core", "4 replicas", 4e7 / many, 4e6 / few, "s", at_most=11),
        Row("40 replicas, peak memory", "4 replicas", *memory, "MB", at_most=10),
    ]


def sparse_seconds(states: int, metrics: str = "auto") -> float:
    """Each state gets a hundred visits on average, so a larger job is larger in every way."""
    game = games.random_game(states, 2, 3, successors=3)
    result = ContinuingTrainer(game, threads=1, metrics=metrics).run(100 * states)
    if not result.metrics["gap/mpe"][0] > 0:
        raise RuntimeError("The run gave no MPE gap, so its time does not count.")
    return result.seconds


def sparse_megabytes(states: int) -> float:
    """Thirty steps a state reach every state, so that the MCCE gaps are computed too."""
    return megabytes(f"game=random game.successors=3 game.states={states} trainer.steps={30 * states}")


def _states() -> list[Row]:
    large, small = sparse_megabytes(100_000), sparse_megabytes(10_000)
    work = "100,000 sparse states, tracked AMCR and gaps"
    return [
        Row(f"{work}, 1e7 steps", "10,000 states, 1e6 steps", sparse_seconds(100_000), sparse_seconds(10_000), "s"),
        Row(f"{work}, 4 replicas, peak memory", "10,000 states", large, small, "MB", at_most=10),
        Row(f"{work}, 4 replicas, peak memory", "2 GB", large, 2000, "MB", at_most=1),
    ]


def start_up_seconds() -> float:
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        command = [sys.executable, "-m", "marl_torch", "train", f"hydra.run.dir={folder}"]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
            # The events file is made just before the first step.
            while process.poll() is None and not any(Path(folder).glob("events.*")):
                time.sleep(0.01)
            return time.perf_counter() - began


def _start_up() -> Row:
    seconds = medians(start_up_seconds)
    return Row("`marl-torch train`, until it learns, kernels cached", "5 s", *seconds, 5, "s", at_most=1)
