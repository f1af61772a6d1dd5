"""Operations that the compiler does not lower itself, written with those that it does."""

import math
from collections.abc import Callable, Collection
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
    if name.endswith("_") and name[:-1] in known:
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


def _one_hot(tensor: Tensor, num_classes: int = -1) -> Tensor:
    """Torch's own looks at the values, to check them."""
    if num_classes < 0:
        num_classes = int(tensor.max()) + 1
    return (tensor.unsqueeze(-1) == torch.arange(num_classes)).long()


_OWN: dict[str, Callable[..., Any]] = {
    "max": torch.maximum,
    "min": torch.minimum,
    "stack": lambda tensors, dim=0: torch.cat([tensor.unsqueeze(dim) for tensor in tensors], dim),
    "_softmax": _softmax,
    "sigmoid": lambda tensor: 1 / (1 + torch.exp(-tensor)),
    "lerp": _lerp,
    "lerp_": lambda start, end, weight: start.copy_(_lerp(start, end, weight)),
    "var": _variance,
    "std": lambda *args, **kwargs: _variance(*args, **kwargs).sqrt(),
    "searchsorted": _search,
    "isposinf": lambda tensor: tensor == math.inf,
    "isneginf": lambda tensor: tensor == -math.inf,
}
# These are replaced before they reach the dispatcher.
FUNCTIONS: dict[Callable[..., Any], Callable[..., Any]] = {torch.nn.functional.one_hot: _one_hot}
