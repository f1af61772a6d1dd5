"""The two built-in networks."""

from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise

import torch
from torch import Tensor, nn

from marl_torch import _checks
from marl_torch.errors import InputError


class MLP(nn.Module):
    """Affine layers with a ReLU between them.

    Args:
        inputs: The length of an input.
        outputs: The length of an output.
        hidden: The width of each hidden layer.
    """

    def __init__(self, inputs: int, outputs: int, hidden: Sequence[int] = (32, 32)) -> None:
        super().__init__()
        if isinstance(hidden, str) or not isinstance(hidden, Sequence):
            raise InputError(f"network.hidden is {hidden!r}. Give a list of widths, such as [64,64].")
        widths = [inputs, *(_checks.whole("A width in network.hidden", width) for width in hidden), outputs]
        self.layers = nn.ModuleList(nn.Linear(*pair) for pair in pairwise(widths))

    def forward(self, inputs: Tensor) -> Tensor:
        for index, layer in enumerate(self.layers):
            inputs = layer(inputs.relu() if index else inputs)
        return inputs


class Linear(nn.Linear):
    """A linear map with no bias. On one-hot inputs it is a table."""

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__(inputs, outputs, bias=False)


def stacked_forward(parts: Mapping[str, Tensor], inputs: Tensor) -> Tensor:
    """What `vmap` gives for copies of a built-in network, without its overhead.

    Args:
        parts: The network's parameters in order, each with a leading axis of copies.
        inputs: [copy, batch, input].
    """
    if "weight" in parts:
        return torch.bmm(inputs, parts["weight"].mT)
    tensors = list(parts.values())
    for index, (weight, bias) in enumerate(zip(tensors[::2], tensors[1::2], strict=True)):
        inputs = torch.baddbmm(bias.unsqueeze(1), inputs.relu() if index else inputs, weight.mT)
    return inputs


def stacked_with_backward(parts: Sequence[Tensor], inputs: Tensor) -> tuple[Tensor, Callable[[Tensor], Tensor]]:
    """`stacked_forward` for an `MLP`, and its backward pass. For small networks, autograd takes thrice as long.

    Returns:
        The outputs, and a function from a gradient in them to that in the parameters, [copy, weight].
    """
    weights = parts[::2]
    seen: list[Tensor] = []
    for weight, bias in zip(weights, parts[1::2], strict=True):
        seen.append(inputs.relu_() if seen else inputs)
        inputs = torch.baddbmm(bias.unsqueeze(1), inputs, weight.mT)

    def backward(gradient: Tensor) -> Tensor:
        found: list[Tensor] = []
        for layer in reversed(range(len(weights))):
            found[:0] = torch.bmm(gradient.mT, seen[layer]).flatten(1), gradient.sum(1)
            if layer:
                gradient = torch.bmm(gradient, weights[layer]).mul_(seen[layer].sign())
        return torch.cat(found, -1)

    return inputs, backward
