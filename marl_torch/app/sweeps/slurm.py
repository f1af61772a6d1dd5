"""Sweeps through submitit, on Slurm or on this machine: cancelling a job, and leaving the command that waits for it."""

import io
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, redirect_stderr, suppress
from functools import partial
from importlib import import_module
from pathlib import Path
from types import FrameType
from typing import Any

import psutil
from omegaconf import DictConfig

from marl_torch import _signals
from marl_torch.app.sweeps.pool import PATIENCE_SECONDS
from marl_torch.errors import InputError, RunError
from marl_torch.runs.folder import shown

_REQUEUE_SECONDS = 2.0
_ENDED = "BOOT_FAIL CANCELLED COMPLETED DEADLINE FAILED NODE_FAIL OUT_OF_MEMORY PREEMPTED TIMEOUT"


@contextmanager
def job() -> Iterator[None]:
    """Around each job of any launcher. submitit ignores SIGTERM, which is all that `scancel` sends before it kills."""
    ignored = getattr(signal.getsignal(signal.SIGTERM), "__name__", "") == "bypass"
    with _signals.handled([signal.SIGTERM] if ignored else [], _end_job):
        if ignored and any(state == "COMPLETING" for state, _ in _own_state()):  # The signal came while it started.
            raise _signals.ending(signal.SIGTERM)
        yield


def _end_job(number: int, _: FrameType | None) -> None:
    signal.signal(number, signal.SIG_IGN)
    time.sleep(_REQUEUE_SECONDS)  # In a preemption, submitit's own signal follows, and its handler requeues the job.
    while _in_grace_time():  # Slurm requeues a preempted job only if it lasts until its grace time is over.
        time.sleep(10)
    raise _signals.ending(number)  # This leaves no result, so the sweep waits on for a job that Slurm requeues.


def _in_grace_time() -> bool:
    return any(state == "RUNNING" and preempted[0].isdigit() for state, preempted in _own_state())


def _own_state() -> list[list[str]]:
    """This job's state and the time of its preemption, if it is a job of Slurm's."""
    if os.environ.get("SUBMITIT_EXECUTOR") != "slurm":
        return []
    task = "_".join(filter(None, map(os.environ.get, ("SLURM_ARRAY_JOB_ID", "SLURM_ARRAY_TASK_ID"))))
    return _squeue(task or os.environ["SLURM_JOB_ID"], "State", "PreemptTime") or []


def _squeue(job_id: str, *fields: str) -> list[list[str]] | None:
    """These fields of a job, or of each job of an array. No rows if Slurm has forgotten it, and None without answer."""
    layout = ",".join(f"{field}:40" for field in fields)
    command = ["squeue", "--noheader", "--all", "--array", "--states=all", "--Format", layout, "--jobs", job_id]
    unfiltered = {name: value for name, value in os.environ.items() if not name.startswith(("SQUEUE_", "SLURM_TIME_"))}
    try:
        answer = subprocess.run(command, capture_output=True, text=True, env=unfiltered, timeout=20)
    except (OSError, subprocess.TimeoutExpired):
        return None
    if answer.returncode and "Invalid job id" not in answer.stderr:
        return None
    return [row for row in map(str.split, answer.stdout.splitlines()) if len(row) == len(fields)]


def supervising(config: DictConfig) -> AbstractContextManager[None]:
    """The side of the submitting command."""
    if config.hydra.launcher._target_.endswith("LocalLauncher"):
        return _on_this_machine()
    return _on_slurm(Path(config.hydra.sweep.dir).absolute())


@contextmanager
def _submitting_through(wrapper: Callable[[Callable[[], list[Any]]], list[Any]]) -> Iterator[None]:
    """Hydra's launcher keeps its jobs to itself, so this wraps the one call that submits them."""
    executor = import_module("submitit").AutoExecutor
    plain = executor.map_array
    executor.map_array = lambda *arguments: wrapper(partial(plain, *arguments))
    try:
        yield
    finally:
        executor.map_array = plain


@contextmanager
def _on_this_machine() -> Iterator[None]:
    def deaf_to_ctrl_c(submit: Callable[[], list[Any]]) -> list[Any]:
        # A job's controller that heard it would print a traceback, and leave the job only a second to save.
        with _signals.handled(
            [number for number in _signals.stop_signals() if number == signal.SIGINT], signal.SIG_IGN
        ):
            return submit()

    with _submitting_through(deaf_to_ctrl_c), _signals.unwinding(_stop_local_jobs):
        yield


