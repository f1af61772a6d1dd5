"""The affine map between a game's own payoffs and those that the learners see."""

from dataclasses import dataclass

import torch
from torch import Tensor


@dataclass(frozen=True)
class Units:
    """A learner sees (payoff - offset) / scale.

    Attributes:
        offset: [player].
        scale: [player].
        horizon: The paper's H, which turns a shift of payoffs into a shift of values.
    """

    offset: Tensor
    scale: Tensor
    horizon: float

    @classmethod
    def of(cls, payoff_range: Tensor, discount: float, normalize: bool) -> "Units":
        """Stretch each player's payoffs onto [0, 1], or leave them. A constant payoff becomes 0."""
        low, high = payoff_range
        if not normalize:
            return cls(torch.zeros_like(low), torch.ones_like(low), 1 / (1 - discount))
        return cls(low, torch.where(high > low, high - low, 1.0), 1 / (1 - discount))

    def seen(self, payoffs: Tensor) -> Tensor:
        """Payoffs [..., player] as the learners see them."""
        return (payoffs - self.offset) / self.scale

    def mean_seen(self, totals: Tensor, steps: Tensor) -> Tensor:
        """The mean of payoffs that add up to `totals` [replica, player] over `steps` [replica]; 0 with no steps."""
        steps = steps.unsqueeze(-1)
        return torch.where(steps > 0, self.seen(totals / steps), 0.0)

    def end_values(self) -> Tensor:
        """What a payoff of 0 for ever is worth to a learner, [player]."""
        return self.horizon * self.seen(torch.zeros_like(self.offset))

    def own_values(self, values: Tensor) -> Tensor:
        """A learner's values [..., player, column] in the game's own units."""
        return values * self.scale.unsqueeze(-1) + self.horizon * self.offset.unsqueeze(-1)
