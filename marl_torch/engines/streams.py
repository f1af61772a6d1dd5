"""Each replica's own random numbers. Draw k is a hash of the replica's key and k, so a stream needs no state."""

import numpy as np
import torch
from torch import Tensor

# SplitMix64 (Steele, Lea and Flood): draw k of a stream is a hash of key + k·STRIDE.
STRIDE = np.uint64(0x9E3779B97F4A7C15)
MULTIPLIERS = (np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB))


def replica_keys(seed: int, replicas: int) -> list[int]:
    """A 63-bit key for each replica, whatever the number of the others."""
    children = np.random.SeedSequence(seed).spawn(replicas)
    return [int(child.generate_state(1, np.uint64)[0]) >> 1 for child in children]


def uniforms(keys: Tensor, indices: Tensor) -> Tensor:
    """Draws `indices` [replica, draw] of the streams `keys` [replica], in [0, 1). The kernels draw the same."""
    bits = indices.cpu().numpy().view(np.uint64) * STRIDE + keys.cpu().numpy().view(np.uint64)[:, None]
    for shift, multiplier in zip((30, 27), MULTIPLIERS, strict=True):
        bits ^= bits >> np.uint64(shift)
        bits *= multiplier
    bits ^= bits >> np.uint64(31)
    return torch.from_numpy((bits >> np.uint64(11)).view(np.int64) * 2.0**-53).to(keys.device)
