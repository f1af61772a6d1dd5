"""Turning `f(table)[replicas, states]` into `f(table[replicas, states])`, where f treats each state alone.

A learner often gives its policy at one state as a row of its whole profile. Computing that row alone takes a time that
does not grow with the states, and shows that it depends on no other row.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor
from torch.utils._pytree import tree_leaves, tree_map_only

from marl_torch.engines.compiled.lowering.pointwise import COMPARISONS, POINTWISE
from marl_torch.engines.compiled.lowering.reductions import REDUCTIONS

_ALONG_AN_AXIS = {*REDUCTIONS, "gather"} - {"mm", "bmm"}


def storage_of(tensor: Tensor) -> int:
    return int(tensor.untyped_storage()._cdata)


@dataclass(frozen=True)
class _Recipe:
    """How a table [1, state, ...] was computed: it is result number `position` of `func(**arguments)`."""

    table: Tensor
    func: Any
    arguments: dict[str, Any]
    position: int

    @property
    def operands(self) -> list[Tensor]:
        return [leaf for leaf in tree_leaves(self.arguments) if isinstance(leaf, Tensor)]

    def spread(self, operand: Tensor) -> Tensor:
        """An operand with the table's axes, and as many rows."""
        padded = operand[(None,) * (self._rank - operand.dim())]
        return padded.expand(*self.table.shape[:2], *padded.shape[2:])

    @property
    def _rank(self) -> int:
        return max(operand.dim() for operand in self.operands)

    def repeated(self, rows_of: Callable[[Tensor], Tensor]) -> Tensor:
        """The same computation, on rows of the operands."""
        arguments = tree_map_only(
            Tensor, lambda each: rows_of(self.spread(each)) if each.dim() else each, self.arguments
        )
        named = {each.name for each in self.func._schema.arguments if each.kwarg_only}
        positional = [given for name, given in arguments.items() if name not in named]
        results = self.func(*positional, **{name: arguments[name] for name in named & arguments.keys()})
        return tree_leaves(results)[self.position].contiguous()


class Recipes:
    """The recipes of a trace's temporaries, for as long as those and their operands stay unchanged."""

    def __init__(self) -> None:
        self._recipes: dict[int, _Recipe] = {}
        self._users: dict[int, list[int]] = {}

    def note(self, func: Any, args: Any, kwargs: dict[str, Any], results: Sequence[Tensor]) -> None:
        arguments = _statewise_arguments(func, args, kwargs)
        for position, table in enumerate(results):
            if arguments is not None and table.dim() >= 2 and len(table) == 1 and table.is_contiguous():
                recipe = self._recipes[storage_of(table)] = _Recipe(table.detach(), func, arguments, position)
                for operand in recipe.operands:
                    self._users.setdefault(storage_of(operand), []).append(storage_of(table))

    def forget(self, changed: Tensor) -> None:
        for storage in (storage_of(changed), *self._users.pop(storage_of(changed), ())):
            self._recipes.pop(storage, None)

    def can_select(self, tensor: Tensor, indices: Sequence[Tensor | None]) -> bool:
        """Whether `tensor[indices]` is a few rows of a table that has a recipe."""
        if len(indices) != 2 or not all(index is not None and index.dtype == torch.int64 for index in indices):
            return False
        return self._has_recipe(tensor) and all(
            index.dim() and index.numel() < tensor.shape[1] for index in tree_leaves(indices)
        )

    def select(self, tensor: Tensor, indices: Sequence[Tensor]) -> Tensor:
        """`tensor[indices]`, computed from rows alone."""
        computed: dict[int, Tensor] = {}

        def rows_of(view: Tensor) -> Tensor:
            if not self._has_recipe(view):
                return torch.ops.aten.index(view, indices)
            rows = computed[storage_of(view)]
            leading = max(index.dim() for index in indices)
            shape = (*rows.shape[:leading], *view.shape[2:])
            return rows.as_strided(shape, (*rows.stride()[:leading], *view.stride()[2:]), view.storage_offset())

        for storage, recipe in self._leading_to(tensor):
            computed[storage] = recipe.repeated(rows_of)
        return rows_of(tensor)

    def _leading_to(self, tensor: Tensor) -> list[tuple[int, _Recipe]]:
        """The recipes that a tensor needs, in the order in which they were noted."""
        needed = {storage_of(tensor)}
        for storage, recipe in reversed(self._recipes.items()):
            if storage in needed:
                needed |= {storage_of(each) for each in recipe.operands if self._has_recipe(recipe.spread(each))}
        return [(storage, recipe) for storage, recipe in self._recipes.items() if storage in needed]

    def _has_recipe(self, view: Tensor) -> bool:
        """Whether this shows each row of such a table as its own row of that number."""
        recipe = self._recipes.get(storage_of(view))
        if recipe is None or view.shape[:2] != recipe.table.shape[:2] or view.dtype != recipe.table.dtype:
            return False
        last = sum((size - 1) * stride for size, stride in zip(view.shape[2:], view.stride()[2:], strict=True))
        return view.stride(1) == recipe.table.stride(1) and view.storage_offset() + last < view.stride(1)


def _statewise_arguments(func: Any, args: Any, kwargs: dict[str, Any]) -> dict[str, Any] | None:
    """An operation's arguments by name, with axes counted from the end. None if it can combine rows."""
    name = func.overloadpacket.__name__
    names = [parameter.name for parameter in func._schema.arguments]
    defaults = {each.name: each.default_value for each in func._schema.arguments if each.has_default_value()}
    given = defaults | dict(zip(names, args, strict=False)) | kwargs
    # The aliases keep their shapes, whatever `unsqueeze_` may do to the tensors later.
    arguments = tree_map_only(Tensor, Tensor.detach, {each: given[each] for each in names})
    if name in POINTWISE or name in COMPARISONS:
        return None if arguments.get("memory_format") not in (None, torch.contiguous_format) else arguments
    if name not in _ALONG_AN_AXIS or arguments.get("dim") in (None, []) or args[0].dim() < 3:
        return None
    rank = args[0].dim()
    arguments["dim"] = tree_map_only(int, lambda axis: axis % rank - rank, arguments["dim"])
    same_rows = name != "gather" or args[0].shape[:2] == args[2].shape[:2]
    return arguments if same_rows and min(tree_leaves(arguments["dim"])) >= 2 - rank else None
