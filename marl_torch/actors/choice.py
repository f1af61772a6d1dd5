"""Choice maps: from scores to a distribution over the legal actions, along the last axis."""

import torch
from torch import Tensor


def softmax(scores: Tensor, legal: Tensor) -> Tensor:
    """The choice map of the entropy regularizer."""
    # Spelled out, because torch.softmax is several times slower on many short rows.
    masked = torch.where(legal, scores, -torch.inf)
    weights = torch.exp(masked - masked.amax(-1, keepdim=True))
    return weights / weights.sum(-1, keepdim=True)


def project(scores: Tensor, legal: Tensor) -> Tensor:
    """The Euclidean projection on the simplex, which is the choice map of the squared norm."""
    masked = torch.where(legal, scores, -torch.inf)
    # A common shift leaves the projection as it is, and keeps large scores from swallowing the 1 below.
    shifted = masked - masked.amax(-1, keepdim=True)
    ranked = shifted.sort(-1, descending=True).values
    sizes = torch.arange(1, scores.shape[-1] + 1, device=scores.device)
    threshold = ((ranked.cumsum(-1) - 1) / sizes).amax(-1, keepdim=True)
    return (shifted - threshold).clamp(min=0)
