"""Value networks that need not reach H times a payoff, whatever the discount and the payoffs' units."""

import torch
from torch import Tensor

from marl_torch.games import Setting
from marl_torch.networks.untraced import Untraced

_STEPS_IN_THE_LEVEL = 4000
_ROUNDING = 1e-9
# A value this many times the largest that the payoffs allow is a divergence.
_DIVERGED = 1e3


class ValueScale(Untraced):
    """A value is `level + spread · output`, for each player in each replica.

    The level follows the mean value, and at once makes up what the mean TD error says is lacking in it. That leaves the
    network only the differences between values.
    The spread is the root mean square TD error of the best constant: in a game that never ends, the payoffs' standard
    deviation.

    Args:
        setting: Gives the shapes, the discount, and what an end is worth.
        adapts: If False, the level stays 0 and the spread 1.

    Attributes:
        level: [replica, player, 1].
        spread: [replica, player, 1].
        largest: The size of the largest payoff so far, or 1, [replica].
        sums: Over all steps, of the payoffs with the end's worth, of the leaks, and of the constant's squared errors,
            [replica, player, 3]. A step's leak is the share of a constant value that does not return in its TD target.
        leak: The recent mean leak, [replica, 1, 1].
        steps: How many it has taken in, [replica, 1, 1].
    """

    level: Tensor
    spread: Tensor
    largest: Tensor
    sums: Tensor
    leak: Tensor
    steps: Tensor

    def __init__(self, setting: Setting, adapts: bool) -> None:
        super().__init__()
        self._setting = setting
        self._adapts = adapts
        players = len(setting.action_counts)
        self.register_buffer("level", setting.zeros(players, 1) + adapts * setting.end_values.unsqueeze(-1))
        self.register_buffer("spread", setting.zeros(players, 1) + 1)
        self.register_buffer("largest", setting.zeros() + 1)
        self.register_buffer("sums", setting.zeros(players, 3))
        self.register_buffer("leak", setting.zeros(1, 1))
        self.register_buffer("steps", setting.zeros(1, 1))

    def forward(self, outputs: Tensor) -> Tensor:
        """The values that `outputs` [replica, player, step] stand for."""
        return torch.addcmul(self.level, self.spread, outputs)

    def outputs_for(self, values: Tensor) -> Tensor:
        """The inverse of `forward`."""
        return (values - self.level) / self.spread

    def limits(self) -> Tensor:
        """The size from which a value counts as diverged, [replica]."""
        return _DIVERGED * (self.largest * self._setting.horizon + self._setting.end_values.abs().max())

    def update(self, payoffs: Tensor, values: Tensor, targets: Tensor, ended: Tensor, live: Tensor) -> None:
        """Take in some steps, of the kind that the network learns from.

        Args:
            payoffs: [replica, player, step].
            values: As they stand, in the same shape.
            targets: Their one-step TD targets, in the same shape.
            ended: Whether the game ended, [replica, 1, step].
            live: 1 at the steps that count, else 0, in the same shape.
        """
        torch.maximum(self.largest, (payoffs * live).abs().amax((1, 2)), out=self.largest)
        if not self._adapts:
            return
        setting = self._setting
        count = live.sum(-1, keepdim=True)
        self.steps += count
        leaks = (1 - setting.discount * (1 - ended.double())) * live
        paid = (payoffs + setting.discount * setting.end_values.unsqueeze(-1) * ended) * live

        rate = (count / self.steps.clamp(max=_STEPS_IN_THE_LEVEL)).clamp(max=1)
        self.leak.lerp_(leaks.sum(-1, keepdim=True) / count, rate)
        levels = values + (targets - values) / self.leak.clamp(min=1 / setting.horizon)
        self.level.lerp_((levels * live).sum(-1, keepdim=True) / count, rate)

        all_paid, all_leaks, squares = self.sums.split(1, -1)
        all_paid += paid.sum(-1, keepdim=True)
        all_leaks += leaks.sum(-1, keepdim=True)
        constant = torch.where(all_leaks > 0, all_paid / all_leaks, 0.0)
        squares += (paid - constant * leaks).square().sum(-1, keepdim=True)
        spread = (squares / self.steps).sqrt()
        self.spread.copy_(torch.where(spread > _ROUNDING * all_paid.abs() / self.steps, spread, 1.0))
