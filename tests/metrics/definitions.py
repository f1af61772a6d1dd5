"""The paper's definitions, transcribed with dense arrays and loops. They share no code with the package's metrics."""

import itertools
from functools import reduce

import numpy as np


def random_profiles(game, count, seed=0):
    masses = np.random.default_rng(seed).exponential(size=(count, *game.legal.shape)) ** 2 * game.legal.numpy()
    return masses / masses.sum(-1, keepdims=True)


def product_law(game, profile):
    """[state, action 1, ..., action N]."""
    rows = [
        [own[:count] for own, count in zip(state, game.action_counts, strict=True)] for state in np.asarray(profile)
    ]
    return np.array([reduce(np.multiply.outer, row) for row in rows])


def bellman_pair(game, law):
    """Q [state, action 1, ..., action N, player] and V [state, player]."""
    payoffs, transitions, joint = game.payoffs.numpy(), game.transitions.numpy(), tuple(range(1, law.ndim))
    chain, rewards = (law[..., None] * transitions).sum(joint), (law[..., None] * payoffs).sum(joint)
    values = np.linalg.solve(np.eye(len(law)) - game.discount * chain, rewards)
    return payoffs + game.discount * transitions @ values, values


def deviated(law, player, actions):
    """The law when one player plays `actions` [state] and the others keep their marginal."""
    others, result = law.sum(player + 1), np.zeros_like(law)
    for state, action in enumerate(actions):
        np.moveaxis(result[state], player, 0)[action] = others[state]
    return result


def advantages(game, law):
    q, values = bellman_pair(game, law)
    result = np.zeros(game.legal.shape)
    for state, player, action in np.argwhere(game.legal.numpy()):
        switched = deviated(law[[state]], player, [action])[0]
        result[state, player, action] = (switched * q[state, ..., player]).sum() - values[state, player]
    return result


def pure_policies(game, player):
    return itertools.product(*map(np.flatnonzero, game.legal[:, player].numpy()))


def best_values(game, law):
    """Each player's best value over all her deterministic policies, [state, player]."""
    return np.transpose(
        [
            np.max(
                [bellman_pair(game, deviated(law, player, own))[1][:, player] for own in pure_policies(game, player)], 0
            )
            for player in range(game.num_players)
        ]
    )


def gap(game, law):
    return (1 - game.discount) * max((best_values(game, law) - bellman_pair(game, law)[1]).max(), 0)


def violation(game, profiles, weights):
    gains = np.array([advantages(game, product_law(game, profile)) for profile in profiles])
    return np.einsum("sk,ksia->sia", np.asarray(weights), gains).max(-1).clip(min=0).sum()
