"""Hedge that finds its own step size. It is our extension: the paper's theorems do not cover it."""

import torch
from torch import Tensor

from marl_torch import _checks
from marl_torch._schedules import PerPair
from marl_torch.actors.base import TabularActor, Turn
from marl_torch.actors.choice import softmax

# Gains that differ by less than this share of themselves tie. The step would otherwise grow to act on rounding.
_TIE = 1e-12


class ScaleFreeHedge(TabularActor):
    """Hedge on the cumulative regrets, divided by the root of the summed variances of the gains.

    So it plays the same when all gains are scaled or shifted.

    Args:
        step_size: β0, by which the quotient is multiplied.
        decay: c in β_n = β0·n^-c.
        floor: No score falls below minus this, so an action that has become the best is taken up soon, whatever it
            lost before. Without it, players who take turns can cycle ever more slowly.
    """

    _inadmissible = "The scale-free Hedge sets its own step size"

    def __init__(self, step_size: PerPair[float] = 3.0, decay: PerPair[float] = 0.15, floor: float = 10.0) -> None:
        super().__init__(step_size, decay)
        self.floor = _checks.number("actor.floor", floor, "[0, inf)")

    def initial_memory(self, policy: Tensor) -> Tensor:
        """The scores, and then the root of the summed variances."""
        scores = (policy / policy.amax(-1, keepdim=True)).clamp(min=1e-12).log()
        return torch.cat([scores, torch.zeros_like(policy[..., :1])], -1)

    def advance(self, turn: Turn) -> tuple[Tensor, Tensor]:
        scores, spread = turn.memory[..., :-1], turn.memory[..., -1:]
        best = turn.gains.masked_fill(~turn.legal, -torch.inf).amax(-1, keepdim=True)
        losses = best - turn.gains
        losses = torch.where(turn.legal & (losses > _TIE * best.abs()), losses, 0.0)
        regrets = (turn.policy * losses).sum(-1, keepdim=True) - losses
        new_spread = (spread**2 + (turn.policy * regrets**2).sum(-1, keepdim=True)).sqrt()
        step = torch.where(new_spread > 0, turn.next_step_size / new_spread, 0.0)
        fading = torch.where(spread > 0, step * spread / turn.step_size, 1.0)
        scores = (fading * scores + step * regrets * turn.legal).clamp(min=-self.floor)
        return softmax(scores, turn.legal), torch.cat([scores, new_spread], -1)
