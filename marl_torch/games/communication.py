"""The paper's communication assumption: under uniform play, every state leads to every other."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from marl_torch.games.base import Game


def neglected_states(game: Game, restarts: bool = False) -> list[int]:
    """The states that continuing play may stop visiting. There are none exactly when the game communicates.

    An end leads to the start law, and so does every state if `restarts`.
    """
    size = game.num_states
    sources, targets = game.sources.cpu().numpy(), game.targets.cpu().numpy()
    if restarts:
        leaving = np.arange(size)
    elif game.ends:
        staying = np.bincount(sources, game.induced_mdps(game.uniform_profile()).chain.cpu().numpy(), size)
        leaving = np.flatnonzero(staying < 1 - 1e-13)
    else:
        leaving = np.arange(0)
    # One more node stands for a restart, which keeps the graph's size linear in the states.
    starts = np.flatnonzero(game.start.cpu().numpy())
    sources = np.concatenate([sources, leaving, np.full(len(starts), size)])
    targets = np.concatenate([targets, np.full(len(leaving), size), starts])
    graph = sparse.csr_array((np.ones(len(sources)), (sources, targets)), shape=(size + 1, size + 1))
    _, classes = csgraph.connected_components(graph, connection="strong")
    reachable = csgraph.breadth_first_order(graph, size, return_predecessors=False)
    open_classes = classes[sources[classes[sources] != classes[targets]]]
    closed = np.setdiff1d(classes[reachable], open_classes)
    # Play settles in one closed class. If there are several, no state is sure of visits.
    return np.flatnonzero((classes[:size] != closed[0]) | (len(closed) > 1)).tolist()
