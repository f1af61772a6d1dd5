"""The networks of neural actors and critics. Any `nn.Module` built as `network(inputs, outputs)` can stand for them."""

from marl_torch.networks.builtin import MLP, Linear

__all__ = ["MLP", "Linear"]
