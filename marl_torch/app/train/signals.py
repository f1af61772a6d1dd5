"""Signals that ask a run to stop: Ctrl-C, a scheduler's SIGTERM, and Slurm's warning before a time limit."""

import signal
import threading
import time
from types import FrameType
from typing import Any, Self

_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGUSR1", "SIGUSR2")
# One Ctrl-C can arrive twice: from the terminal, and from a parent process that passes it on.
_ECHO_SECONDS = 1.0


class HeldSignals:
    """Inside the block, a signal is only noted, so that the run can save its work first.

    Attributes:
        caught: The signals that came, in order.
    """

    def __init__(self) -> None:
        self.caught: list[int] = []
        self._before: dict[int, Any] = {}
        self._first_at = 0.0

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            for number in (getattr(signal, name) for name in _NAMES if hasattr(signal, name)):
                # nohup ignores SIGHUP on purpose.
                if number != getattr(signal, "SIGHUP", None) or signal.getsignal(number) != signal.SIG_IGN:
                    self._before[number] = signal.signal(number, self._note)
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._before.items():
            signal.signal(number, handler or signal.SIG_DFL)

    def _note(self, number: int, _: FrameType | None) -> None:
        if not self.caught:
            self._first_at = time.monotonic()
        if number not in self.caught:
            self.caught.append(number)
        elif number == signal.SIGINT and time.monotonic() > self._first_at + _ECHO_SECONDS:
            raise KeyboardInterrupt  # A second Ctrl-C does not wait.

    def pass_on(self) -> None:
        """Do what each signal would have done. A launcher's own handler may requeue the job, or let it go on."""
        for number in self.caught:
            handler = self._before[number]
            if not callable(handler):
                raise SystemExit(128 + number)
            handler(number, None)