def _stop_local_jobs(_: int) -> None:
    """Each job runs under a controller process, which may be yet to start it, and which ends when it does."""
    deadline = time.monotonic() + PATIENCE_SECONDS
    while time.monotonic() < deadline and (processes := _submitits_processes()):
        for process in processes:
            with suppress(psutil.Error):
                process.terminate()
        time.sleep(0.1)


def _submitits_processes() -> list[psutil.Process]:
    found = []
    for process in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            if {"submitit.local._local", "submitit.core._submit"} & set(process.cmdline()):
                found.append(process)
    return found


@contextmanager
def _on_slurm(folder: Path) -> Iterator[None]:
    from submitit.core.utils import UncompletedJobError

    jobs: list[Any] = []

    def watched(submit: Callable[[], list[Any]]) -> list[Any]:
        # A signal between sbatch and its answer would leave jobs that nobody was told of.
        with _signals.HeldSignals() as held, _refusal_in_one_line():
            jobs[:] = submit()
        held.pass_on()
        queue = _Queue(jobs)
        for each in jobs:
            each.watcher = queue
        print(f"Submitted to Slurm. To cancel: scancel {_array(jobs)}", flush=True)
        return jobs

    try:
        with _submitting_through(watched), _signals.unwinding():
            yield
    except (KeyboardInterrupt, SystemExit) as stop:
        if _without_result(jobs):
            stop.add_note(f"This command no longer waits, but its jobs go on. To cancel them: scancel {_array(jobs)}")
        raise
    except UncompletedJobError:
        if not (lost := _without_result(jobs)):
            raise
        named = ", ".join(f"{each.job_id} ({each.state})" for each in lost[:5]) + ", ..." * (len(lost) > 5)
        raise RunError(
            f"Slurm ended {len(lost)} of {len(jobs)} jobs early: {named}. Their output is in "
            f"{shown(lost[0].paths.folder.parent)}, and their checkpoints are kept. "
            f"To go on, repeat the command with resume={shown(folder)}"
        ) from None
    except RuntimeError:
        if jobs or shutil.which("srun"):
            raise
        raise InputError(
            "This machine has no Slurm: srun is not on the path. Run the command on a login node, "
            "or use hydra/launcher=joblib here."
        ) from None


@contextmanager
def _refusal_in_one_line() -> Iterator[None]:
    from submitit.core.utils import FailedJobError

    try:
        with redirect_stderr(io.StringIO()) as said:  # submitit prints the refusal that it raises.
            yield
    except FailedJobError as error:
        reason = "; ".join(re.sub(r"^sbatch: (error: )?", "", line).rstrip(".") for line in str(error).splitlines())
        fix = "Check the hydra.launcher settings against the cluster's limits."
        if "partition" in reason.lower():
            fix = "Set hydra.launcher.partition to one that sinfo lists."
        raise InputError(f"Slurm refused the jobs ({reason}). {fix}") from None
    sys.stderr.write(said.getvalue())


def _array(jobs: list[Any]) -> str:
    return str(jobs[0].job_id).partition("_")[0]


def _without_result(jobs: list[Any]) -> list[Any]:
    return [each for each in jobs if not each.paths.result_pickle.exists()]


class _Queue:
    """Tells submitit when a job that left no result is over: once all its array is, so that it costs no other job.

    submitit's own watcher asks `sacct`, which may lag by ten minutes, and never answers on a cluster without accounts.
    """

    def __init__(self, jobs: list[Any]) -> None:
        self._array = _array(jobs)
        self._accounts = jobs[0].watcher
        self._states: dict[str, str] | None = None
        self._began = self._next_look = time.monotonic()

    def is_done(self, job_id: str, mode: str = "standard") -> bool:
        if (now := time.monotonic()) >= self._next_look:
            self._next_look = now + min(60, max(2, (now - self._began) / 10))
            self._look()
        if self._states is None:  # The jobs were never in this queue, as when they went to another cluster.
            return bool(self._accounts.is_done(job_id, mode))
        return set(self._states.values()) <= set(_ENDED.split())

    def get_state(self, job_id: str, mode: str = "standard") -> str:
        return str(self._accounts.get_state(job_id, mode)) if self._states is None else self._states.get(job_id, "gone")

    def _look(self) -> None:
        rows = _squeue(self._array, "JobArrayID", "State")
        if rows or (rows is not None and self._states is not None):
            self._states = {row[0]: row[1] for row in rows or []}
