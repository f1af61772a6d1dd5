"""What only `update_batch` changes, in torch."""

from torch import nn


class Untraced(nn.Module):
    """The compiled engine neither copies nor watches such a module, and refuses a trace that reads its tensors."""
