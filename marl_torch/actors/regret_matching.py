"""Regret matching (Hart and Mas-Colell 2000), which is not one of the paper's admissible actors."""

import torch
from torch import Tensor

from marl_torch import _checks
from marl_torch.actors.base import TabularActor, Turn

# A regret below this share of the gains is rounding. The rule knows no scale, and would follow it.
_TIE = 1e-12


class RegretMatching(TabularActor):
    """Plays each action in proportion to the positive part of its cumulative regret. It has no step size.

    The memory is those regrets. While none is positive, the policy stays as it is.

    Args:
        plus: Whether to forget negative regrets at each round, as regret matching+ does.
    """

    _inadmissible = "Regret matching can move faster than an admissible actor"

    def __init__(self, plus: bool = False) -> None:
        super().__init__(step_size=1.0)
        self.plus = _checks.flag("actor.plus", plus)

    def advance(self, turn: Turn) -> tuple[Tensor, Tensor]:
        expected = (turn.policy * turn.gains).sum(-1, keepdim=True)
        regrets = torch.where(turn.legal, turn.memory + (turn.gains - expected), 0.0)
        positive = torch.where(regrets > _TIE * turn.gains.abs().amax(-1, keepdim=True), regrets, 0.0)
        total = positive.sum(-1, keepdim=True)
        return torch.where(total > 0, positive / total, turn.policy), positive if self.plus else regrets
