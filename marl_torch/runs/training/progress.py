"""The progress of a run: a bar on a terminal or in a notebook, and plain lines elsewhere."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import Any

from tqdm import tqdm

from marl_torch.trainers import ContinuingTrainer, Trainer

_SLOW_START = "Preparing the run. The first of its kind compiles kernels, which are then cached."


def tell(line: str) -> None:
    """Print beside the progress. A notebook would paint the error stream red."""
    with suppress(OSError):  # A closed terminal or pipe must not cost the run.
        print(line, file=sys.stdout if _in_notebook() else sys.stderr, flush=True)


@contextmanager
def preparing(tells: bool = True) -> Iterator[None]:
    """Say why nothing happens, if the block takes more than a few seconds."""
    notice = threading.Timer(3, tell, [_SLOW_START])
    notice.daemon = True
    if tells:
        notice.start()
    try:
        yield
    finally:
        notice.cancel()


def _in_notebook() -> bool:
    ipython: Any = sys.modules.get("IPython")
    return hasattr(ipython, "get_ipython") and hasattr(ipython.get_ipython(), "kernel")


class _Lines:
    seconds = 10.0

    def show(self, share: float, words: str) -> None:
        tell(words)

    def close(self) -> None:
        pass


class _TerminalBar(_Lines):
    seconds = 0.2

    def __init__(self, share: float) -> None:
        layout = "{percentage:3.0f}%|{bar}| {desc}"
        self._bar = tqdm(total=1.0, initial=share, bar_format=layout, dynamic_ncols=True, mininterval=0)

    def show(self, share: float, words: str) -> None:
        self._bar.n = share
        self._bar.set_description_str(words)

    def close(self) -> None:
        self._bar.close()


class _NotebookBar(_Lines):
    """One output that is replaced in place. It needs no widgets, and a saved notebook keeps its last state."""

    seconds = 0.5
    _handle: Any = None

    def show(self, share: float, words: str) -> None:
        content = {"text/plain": words, "text/html": f'<progress value="{share:.4f}"></progress> {words}'}
        if self._handle is None:
            self._handle = import_module("IPython.display").display(content, raw=True, display_id=True)
        else:
            self._handle.update(content, raw=True)


class Progress:
    """Shows the rate over all replicas, the time left and the current AMCR. With a label it writes plain lines."""

    def __init__(self, trainer: Trainer, horizon: int, label: str = "") -> None:
        self._trainer = trainer
        self._horizon = horizon
        self._label = label
        self._first = trainer.rounds
        self._first_stages = int(trainer.play.stages.sum())
        self._began = self._shown = time.monotonic()
        self._display = _Lines()
        if not label and _in_notebook():
            self._display = _NotebookBar()
        elif not label and sys.stderr is not None and sys.stderr.isatty() and horizon > trainer.rounds:
            self._display = _TerminalBar(trainer.rounds / horizon)

    def update(self) -> None:
        if time.monotonic() - self._shown >= self._display.seconds:
            self._show()

    def close(self) -> None:
        if self._trainer.rounds > self._first and not self._label:
            self._show()
        self._display.close()

    def _show(self) -> None:
        trainer = self._trainer
        self._shown = time.monotonic()
        seconds = max(self._shown - self._began, 1e-9)
        rate = (trainer.rounds - self._first) / seconds
        parts = [
            f"{trainer.rounds:,} of {self._horizon:,}",
            f"{tqdm.format_sizeof(rate * trainer.replicas)} {trainer.unit}/s",
            f"{tqdm.format_interval((self._horizon - trainer.rounds) / rate)} left",
        ]
        if isinstance(trainer, ContinuingTrainer) and trainer.patience is not None:  # The horizon is then only a cap.
            played = int(trainer.play.stages.sum()) - self._first_stages
            stopped = int((trainer.play.unchanged >= trainer.patience).sum())
            parts[0] = f"{int(trainer.play.stages.max()):,} of at most {self._horizon:,}"
            parts[1] = f"{tqdm.format_sizeof(played / seconds)} {trainer.unit}/s"
            parts[2] = f"{stopped} of {trainer.replicas} stopped"
        if (amcr := trainer.amcr()) is not None:
            parts.append(f"AMCR {'about ' * (trainer.level == 'tracked')}{amcr.mean():.4g}")
        self._display.show(trainer.rounds / self._horizon, self._label + ", ".join(parts))
