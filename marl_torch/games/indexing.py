"""Reading and adding up along the last axis, with rounding that does not depend on the batch."""

from torch import Tensor


def sum_into(terms: Tensor, slots: Tensor, size: int) -> Tensor:
    """Add up the last axis of `terms` by slot: result[..., slots[k]] += terms[..., k]."""
    return terms.new_zeros((*terms.shape[:-1], size)).scatter_add_(-1, slots.expand_as(terms), terms)


def take(table: Tensor, index: Tensor) -> Tensor:
    """table[..., index], by the fastest route."""
    return table.gather(-1, index.expand(*table.shape[:-1], -1))
