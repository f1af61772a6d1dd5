"""The referee's mathematics: Bellman values, advantages, regrets and gaps, as pure functions."""

from marl_torch.metrics.bellman import BestResponses, advantages, best_responses, deviation_values, values
from marl_torch.metrics.gaps import amcr, continuation_gap, mcce_gap, mpe_gap

__all__ = [
    "BestResponses",
    "advantages",
    "amcr",
    "best_responses",
    "continuation_gap",
    "deviation_values",
    "mcce_gap",
    "mpe_gap",
    "values",
]
