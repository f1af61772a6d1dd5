"""The updates of the paper's appendix "Admissible actor families". An optimistic rule forecasts the last gain."""

from dataclasses import dataclass

from torch import Tensor

from marl_torch.actors.base import Turn
from marl_torch.actors.choice import project, softmax


@dataclass(frozen=True)
class Rule:
    """One of the six updates.

    Attributes:
        euclidean: Whether the regularizer is the squared norm; else it is the entropy.
        mirror: Whether the rule is mirror ascent; else it follows the regularized leader.
        optimistic: Whether the forecast m_(n+1) is g_n; else it is 0.
        step_size: The default β0.
    """

    euclidean: bool
    mirror: bool
    optimistic: bool
    step_size: float

    def advance(self, turn: Turn, prior: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """The next decision and memory. A `prior` tilts a leader's regularizer toward a first policy."""
        return self._ascend(turn) if self.mirror else self._follow_leader(turn, prior)

    def _follow_leader(self, turn: Turn, prior: Tensor | None) -> tuple[Tensor, Tensor]:
        """π_(n+1) = Q_h(β_(n+1)·(S_n + m_(n+1))). The memory is the cumulative gain S_n."""
        totals = turn.memory + turn.gains
        scores = turn.next_step_size * (totals + turn.gains if self.optimistic else totals)
        return (project if self.euclidean else softmax)(scores if prior is None else scores + prior, turn.legal), totals

    def _ascend(self, turn: Turn) -> tuple[Tensor, Tensor]:
        """z_(n+1) = Proj(z_n + β_n·g_n) and π_(n+1) = Proj(z_(n+1) + β_(n+1)·m_(n+1)). The memory is z."""
        anchor = project(turn.memory + turn.step_size * turn.gains, turn.legal)
        return project(anchor + turn.next_step_size * turn.gains, turn.legal) if self.optimistic else anchor, anchor


RULES = {
    "hedge": Rule(euclidean=False, mirror=False, optimistic=False, step_size=30.0),
    "dual_averaging": Rule(euclidean=True, mirror=False, optimistic=False, step_size=10.0),
    "projected_gradient": Rule(euclidean=True, mirror=True, optimistic=False, step_size=10.0),
    "optimistic_hedge": Rule(euclidean=False, mirror=False, optimistic=True, step_size=30.0),
    "optimistic_dual_averaging": Rule(euclidean=True, mirror=False, optimistic=True, step_size=10.0),
    "optimistic_mirror_ascent": Rule(euclidean=True, mirror=True, optimistic=True, step_size=10.0),
}
