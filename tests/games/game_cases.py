"""Games and comparisons that several test files use."""

from pathlib import Path

import numpy as np
import pytest
import torch

from marl_torch.games import TabularGame

ROOT = Path(__file__).resolve().parents[2]


def shared(name):
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"{name} is third-party data that is not here")
    return path


def rough_arrays(seed, counts=(2, 3, 2), states=4):
    """Arguments of a game with unequal action counts, illegal actions, ends, a start law and any scale."""
    rng = np.random.default_rng(seed)
    shape = (states, *counts)
    chances = rng.random((*shape, states + 1)) * (rng.random((*shape, states + 1)) < 0.6)
    chances[..., 0] += chances.sum(-1) == 0
    chances /= chances.sum(-1, keepdims=True)
    legal = (rng.random((states, len(counts), max(counts))) < 0.7) & (np.arange(max(counts)) < np.c_[list(counts)])
    legal[..., 0] |= ~legal.any(-1)
    legal[0] = np.arange(max(counts)) < np.c_[list(counts)]
    return {
        "payoffs": rng.normal(size=(*shape, len(counts))) * 10.0 ** rng.integers(-3, 4),
        "transitions": chances[..., :-1],
        "discount": 0.85,
        "termination": chances[..., -1],
        "legal": legal,
        "start": rng.dirichlet(np.ones(states)),
        "features": rng.normal(size=(states, 2)),
    }


def rough_game(seed, **more):
    return TabularGame(**rough_arrays(seed) | more)


def assert_identical(first, second):
    assert (first.names, first.discount) == (second.names, second.discount)
    for name in ("payoffs", "transitions", "termination", "legal", "start"):
        assert torch.equal(getattr(first, name), getattr(second, name)), name
    assert first.features is second.features is None or torch.equal(first.features, second.features)


def by_name(game):
    """Each row under its labels, so that the order of states, players and actions does not count."""
    names, transitions, rows = game.names, game.transitions, {}
    for state, *actions in game.playable.nonzero().tolist():
        joint = frozenset((p, own[a]) for p, own, a in zip(names.players, names.actions, actions, strict=True))
        paid = dict(zip(names.players, game.payoffs[state, *actions].tolist(), strict=True))
        chances = zip(names.states, transitions[state, *actions].tolist(), strict=True)
        rows[names.states[state], joint] = paid, {name: round(chance, 10) for name, chance in chances if chance}
    return game.discount, rows


def row_of(game, state, *actions):
    """The payoffs and the next states' chances of one row, by its labels."""
    index = (game.names.states.index(state), *map(tuple.index, game.names.actions, actions))
    chances = game.transition_matrix()[[np.ravel_multi_index(index, game.playable.shape)]]
    named = {game.names.states[to]: chance for to, chance in zip(chances.indices, chances.data.tolist(), strict=True)}
    return game.payoffs[index].tolist(), named


def mutated(data, rng, pieces):
    """The bytes after one to three cuts, copies or insertions."""
    data = bytearray(data)
    for _ in range(rng.randint(1, 3)):
        at, other, size = rng.randrange(len(data) + 1), rng.randrange(len(data) + 1), rng.choice([0, 1, 1, 2, 5, 30])
        data[at : at + size] = rng.choice([b"", rng.choice(pieces), rng.randbytes(1), data[other : other + size]])
    return bytes(data)
