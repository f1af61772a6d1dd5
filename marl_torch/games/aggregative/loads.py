"""Means of functions of a sum of independent whole-number loads, with each player left out in turn.

Players are the leaves of a binary tree. Going up, a node gets the law of its players' load. Going down, it gets the
functions averaged over everyone outside it. Nothing is divided, so pure policies are as safe as mixed ones, and N
players cost N·log²N operations, where their N leave-one-out laws alone would hold N² numbers.
"""

import torch
from scipy.fft import next_fast_len
from torch import Tensor
from torch.nn.functional import pad

_LONGEST_DIRECT = 17


def means_over_others(laws: Tensor, functions: Tensor) -> Tensor:
    """E f(Σ_{j≠i} X_j) for each player i and each function f.

    Args:
        laws: The law of each X_j on 0, ..., m, [batch, group, player, m + 1].
        functions: Their values on 0, ..., (N - 1)·m, [batch or 1, group, function, load].

    Returns:
        [batch, group, player, function].
    """
    players = laws.shape[-2]
    heaviest = laws.shape[-1] - 1
    leaves = 1 << (players - 1).bit_length()
    nodes = pad(laws, (0, 0, 0, leaves - players))
    nodes[..., players:, 0] = 1.0  # Absent players add no load.
    levels = []
    while nodes.shape[-2] > 1:
        levels.append(nodes.unflatten(-2, (-1, 2)))
        nodes = _convolve(*levels[-1].unbind(-2)) if nodes.shape[-2] > 2 else nodes[..., :1, :]
    means = pad(functions, (0, (leaves - players) * heaviest)).expand(len(laws), -1, -1, -1).unsqueeze(-3)
    for pairs in reversed(levels):
        means = _slide(means.unsqueeze(-3), pairs.flip(-2).unsqueeze(-2)).flatten(-4, -3)
    return means[..., :players, :, 0]


def reachable_loads(single: Tensor, players: int) -> Tensor:
    """Which loads so many players can add up to, [resource, load], given those of one, [resource, m + 1]."""
    if players == 0:
        return torch.ones_like(single[:, :1])
    half = reachable_loads(single, players // 2).double()
    both = _convolve(half, half) > 0.5
    return _convolve(both.double(), single.double()) > 0.5 if players % 2 else both


def _convolve(left: Tensor, right: Tensor) -> Tensor:
    reach = right.shape[-1] - 1
    return _slide(pad(left, (reach, reach)), right.flip(-1))


def _slide(signal: Tensor, weights: Tensor) -> Tensor:
    """Σ_y weights[..., y]·signal[..., x + y], for each x at which all the weights fit."""
    width = weights.shape[-1]
    length = signal.shape[-1] - width + 1
    if width <= _LONGEST_DIRECT:
        terms = (weights[..., shift, None] * signal[..., shift : shift + length] for shift in range(width))
        return sum(terms, start=next(terms))
    # An FFT's rounding may depend on the size of its batch, and a replica's numbers must not.
    size = next_fast_len(signal.shape[-1], real=True)
    spectra = (torch.fft.rfft(a, size) * torch.fft.rfft(b, size).conj() for a, b in zip(signal, weights, strict=True))
    return torch.stack([torch.fft.irfft(spectrum, size)[..., :length] for spectrum in spectra])
