"""Keeping arithmetic on one thread. Torch and BLAS round by thread count, and a run's numbers must not."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import torch
from threadpoolctl import ThreadpoolController


@contextmanager
def serial_torch() -> Iterator[None]:
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


@contextmanager
def serial_arithmetic() -> Iterator[None]:
    """Torch, and the BLAS of NumPy and SciPy too."""
    with serial_torch(), _libraries().limit(limits=1, user_api="blas"):
        yield


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()
