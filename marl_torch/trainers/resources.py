"""The cores and the device that a run uses."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import torch

from marl_torch._limits import available_cores as available_cores
from marl_torch.errors import InputError


def checked_device(name: str | torch.device) -> torch.device:
    """The device, if float64 tensors can live there."""
    try:
        probe = torch.zeros(1, dtype=torch.float64, device=name)
        probe.item()
    except (RuntimeError, AssertionError, TypeError, ImportError) as error:
        reason = str(error).splitlines()[0][:160]
        raise InputError(f"device is {name!r}, which cannot be used here ({reason}). Try device=cpu.") from None
    return probe.device


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold back Ctrl-C until the block is over, so that it never leaves a step half taken."""
    in_main = threading.current_thread() is threading.main_thread()
    if not in_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    caught: list[int] = []
    signal.signal(signal.SIGINT, lambda number, _: caught.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    if caught:
        raise KeyboardInterrupt
