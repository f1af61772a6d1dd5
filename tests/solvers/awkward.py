"""Seeded games of mixed sizes, with the features that break solvers."""

import numpy as np

from marl_torch.games import TabularGame

KINDS = ("plain", "ties", "duplicates", "ends", "illegal", "deterministic", "patient", "symmetric", "team", "zero_sum")


def awkward_game(seed, kind=None, scale=1.0, discount=None, most_states=8):
    """A game of one of the KINDS. Without a kind, each feature is present by chance."""
    rng = np.random.default_rng(seed)
    has = {name: name == kind if kind else rng.random() < 0.25 for name in KINDS}
    players = 2 if has["zero_sum"] or has["symmetric"] else int(rng.choice([1, 2, 2, 2, 3, 3, 4]))
    counts = rng.integers(2, 4 if players > 2 else 6, players)
    if has["symmetric"]:
        counts[:] = counts[0]
    states = int(rng.integers(1, most_states + 1))
    shape = (states, *counts)
    payoffs = rng.integers(0, 3, (*shape, players)) / 2 if has["ties"] else rng.random((*shape, players))
    transitions = rng.dirichlet(np.full(states, 0.5), shape)
    if has["deterministic"]:
        transitions = np.eye(states)[transitions.argmax(-1)]
    if has["symmetric"]:
        payoffs[..., 1] = payoffs[..., 0].swapaxes(1, 2)
        transitions = (transitions + transitions.swapaxes(1, 2)) / 2
    if has["team"]:
        payoffs[:] = payoffs[..., :1]
    if has["zero_sum"]:
        payoffs[..., 1] = -payoffs[..., 0]
    if has["ends"]:
        transitions *= rng.choice([1, 1, 0.7, 0], shape)[..., None]
    if has["duplicates"]:
        for table in (payoffs, transitions):
            for axis in range(1, players + 1):
                np.moveaxis(table, axis, 0)[1] = np.moveaxis(table, axis, 0)[0]
    legal = rng.random((states, players, counts.max())) < (0.6 if has["illegal"] else 1)
    np.put_along_axis(legal, rng.integers(counts, size=(states, players))[..., None], True, -1)
    discount = discount or (0.999 if has["patient"] else float(rng.choice([0.5, 0.9, 0.95, 0.99])))
    return TabularGame(scale * payoffs, transitions, discount, legal=legal, termination=1 - transitions.sum(-1))
