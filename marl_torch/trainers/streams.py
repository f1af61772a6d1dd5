"""Each replica's own random numbers. Draw k is a hash of the replica's key and k, so a stream needs no state."""

import numpy as np
import torch
from torch import Tensor

from marl_torch.fused.numerics import MULTIPLIERS, STRIDE


def replica_keys(seed: int, replicas: int) -> list[int]:
    """A 63-bit key for each replica, whatever the number of the others."""
    children = np.random.SeedSequence(seed).spawn(replicas)
    return [int(child.generate_state(1, np.uint64)[0]) >> 1 for child in children]


def uniforms(keys: Tensor, indices: Tensor) -> Tensor:
    """Draws `indices` [replica, draw] of the streams `keys` [replica], in [0, 1). `fused.numerics.uniform` agrees."""
    bits = indices.cpu().numpy().view(np.uint64) * STRIDE + keys.cpu().numpy().view(np.uint64)[:, None]
    for shift, multiplier in zip((30, 27), MULTIPLIERS, strict=True):
        bits ^= bits >> np.uint64(shift)
        bits *= multiplier
    bits ^= bits >> np.uint64(31)
    return torch.from_numpy((bits >> np.uint64(11)).view(np.int64) * 2.0**-53).to(keys.device)
