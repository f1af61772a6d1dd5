"""Small aggregative games, and their tables written out from the definition."""

import itertools

import numpy as np
import torch

from marl_torch.games import AggregativeGame, TabularGame, common_pool, routing


def random_arrays(seed, states=3, players=3, actions=3, resources=2, heaviest=2):
    """The arguments of an `AggregativeGame` with no pattern in them, and some impossible transitions."""
    rng = np.random.default_rng(seed)
    loads = rng.integers(0, heaviest + 1, (actions, resources))
    loads[-1, -1] = heaviest
    shape = (states, resources, players * heaviest + 1)
    possible = (rng.random((states, 1, 1, states)) < 0.6) | np.roll(np.eye(states, dtype=bool), 1, 1)[:, None, None]
    chances = rng.random((*shape, states)) * possible
    shares = rng.dirichlet(np.ones(resources), states)[..., None, None]
    return {
        "loads": loads,
        "private_payoffs": rng.normal(size=(states, players, actions)),
        "shared_payoffs": rng.normal(size=(*shape, actions)),
        "transitions": shares * chances / chances.sum(-1, keepdims=True),
        "discount": 0.8,
    }


def listed(loads, private_payoffs, shared_payoffs, transitions, discount):
    """The table of those arguments, one joint action at a time."""
    states, players, actions = private_payoffs.shape
    payoffs, chances = (np.zeros((states, *[actions] * players, last)) for last in (players, states))
    for state, joint in itertools.product(range(states), itertools.product(range(actions), repeat=players)):
        payoffs[state][joint] = private_payoffs[state, range(players), joint]
        for resource, total in enumerate(loads[list(joint)].sum(0)):
            payoffs[state][joint] += shared_payoffs[state, resource, total, list(joint)]
            chances[state][joint] += transitions[state, resource, total]
    return TabularGame(payoffs, chances, discount)


def random_profiles(game, seed, *batch):
    """Profiles in which about a third of the actions have chance 0."""
    rng = np.random.default_rng(seed)
    weights = rng.random((*batch, *game.legal.shape))
    weights[weights < np.minimum(1 / 3, weights.max(-1, keepdims=True))] = 0.0
    return torch.from_numpy(weights / weights.sum(-1, keepdims=True))


SMALL_GAMES = {
    "common pool": lambda: common_pool(4),
    "routing": lambda: routing(3),
    "random": lambda: AggregativeGame(**random_arrays(0)),
}
