"""The numbering of joint actions, in which the last player's action changes fastest."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor


def strides_of(action_counts: Sequence[int]) -> list[int]:
    """What one step of each player's action adds to a joint action's number."""
    return [math.prod(action_counts[player + 1 :]) for player in range(len(action_counts))]


def deviations(actions: Tensor, strides: Tensor, last_actions: Tensor, width: int) -> Tensor:
    """The number of `actions` [..., player] with one player's part replaced, [..., player, action].

    Args:
        actions: The joint actions.
        strides: [player].
        last_actions: Each player's last action, [player]. Padding repeats it, to stay inside a table.
        width: The length of the result's last axis.
    """
    others = (actions * strides).sum(-1, keepdim=True) - actions * strides
    own = torch.minimum(torch.arange(width, device=actions.device), last_actions.unsqueeze(-1))
    return others.unsqueeze(-1) + own * strides.unsqueeze(-1)
