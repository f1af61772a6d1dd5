"""Memory for replicas that different cores advance. Two cores that write to one cache line both stall."""

import math

import torch
from torch import Tensor

from marl_torch.engines.compiled.kernels.lanes import aligned_zeros, padded

# Replicas larger than this share only their ends, which is not worth a second copy of them all.
_LARGEST_MOVED = 2**16


def spaced_zeros(replicas: int, *shape: int, dtype: torch.dtype = torch.float64) -> Tensor:
    """[replica, *shape], with each replica's part contiguous, aligned, and apart from the others'."""
    size = math.prod(shape)
    room = torch.from_numpy(aligned_zeros(replicas, padded(size) + 64)).view(dtype)
    return room[:, :size].view(replicas, *shape)


def space_out(tensor: Tensor) -> None:
    """Move a tensor's numbers to `spaced_zeros`. It stays the same object."""
    if tensor.numel() and (tensor[0].numel() <= _LARGEST_MOVED or not tensor.is_contiguous()):
        tensor.data = spaced_zeros(*tensor.shape, dtype=tensor.dtype).copy_(tensor.detach())
