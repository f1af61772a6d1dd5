"""Memory for replicas that different cores advance. Two cores that write to one cache line both stall."""

import math

import torch
from torch import Tensor

from marl_torch.engines.compiled.kernels.lanes import aligned_zeros, padded


def spaced_zeros(replicas: int, *shape: int, dtype: torch.dtype = torch.float64) -> Tensor:
    """[replica, *shape], with each replica's part contiguous, aligned, and apart from the others'."""
    size = math.prod(shape)
    room = torch.from_numpy(aligned_zeros(replicas, padded(size) + 64)).view(dtype)
    return room[:, :size].view(replicas, *shape)


def space_out(tensor: Tensor) -> None:
    """Move a tensor's numbers to `spaced_zeros`. It stays the same object.

    NumPy also asks for huge pages, without which a crowd's scattered reads of its large tables take twice as long.
    """
    if tensor.numel():
        tensor.data = spaced_zeros(*tensor.shape, dtype=tensor.dtype).copy_(tensor.detach())
