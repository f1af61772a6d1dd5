"""The work of the other tables, done by this tree and by release 0.1, whose rules were hand-written kernels.

Each tree has a process of its own, and they take turns. The release comes out of git, so this needs a clone.
"""

import os
import subprocess
import sys
import tarfile
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import many_players, scaling, speed, sweeps
from benchmarks.cases import benchmark_games, rate
from benchmarks.harness import ROOT, SHARED, Row, medians, own_peak_bytes
from marl_torch import games
from marl_torch.actors import NeuralActor
from marl_torch.critics import NeuralCritic
from marl_torch.trainers import ContinuingTrainer, EpisodicTrainer

RELEASE = "db2d60f"
_LEAST_SHARE = 0.8
_SESSIONS = SHARED / "calvano" / "sessions.npz"
_RATES = ("steps/s", "stages/s", "jobs/min")


@dataclass(frozen=True)
class Work:
    """What both trees can do. The figure is the median of so many turns. A cost has a ceiling, a rate a floor."""

    measure: Callable[[], float]
    unit: str
    turns: int = 5
    at_most: float = 1 / _LEAST_SHARE
    at_least: float = _LEAST_SHARE


def measure() -> list[Row]:
    return compare(_works())


def compare(works: dict[str, Work]) -> list[Row]:
    """Each work in both trees, in order; nothing without a clone."""
    archive = subprocess.run(["git", "archive", RELEASE, "marl_torch", "conf"], cwd=ROOT, capture_output=True)
    if archive.returncode:
        return []
    with tempfile.TemporaryDirectory() as folder:
        released = Path(folder)
        (released / "tree.tar").write_bytes(archive.stdout)
        with tarfile.open(released / "tree.tar") as tree:
            tree.extractall(released, filter="data")
        (released / "conf").rename(released / "marl_torch" / "conf")
        with _worker(ROOT) as ours, _worker(released) as theirs:
            return [_row(name, work, ours, theirs) for name, work in works.items()]


def _row(name: str, work: Work, ours: Callable[[str], float], theirs: Callable[[str], float]) -> Row:
    figures = medians(partial(ours, name), partial(theirs, name), repeats=work.turns)
    target = {"at_least": work.at_least} if work.unit in _RATES else {"at_most": work.at_most}
    return Row(name, "release 0.1", *figures, work.unit, **target)


def _works() -> dict[str, Work]:
    works = {}
    cases = benchmark_games()
    for name, game in cases.items():
        steps = speed.STEPS[name] // 2
        run = partial(rate, game, steps, speed.like_the_plain_loop)
        works[f"exact AMCR, {name}"] = Work(partial(run, metrics="exact"), "steps/s")
        works[f"no metrics, {name}"] = Work(partial(run, metrics="none"), "steps/s")
        if game.num_states < 100:
            episodes = partial(rate, game, round(steps * (1 - game.discount)), EpisodicTrainer, metrics="exact")
            works[f"`metrics=full`, {name}"] = Work(partial(rate, game, steps, metrics="full"), "steps/s")
            works[f"Algorithm 2, exact AMCR, {name}"] = Work(episodes, "stages/s")
    small = partial(rate, cases["5×2×3"])
    eager = partial(small, 1000, engine="torch", metrics="none")
    works |= {
        "exact AMCR, Shapley's game": Work(partial(rate, games.shapley(), 5 * 10**6, metrics="exact"), "steps/s"),
        "16 replicas on two cores": Work(partial(small, 10**6, metrics="exact", replicas=16, threads=2), "steps/s"),
        "40 replicas on one core": Work(partial(small, 250_000, metrics="exact", replicas=40), "steps/s"),
        "`engine=torch`, one replica": Work(eager, "steps/s"),
        "`engine=torch`, 64 replicas": Work(partial(eager, replicas=64), "steps/s"),
        "16 neural replicas": Work(_neural_seconds, "s", 3),
        "10,000 sparse states": Work(partial(scaling.sparse_seconds, 10_000), "s", 3),
        "100,000 sparse states, peak memory": Work(partial(scaling.sparse_megabytes, 100_000), "MB", 1, at_most=1),
        "`marl-torch train`, until it learns": Work(scaling.start_up_seconds, "s", 3),
        "`marl-torch train`, peak memory": Work(partial(scaling.megabytes, "metrics=exact"), "MB", 1),
        "24-job joblib sweep on two cores": Work(partial(sweeps.jobs_a_minute, 2), "jobs/min", 1),
    }
    if _SESSIONS.exists():
        works["`marl-torch evaluate`, 1,000 published pricing sessions"] = Work(_evaluate_seconds, "s", 1, at_most=0.2)
    for name, kind, horizon, overrides in many_players.CASES:
        step = partial(many_players.microseconds, kind, 1000, horizon)
        works[f"{name}, 1000 players"] = Work(step, "µs a step", 3)
        works[f"{name}, 1000 players, peak memory"] = Work(partial(many_players.gigabytes, overrides), "GB", 1)
    return works


def large_works() -> dict[str, Work]:
    """One replica on 100,000 sparse states. The peak is that of a process which has done the work before it."""

    def steps_a_second(metrics: str) -> float:
        return 1e7 / scaling.sparse_seconds(100_000, metrics)

    return {
        "1e7 steps, `metrics=gaps`": Work(partial(steps_a_second, "gaps"), "steps/s", 1, at_least=3),
        "1e7 steps, tracked AMCR and gaps": Work(partial(steps_a_second, "auto"), "steps/s", 1, at_least=3),
        "peak memory": Work(lambda: own_peak_bytes() / 1e6, "MB", 1, at_most=1),
    }


def _neural_seconds() -> float:
    return ContinuingTrainer(games.random_game(5, 2, 3), NeuralActor(), NeuralCritic(), replicas=16).run(200).seconds


def _evaluate_seconds() -> float:
    """The whole command. The release gives no collusion measures and draws nothing, so it does less."""
    with tempfile.TemporaryDirectory() as folder, np.load(_SESSIONS) as sessions:
        file = Path(folder) / "sessions.npz"
        np.savez(file, profile=np.eye(15)[sessions["strategies"]], states=sessions["cycle_state"])
        settings = ["game=logit_pricing", f"policy={file}", f"hydra.run.dir={folder}"]
        began = time.perf_counter()
        subprocess.run([sys.executable, "-m", "marl_torch", "evaluate", *settings], check=True, capture_output=True)
        return time.perf_counter() - began


@contextmanager
def _worker(tree: Path) -> Iterator[Callable[[str], float]]:
    """A process that finds marl_torch in `tree`, and these benchmarks here."""
    command = [sys.executable, "-X", "utf8", "-c", "from benchmarks.release import serve; serve()"]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(tree), str(ROOT)])}
    pipe = subprocess.PIPE
    with subprocess.Popen(command, cwd=tree, env=environment, stdin=pipe, stdout=pipe, encoding="utf-8") as process:

        def ask(name: str) -> float:
            print(name, file=process.stdin, flush=True)
            return float(process.stdout.readline())

        yield ask


def serve() -> None:
    """Answer each name on standard input with its figure."""
    warnings.simplefilter("ignore")
    works = _works() | large_works()
    for name in sys.stdin:
        with redirect_stdout(sys.stderr):
            figure = works[name.strip()].measure()
        print(figure, flush=True)
