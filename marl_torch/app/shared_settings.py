"""The settings that `solve`, `evaluate` and `describe` share with `train`."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch
from omegaconf import DictConfig
from threadpoolctl import threadpool_limits

from marl_torch import _checks
from marl_torch.errors import InputError


@contextmanager
def applied(command: str, config: DictConfig) -> Iterator[None]:
    """Check the shared settings, and keep torch and BLAS to `threads` within the block."""
    _checks.whole("seed", config.seed, least=0)
    _checks.whole("replicas", config.replicas)
    _checks.choice("engine", config.engine, ("auto", "fused", "torch"))
    if config.device not in ("cpu", "cpu:0"):
        raise InputError(f"device is {config.device!r}, and {command} runs only on the CPU. Give device=cpu.")
    if config.threads is None:
        yield
        return
    threads = _checks.whole("threads", config.threads)
    before = torch.get_num_threads()
    torch.set_num_threads(threads)
    try:
        with threadpool_limits(threads, user_api="blas"):
            yield
    finally:
        torch.set_num_threads(before)
