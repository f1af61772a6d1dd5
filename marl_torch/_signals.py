"""Signals that ask a run to stop: Ctrl-C, a closed terminal, a scheduler's SIGTERM, and Slurm's warnings."""

import signal
import threading
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any, Self

# Each system has only some of these.
_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGUSR1", "SIGUSR2", "SIGBREAK")
# One Ctrl-C can arrive twice: from the terminal, and from a parent process that passes it on.
ECHO_SECONDS = 1.0


def stop_signals() -> list[int]:
    """The signals that this thread can catch. One that nohup ignores on purpose stays ignored."""
    if threading.current_thread() is not threading.main_thread():
        return []
    numbers = [getattr(signal, name) for name in _NAMES if hasattr(signal, name)]
    return [number for number in numbers if (number.name, signal.getsignal(number)) != ("SIGHUP", signal.SIG_IGN)]


def ending(number: int) -> BaseException:
    """What to raise so that the process cleans up, and then exits as this signal would have made it."""
    return KeyboardInterrupt() if number == signal.SIGINT else SystemExit(128 + number)


@contextmanager
def handled(numbers: list[int], handler: Callable[[int, FrameType | None], None] | signal.Handlers) -> Iterator[None]:
    """Give these signals to the handler, inside the block."""
    before = {number: signal.signal(number, handler) for number in numbers}
    try:
        yield
    finally:
        for number, earlier in before.items():
            signal.signal(number, earlier or signal.SIG_DFL)


@contextmanager
def unwinding(first: Callable[[int], None] = lambda _: None) -> Iterator[None]:
    """Inside the block, a signal calls `first` and then raises its `ending`. A caller's own handler stays."""
    with handled([number for number in stop_signals() if _is_free(number)], _Unwind(first)):
        yield


def _is_free(number: int) -> bool:
    handler = signal.getsignal(number)
    return number in (signal.SIGINT, signal.SIGTERM) or handler == signal.SIG_DFL or isinstance(handler, _Unwind)


class _Unwind:
    def __init__(self, first: Callable[[int], None]) -> None:
        self._first = first
        self._since: float | None = None

    def __call__(self, number: int, _: FrameType | None) -> None:
        if self._since is None:
            self._since = time.monotonic()
            self._first(number)
        elif time.monotonic() < self._since + ECHO_SECONDS:
            return
        elif number != signal.SIGINT:  # Only a second Ctrl-C does not wait.
            self._first(number)
        raise ending(number)


class HeldSignals:
    """Inside the block, a signal is only noted, so that the run can save its work first.

    Args:
        only: The signals to hold; None for all that ask a run to stop.

    Attributes:
        caught: The signals that came, in order.
    """

    def __init__(self, only: Collection[int] | None = None) -> None:
        self._only = only
        self.caught: list[int] = []
        self._before: dict[int, Any] = {}
        self._first_at = 0.0

    def __enter__(self) -> Self:
        numbers = [number for number in stop_signals() if self._only is None or number in self._only]
        self._before = {number: signal.signal(number, self._note) for number in numbers}
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._before.items():
            signal.signal(number, handler or signal.SIG_DFL)

    def _note(self, number: int, _: FrameType | None) -> None:
        if not self.caught:
            self._first_at = time.monotonic()
        if number not in self.caught:
            self.caught.append(number)
        elif number == signal.SIGINT and time.monotonic() > self._first_at + ECHO_SECONDS:
            raise KeyboardInterrupt  # A second Ctrl-C does not wait.

    def pass_on(self) -> None:
        """Do what each signal would have done. A launcher's own handler may requeue the job, or let it go on."""
        # SIGTERM comes last, as a preemption sends it together with the signal that asks for a requeue.
        for number in sorted(self.caught, key=lambda number: number == signal.SIGTERM):
            handler = self._before[number]
            if not callable(handler):
                raise SystemExit(128 + number)
            handler(number, None)
