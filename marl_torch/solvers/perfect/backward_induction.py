"""Backward induction, for games in which the players take turns and no state comes twice."""

import numpy as np
import torch
from torch import Tensor

from marl_torch.games import TabularGame
from marl_torch.games.acyclic import backward_layers
from marl_torch.solvers.perfect.zero_sum import is_strictly_competitive

# Up to these sizes tracing, and Shapley's iteration, take seconds. They then also decide how ties are broken.
_MOST_TRACED_STATES, _MOST_SHAPLEY_STATES = 500, 5000


def is_needed(game: TabularGame) -> bool:
    """Whether the game is too large for the general methods to be quick."""
    return game.num_states > (_MOST_SHAPLEY_STATES if is_strictly_competitive(game) else _MOST_TRACED_STATES)


def backward_induction(game: TabularGame) -> Tensor | None:
    """A pure MPE, [state, player, action], in which a mover takes the first of her best actions.

    None if two players choose at one state, or if play can loop.
    """
    states, players, actions = game.legal.shape
    chooses = (game.legal.sum(-1) > 1).cpu().numpy()
    if (chooses.sum(1) > 1).any():
        return None
    layers = list(backward_layers(game.sources.cpu().numpy(), game.targets.cpu().numpy(), states))
    if sum(map(len, layers)) < states:
        return None
    movers = chooses.argmax(1)
    matrix = game.transition_matrix()
    payoffs = game.payoffs.cpu().numpy().reshape(states, -1, players)
    playable = game.playable.cpu().numpy().reshape(states, -1)
    values = np.zeros((states, players))
    chosen = np.zeros(states, dtype=np.int64)
    for layer in layers:
        rows = layer[:, None] * game.law_size + np.arange(game.law_size)
        worth = payoffs[layer] + game.discount * (matrix[rows.ravel()] @ values).reshape(*rows.shape, players)
        places = np.arange(len(layer))
        chosen[layer] = np.where(playable[layer], worth[places, :, movers[layer]], -np.inf).argmax(1)
        values[layer] = worth[places, chosen[layer]]
    own_actions = torch.from_numpy(np.stack(np.unravel_index(chosen, game.action_counts), -1))
    return torch.nn.functional.one_hot(own_actions, actions).double().to(game.legal.device)
