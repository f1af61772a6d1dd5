"""What several learning rules make of a step: its TD target, and the entries of their tables that it played."""

import torch
from torch import Tensor

from marl_torch.games.setting import Setting


def value_ahead(setting: Setting, next_values: Tensor, ended: Tensor) -> Tensor:
    """`next_values` [..., player], or what an end is worth where the game has `ended` [...]."""
    return torch.where(ended.unsqueeze(-1), setting.end_values, next_values)


def td_target(setting: Setting, payoffs: Tensor, next_values: Tensor, ended: Tensor) -> Tensor:
    """The payoffs [..., player] plus γ times the `value_ahead`."""
    return payoffs + setting.discount * value_ahead(setting, next_values, ended)


def is_played(actions: Tensor, width: int) -> Tensor:
    """True at each of `actions` [...] among `width` actions, [..., action]."""
    return actions.unsqueeze(-1) == torch.arange(width, device=actions.device)


def played_cells(cells: Tensor, actions: Tensor) -> Tensor:
    """Of `cells` [..., action, term], as `Setting.cells` gives them, those of `actions` [...], as [..., term]."""
    return cells.gather(-2, actions[..., None, None].expand(*actions.shape, 1, cells.shape[-1])).squeeze(-2)


def terms_of_a_value(setting: Setting) -> int:
    """How many cells add up to the value of a joint action."""
    first = torch.zeros((1, len(setting.action_counts)), dtype=torch.long, device=setting.legal.device)
    return setting.cells(first).shape[-1]
