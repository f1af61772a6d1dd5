"""What a sweep needs beyond Hydra's launchers: saying where to look, and letting its jobs save when it is stopped."""

import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import FrameType
from typing import Any

import psutil
from hydra.experimental.callback import Callback
from omegaconf import DictConfig

from marl_torch.runs.folder import LOCK, shown, tensorboard_command

_PATIENCE_SECONDS = 60


class Hints(Callback):
    """Prints the commands for a sweep's folder, before its jobs and after them."""

    def on_multirun_start(self, config: DictConfig, **_: Any) -> None:
        folder = Path(config.hydra.sweep.dir).absolute()
        print(f"To see the curves: {tensorboard_command(folder)}")
        print(f"To compare the runs: marl-torch report {shown(folder)}", flush=True)

    on_multirun_end = on_multirun_start


@contextmanager
def waiting_for_workers() -> Iterator[None]:
    """On Ctrl-C or SIGTERM, let the runs in child processes save first. joblib would kill them at once."""
    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    before = {number: signal.signal(number, _stop) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler or signal.SIG_DFL)


def _stop(number: int, _: FrameType | None) -> None:
    locks = []
    for child in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            if held := [Path(file.path) for file in child.open_files() if Path(file.path).name == LOCK]:
                child.send_signal(signal.SIGINT)
                locks += held
    if locks:
        signal.signal(signal.SIGINT, signal.default_int_handler)  # A second Ctrl-C does not wait.
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while any(lock.exists() for lock in locks) and time.monotonic() < deadline:
            time.sleep(0.02)
        print(f"Stopped. To go on, repeat the command with resume={shown(locks[0].parents[1])}", file=sys.stderr)
    raise KeyboardInterrupt if number == signal.SIGINT else SystemExit(128 + number)
