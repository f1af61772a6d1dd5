"""Operations that the compiler does not lower itself, written with those that it does."""

import math
from collections.abc import Callable, Collection
from functools import partial
from typing import Any

import torch
from torch import Tensor
from torch._decomp import decomposition_table


def is_special(func: Any, name: str, args: Any, kwargs: dict[str, Any]) -> bool:
    """Whether this call needs rewriting, although an operation of its name is lowered."""
    return _has_out(func) or _has_mask(name, args) or (name in ("max", "min") and func._overloadname == "other")


def rewritten(func: Any, name: str, args: Any, kwargs: dict[str, Any], known: Collection[str]) -> Any:
    """Carry out an operation by others. `known` names those that are lowered."""
    if func.namespace == "prims":
        return func.impl_aten(*args, **kwargs)
    if func.namespace != "aten":
        raise NotImplementedError
    if _has_out(func):
        if kwargs.keys() & {"out"} != {"out"}:
            raise NotImplementedError
        result = func.overloadpacket(*args, **{key: given for key, given in kwargs.items() if key != "out"})
        if result.shape != kwargs["out"].shape:
            raise NotImplementedError
        return kwargs["out"].copy_(result)
    if _has_mask(name, args):
        return _with_mask(func, *args, **kwargs)
    if name in _OWN:
        return _OWN[name](*args, **kwargs)
    if name.endswith("_") and (name[:-1] in known or name[:-1] in _OWN):
        return args[0].copy_(getattr(torch.ops.aten, name[:-1])(*args, **kwargs))
    if f"{name}_" in known:
        return getattr(torch.ops.aten, f"{name}_")(args[0].clone(), *args[1:], **kwargs)
    if func in decomposition_table:
        return decomposition_table[func](*args, **kwargs)
    if (composite := func.decompose(*args, **kwargs)) is not NotImplemented:
        return composite
    raise NotImplementedError


def _has_out(func: Any) -> bool:
    return any(parameter.is_out for parameter in func._schema.arguments)


def _has_mask(name: str, args: Any) -> bool:
    return name in ("index", "index_put_") and any(index is not None and index.dtype == torch.bool for index in args[1])


def _with_mask(func: Any, tensor: Tensor, indices: list[Tensor | None], *rest: Any) -> Tensor:
    """`tensor[mask] = number` is a choice. Other uses list the mask's entries, so it must be constant."""
    *whole, mask = indices
    if rest and rest[0].numel() == 1 and not any(rest[1:]) and mask is not None and whole == [None] * len(whole):
        trailing = tensor.dim() - len(whole) - mask.dim()
        return tensor.copy_(torch.where(mask.view(*mask.shape, *[1] * trailing), rest[0].view(()), tensor))
    listed = [
        part
        for index in indices
        for part in (index.nonzero().unbind(-1) if index is not None and index.dtype == torch.bool else [index])
    ]
    return func(tensor, listed, *rest)


def _variance(tensor: Tensor, dim: Any = None, *, correction: float | None = None, keepdim: bool = False) -> Tensor:
    squares = (tensor - tensor.mean(dim, keepdim=True)).square().sum(dim, keepdim=keepdim)
    return squares / max(0, tensor.numel() // squares.numel() - (1 if correction is None else correction))


def _softmax(scores: Tensor, dim: int, half_to_float: bool) -> Tensor:
    weights = (scores - scores.amax(dim, keepdim=True)).exp()
    return weights / weights.sum(dim, keepdim=True)


def _lerp(start: Tensor, end: Tensor, weight: Tensor | float) -> Tensor:
    """From the nearer end, so that weights of 0 and 1 are exact."""
    weight = torch.as_tensor(weight, dtype=start.dtype)
    return torch.where(weight.abs() < 0.5, start + weight * (end - start), end - (end - start) * (1 - weight))


def _search(ordered: Tensor, values: Tensor, *, right: bool = False, side: str | None = None, **others: Any) -> Tensor:
    if any(option is not None and option is not False for option in others.values()):
        raise NotImplementedError
    ordered = ordered.unsqueeze(-2) if ordered.dim() > 1 else ordered
    values = torch.as_tensor(values).unsqueeze(-1)
    return (~(ordered > values) if right or side == "right" else ~(ordered >= values)).sum(-1)


def _kth_smallest(tensor: Tensor, k: int, dim: int = -1, keepdim: bool = False) -> tuple[Tensor, Tensor]:
    values, positions = (part.narrow(dim, k - 1, 1) for part in tensor.topk(k, dim, largest=False))
    return (values, positions) if keepdim else (values.squeeze(dim), positions.squeeze(dim))


def _median(tensor: Tensor, dim: int | None = None, keepdim: bool = False) -> Tensor | tuple[Tensor, Tensor]:
    """The lower of two middle entries, or NaN if any entry is."""
    if dim is None:
        return _median(tensor.flatten(), 0)[0]
    middle, positions = _kth_smallest(tensor, (tensor.shape[dim] + 1) // 2, dim, keepdim)
    largest = tensor.amax(dim, keepdim)
    return torch.where(largest.isnan(), largest, middle), positions


def _prefixes(tensor: Tensor, dim: int) -> Tensor:
    """A new last axis with the entries up to each along `dim`, the latest first, filled up with the very first."""
    steps = torch.arange(tensor.shape[dim])
    return tensor.movedim(dim, -1)[..., (steps.unsqueeze(-1) - steps).clamp(min=0)]


def _running_extreme(extreme: Callable[..., Any], tensor: Tensor, dim: int) -> tuple[Tensor, Tensor]:
    values, steps_back = extreme(_prefixes(tensor, dim), -1)
    return values.movedim(-1, dim), (torch.arange(tensor.shape[dim]) - steps_back).movedim(-1, dim)


def _log_cumsum_exp(tensor: Tensor, dim: int) -> Tensor:
    filling = torch.ones((tensor.shape[dim],) * 2, dtype=torch.bool).triu(1)
    return _prefixes(tensor, dim).masked_fill(filling, -math.inf).logsumexp(-1).movedim(-1, dim)


def _scatter_reduce(tensor: Tensor, dim: int, index: Tensor, source: Tensor, reduce: str, **options: bool) -> Tensor:
    if reduce != "sum" or not options.get("include_self", True):
        raise NotImplementedError
    return tensor.scatter_add(dim, index, source)


_OWN: dict[str, Callable[..., Any]] = {
    "max": torch.maximum,
    "min": torch.minimum,
    "stack": lambda tensors, dim=0: torch.cat([tensor.unsqueeze(dim) for tensor in tensors], dim),
    "_softmax": _softmax,
    "sigmoid": lambda tensor: 1 / (1 + torch.exp(-tensor)),
    "lerp": _lerp,
    "var": _variance,
    "std": lambda *args, **kwargs: _variance(*args, **kwargs).sqrt(),
    "kthvalue": _kth_smallest,
    "median": _median,
    "cummax": partial(_running_extreme, torch.max),
    "cummin": partial(_running_extreme, torch.min),
    "logcumsumexp": _log_cumsum_exp,
    "scatter_reduce": _scatter_reduce,
    "fmax": lambda left, right: torch.where(right.isnan() | (left > right), left, right),
    "fmin": lambda left, right: torch.where(right.isnan() | (left < right), left, right),
    "signbit": lambda tensor: (tensor < 0) | (tensor.double().reciprocal() < 0),
    "searchsorted": _search,
    "isposinf": lambda tensor: tensor == math.inf,
    "isneginf": lambda tensor: tensor == -math.inf,
}
