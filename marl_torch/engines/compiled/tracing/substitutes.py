"""Functions of torch that look at values in order to check them, written with checks that can be compiled."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

# Elimination is unrolled over the columns.
_MOST_UNKNOWNS = 64


def _require(conditions: Tensor) -> Tensor:
    """Fail where a condition is false, by a store out of range. Otherwise all are true."""
    conditions.new_zeros((*conditions.shape, 1)).scatter_(-1, (~conditions).long().unsqueeze(-1), True)
    return torch.tensor(True)


def _one_hot(tensor: Tensor, num_classes: int = -1) -> Tensor:
    if num_classes < 0:
        num_classes = int(tensor.max()) + 1
    classes = torch.arange(num_classes)
    checked = classes.expand(*tensor.shape, -1).gather(-1, tensor.unsqueeze(-1))
    return (checked == classes).long()


def _eliminate(matrix: Tensor, sides: Tensor) -> Tensor:
    """matrix⁻¹·sides, by Gauss-Jordan elimination with partial pivoting."""
    size = matrix.shape[-1]
    batch = np.broadcast_shapes(matrix.shape[:-2], sides.shape[:-2])
    rows = torch.arange(size).unsqueeze(-1)
    system = torch.cat([matrix.expand(*batch, -1, -1), sides.expand(*batch, -1, -1)], -1)
    for turn in range(size):
        # The columns that are done have been dropped, so this turn's is the first.
        best = system[..., :1].abs().masked_fill(rows < turn, -1.0).argmax(-2, keepdim=True)
        pivots = system.gather(-2, best.expand(*batch, 1, system.shape[-1]))
        _require(pivots[..., 0] != 0)
        pivots = pivots[..., 1:] / pivots[..., :1]
        system = torch.where(rows == best, system[..., turn : turn + 1, :], system)
        system = torch.where(rows == turn, pivots, system[..., 1:] - system[..., :1] * pivots)
    return system


def _can_eliminate(matrix: Tensor) -> bool:
    square = matrix.dim() > 1 and matrix.shape[-1] == matrix.shape[-2]
    return square and matrix.dtype == torch.float64 and matrix.shape[-1] <= _MOST_UNKNOWNS


def _solve(*given: Tensor, **options: Any) -> Tensor:
    if options or not _can_eliminate(given[0]) or given[1].dtype != torch.float64:
        return torch.linalg.solve(*given, **options)
    matrix, sides = given
    if sides.dim() == 1 or sides.shape == matrix.shape[:-1]:
        return _eliminate(matrix, sides.unsqueeze(-1)).squeeze(-1)
    return _eliminate(matrix, sides)


def _invert(*given: Tensor, **options: Any) -> Tensor:
    if options or not _can_eliminate(given[0]):
        return torch.linalg.inv(*given, **options)
    return _eliminate(given[0], torch.eye(given[0].shape[-1], dtype=torch.float64))


SUBSTITUTES: dict[Callable[..., Any], Callable[..., Any]] = {
    torch.nn.functional.one_hot: _one_hot,
    torch._is_all_true: _require,  # This is how torch.distributions checks its arguments.
    torch.linalg.solve: _solve,
    **dict.fromkeys((torch.linalg.inv, torch.inverse, Tensor.inverse), _invert),
}
