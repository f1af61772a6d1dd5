"""Sampling by inverse distribution function. Both engines draw this way, so one seed gives one trajectory."""

from torch import Tensor


def cumulate(chances: Tensor) -> Tensor:
    """Running sums over the last axis, exactly 1 from the last positive chance on.

    Without that, a rounded total of 1 - 1e-16 would now and then let a draw pick an outcome of chance 0.
    """
    sums = chances.cumsum(-1)
    return sums.masked_fill(sums >= sums[..., -1:], 1.0)


def draw(chances: Tensor, uniforms: Tensor) -> Tensor:
    """One outcome from each distribution in `chances` [..., outcome], given numbers in [0, 1), [...]."""
    return (cumulate(chances) <= uniforms.unsqueeze(-1)).sum(-1)
