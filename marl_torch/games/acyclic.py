"""The order in which states can be settled from the end of play backward."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse


def backward_layers(sources: np.ndarray, targets: np.ndarray, num_states: int) -> Iterator[np.ndarray]:
    """Groups of states, each with all its successors in earlier groups. States that can reach a loop are left out.

    Args:
        sources: With `targets`, the pairs of states that play links, [edge].
        targets: [edge].
        num_states: How many there are.
    """
    edges_into = sparse.csr_array((np.ones(len(sources)), (targets, sources)), shape=(num_states, num_states))
    unsettled = np.bincount(edges_into.indices, minlength=num_states)
    layer = np.flatnonzero(unsettled == 0)
    while len(layer):
        yield layer
        states, settled = np.unique(edges_into[layer].indices, return_counts=True)
        unsettled[states] -= settled
        layer = states[unsettled[states] == 0]
