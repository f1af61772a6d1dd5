"""Stopping joblib's workers together: each running job saves, no next job starts, and no process stays behind.

joblib kills all its workers as soon as one dies or the sweep raises. So nobody leaves until everybody has saved. They
agree through files, as Windows has no signal that one process could send another for this.
"""

import _thread
import os
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from types import FrameType
from typing import Any

import psutil
from omegaconf import DictConfig

from marl_torch import _limits, _signals

PATIENCE_SECONDS = 60
_POLL_SECONDS = 0.05
_CORES = "LOKY_MAX_CPU_COUNT"


class _Roster:
    """A folder with a file for each worker that is in a job, and one for the request to stop."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def stop(self, number: int) -> None:
        with suppress(OSError):
            (self._folder / f"stop.{number}").touch()

    def stopped_by(self) -> int | None:
        """The signal that stopped the sweep, if one did."""
        return next(iter(self._numbers("stop")), None)

    @contextmanager
    def busy(self) -> Iterator[None]:
        mark = self._folder / f"busy.{os.getpid()}"
        try:
            with suppress(OSError):
                mark.touch()
            yield
        finally:
            mark.unlink(missing_ok=True)

    def wait_for_all(self) -> None:
        deadline = time.monotonic() + PATIENCE_SECONDS
        while any(map(is_alive, self._numbers("busy"))) and time.monotonic() < deadline:
            time.sleep(_POLL_SECONDS)

    def _numbers(self, kind: str) -> list[int]:
        try:
            return [int(path.suffix[1:]) for path in self._folder.glob(f"{kind}.*")]
        except OSError:
            return []


def is_alive(pid: int) -> bool:
    try:
        return bool(psutil.Process(pid).status() != psutil.STATUS_ZOMBIE)
    except psutil.Error:
        return False


@contextmanager
def supervising(_: DictConfig) -> Iterator[None]:
    """The side of the sweep's own process."""
    with tempfile.TemporaryDirectory(prefix="marl-torch-", ignore_cleanup_errors=True) as folder:
        roster = _Roster(Path(folder))

        def let_all_save(number: int) -> None:
            roster.stop(number)
            roster.wait_for_all()

        with _granted_cores_only(), _workers_joining(roster), _signals.unwinding(let_all_save):
            try:
                yield
            except Exception:
                if (number := roster.stopped_by()) is None:
                    raise
                raise _signals.ending(number) from None  # Only a worker got the signal.


@contextmanager
def _granted_cores_only() -> Iterator[None]:
    """joblib would count the cores that Slurm gave to other jobs too."""
    if _CORES in os.environ:
        yield
        return
    os.environ[_CORES] = str(_limits.available_cores())
    try:
        yield
    finally:
        del os.environ[_CORES]


@contextmanager
def _workers_joining(roster: _Roster) -> Iterator[None]:
    """Hydra's launcher asks for joblib's backend by name, and cannot give it an initializer."""
    import joblib

    plain = joblib.parallel.BACKENDS["loky"]

    class Backend(plain):  # type: ignore[misc, valid-type]
        def configure(self, *arguments: Any, **options: Any) -> Any:
            return super().configure(*arguments, **options, initializer=_Worker, initargs=(roster, os.getpid()))

    _start_trackers()
    joblib.register_parallel_backend("loky", Backend)
    try:
        yield
    finally:
        joblib.register_parallel_backend("loky", plain)


def _start_trackers() -> None:
    """Start joblib's two bookkeeping processes deaf to our signals. If they died first, each would print tracebacks."""
    if sys.platform != "win32":
        for module in ("multiprocessing", "joblib.externals.loky.backend"):
            mask = signal.pthread_sigmask(signal.SIG_BLOCK, _signals.stop_signals())
            try:
                import_module(f"{module}.resource_tracker").ensure_running()
            finally:
                signal.pthread_sigmask(signal.SIG_SETMASK, mask)


class _Worker:
    """The side of a worker process, for all its life."""

    current: "_Worker | None" = None

    def __init__(self, roster: _Roster, parent: int) -> None:
        _Worker.current = self
        self._roster = roster
        self._parent = parent
        self._in_job = False
        self._stopping = False
        for number in _signals.stop_signals():
            signal.signal(number, self._on_signal)
        threading.Thread(target=self._watch, daemon=True).start()

    @contextmanager
    def job(self) -> Iterator[None]:
        try:
            with self._roster.busy():
                self._in_job = True
                try:
                    yield
                finally:
                    self._in_job = False
        finally:
            if self.must_stop():
                threading.Event().wait()  # To return would be to take the next job. `_watch` ends the process.

    def must_stop(self) -> bool:
        return self._stopping or self._roster.stopped_by() is not None or not is_alive(self._parent)

    def _on_signal(self, number: int, _: FrameType | None) -> None:
        self._stopping = True
        if self._roster.stopped_by() is None:
            self._roster.stop(number)
        if self._in_job:
            self._in_job = False  # A second signal must not break off the cleaning up.
            raise _signals.ending(number)

    def _watch(self) -> None:
        while not self.must_stop():
            time.sleep(2 * _POLL_SECONDS)
        _thread.interrupt_main(signal.SIGTERM)
        self._roster.wait_for_all()
        time.sleep(1)  # A sweep that is stopping too ends its workers itself.
        os._exit(1)


@contextmanager
def job() -> Iterator[bool]:
    """Around each job of any launcher. It yields whether the job may start."""
    if (worker := _Worker.current) is None:
        yield True
        return
    with worker.job():
        yield not worker.must_stop()
