"""Networks that learn once for a batch of steps, by moving their outputs toward targets."""

import torch
from torch import Tensor

from marl_torch.games import Setting
from marl_torch.networks.descent import Descent, OptimizerFactory, StepSizes
from marl_torch.networks.ensemble import Ensemble

# A run has a few thousand such steps where it had a million, so an adaptive optimizer is made to move further in each.
_PACE = 2.0
# In the fall of the learning rate, a batch counts as this many steps.
_STEPS_A_FIT = 6
# Adam's two moments forget this many times as fast.
_FORGETTING = (4, 10)
# A network's first weights suit inputs of unit variance. On plain one-hot inputs all states would look alike.
_ONE_HOT_SCALE = 4.0


class Regression(Descent):
    """A `Descent` for batches.

    Args:
        setting: Tells what the inputs are.
        output_scale: The size of the outputs that are to be reached in a few steps.
    """

    _fits_batches = True

    def __init__(
        self,
        networks: Ensemble,
        optimizer: OptimizerFactory,
        step_sizes: StepSizes,
        setting: Setting,
        output_scale: float = 1.0,
    ) -> None:
        super().__init__(networks, optimizer, step_sizes)
        self._adaptive = not isinstance(self._optimizer, torch.optim.SGD)
        if self._adaptive:
            one_hot = setting.features is None and not setting.observation_size
            networks.scales = (_ONE_HOT_SCALE if one_hot else 1.0, output_scale)
        self.fuse()
        for group in self._optimizer.param_groups:
            if "betas" in group:
                group["betas"] = tuple(beta**power for beta, power in zip(group["betas"], _FORGETTING, strict=True))

    def fit(self, inputs: Tensor, targets: Tensor, weights: Tensor, steps: int) -> None:
        """Take some steps on the weighted mean squared error. They count as one update.

        Args:
            inputs: [replica, player, row, input].
            targets: [replica, player, row, output].
            weights: About how many steps of play each target stands for, in a shape that broadcasts to theirs.
            steps: How many to take.
        """
        weights = weights.expand_as(targets)
        totals = weights.sum((2, 3), keepdim=True)
        shares = weights / totals
        updates = self.updates
        rate = self.step_sizes.after(_STEPS_A_FIT * updates)
        for _ in range(steps):
            outputs, backward = self.networks.with_backward_from(inputs)
            errors = outputs - targets
            self.updates = updates
            if self._adaptive:
                self.step(backward(shares * errors), _PACE * rate)
                continue
            before = self.networks.weights.detach().clone()
            self.step(backward(shares * errors), rate)
            self._stretch(before, self(inputs) - outputs, errors, shares, totals)

    def _stretch(self, before: Tensor, moved: Tensor, errors: Tensor, shares: Tensor, most: Tensor) -> None:
        """Lengthen a step of plain SGD to as many as it stands for, but not past the least error along its line."""
        best = -(shares * moved * errors).sum((2, 3)) / (shares * moved.square()).sum((2, 3))
        stretch = torch.minimum(best.nan_to_num(1.0), most[..., 0, 0]).clamp(min=1).to(before.device)
        weights = self.networks.weights.detach()
        weights.copy_(before + stretch.unsqueeze(-1) * (weights - before))


def pooled(places: Tensor, targets: Tensor, weights: Tensor, size: int) -> tuple[Tensor, Tensor]:
    """The weighted mean of the targets at each of `size` places along the last axis, and the sum of their weights."""
    zeros = targets.new_zeros((*targets.shape[:-1], size))
    places, weights = places.expand_as(targets), weights.expand_as(targets)
    totals = zeros.scatter_add(-1, places, weights)
    return zeros.scatter_add(-1, places, weights * targets) / totals.clamp(min=1e-300), totals
