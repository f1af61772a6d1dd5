"""A critic held against the truth: the two terms of the regret-evaluation theorem."""

import torch
from torch import Tensor

from marl_torch.games import TabularGame


def target_law_gains(game: TabularGame, target: Tensor, q: Tensor) -> Tensor:
    """Each action's target-law gain (`eq:target-law-gain`), less its mean under the player's own target policy.

    Args:
        game: The game.
        target: [..., state, player, action].
        q: The critic's table, [..., state, player, joint action].

    Returns:
        [..., state, player, action].
    """
    gains = game.average_over_others(q, target)
    return gains - (gains * target).sum(-1, keepdim=True)


def evaluation_error(game: TabularGame, q: Tensor, v: Tensor, true_values: Tensor, players: list[int]) -> Tensor:
    """The sup-norm distance from (q, v) to the pair that `true_values` [..., state, player] define.

    It covers `players` alone, and joint actions that cannot be played do not count.
    """
    playable = game.playable.view(game.num_states, 1, -1)
    q_errors = (q - game.joint_values(true_values)).abs().masked_fill(~playable, 0.0)
    errors = torch.maximum(q_errors.amax((-3, -1)), (v - true_values).abs().amax(-2))
    return errors[..., players].amax(-1)
