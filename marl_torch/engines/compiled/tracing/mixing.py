"""Proving that a function keeps its replicas apart, since its compiled form sees only one of them.

Each element has an owner: +inf for the first replica, -inf for the others, and 0 for none. An operation adds up the
owners of what it reads, so a NaN marks an element that depends on two replicas, whatever the values were.
"""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.utils._pytree import tree_leaves

from marl_torch.engines.compiled.lowering.graph import Buffer
from marl_torch.engines.compiled.lowering.indexing import READS
from marl_torch.engines.compiled.lowering.reductions import REDUCTIONS
from marl_torch.engines.compiled.tracing.precision import SinglePrecisionGuard
from marl_torch.engines.compiled.tracing.refusals import Untraceable, running_line
from marl_torch.engines.compiled.tracing.tracer import storage_of

_OWNERS = torch.tensor([-math.inf, 0.0, math.inf], dtype=torch.float16)


class ReplicaTracer(SinglePrecisionGuard):
    """A tracer that refuses to store what mixes the replicas. A loss that is summed over them for autograd may pass.

    Attributes:
        constants: The distinct numbers in each constant that it has computed with, and the user's line. Where they
            change with the number of replicas, no one kernel serves every replica.
    """

    def __init__(self, buffers: Mapping[Buffer, Tensor], foreign: Collection[int] = ()) -> None:
        super().__init__(buffers, foreign)
        self.constants: dict[tuple[bytes, str], None] = {}
        self._given = {storage_of(tensor) for tensor in buffers.values()}
        self._first_mixing: str | None = None
        self._by_storage: dict[int, Tensor] = {}
        for tensor in buffers.values():
            self._owners(tensor).fill_(-math.inf)[0] = math.inf

    @contextmanager
    def recording(self) -> Iterator[None]:
        with super().recording():
            yield
        self._by_storage.clear()  # They are large, and the collector may not run for a while.

    def _owners(self, tensor: Tensor) -> Tensor:
        """The owner of each element, as a view that can be written to."""
        storage = storage_of(tensor)
        if storage not in self._contents:
            return _OWNERS[1].expand(tensor.shape)
        if storage not in self._by_storage:
            self._by_storage[storage] = _OWNERS.new_zeros(tensor.untyped_storage().nbytes() // tensor.itemsize)
        return self._by_storage[storage].as_strided(tensor.shape, tensor.stride(), tensor.storage_offset())

    def _lower(self, func: Any, args: Any, kwargs: dict[str, Any], results: list[Tensor]) -> None:
        super()._lower(func, args, kwargs, results)
        name = func.overloadpacket.__name__
        if name in READS:
            owners = self._moved(func, name, *args, **kwargs)
        elif name in ("mm", "bmm"):
            owners = self._owners(args[0]).sum(-1, keepdim=True) + self._owners(args[1]).sum(-2, keepdim=True)
        elif name in REDUCTIONS:
            owners = self._reduced(func, args, kwargs, results[0])
        else:
            owners = self._combined([*args, *kwargs.values()])
        self._is_mixed(owners)
        for result in results:
            self._owners(result).copy_(owners)
        if name in ("index", "gather"):
            self._note_indices(*args[:3])
        elif results[0].dtype != torch.int64:  # Whole numbers may be on their way to a replica's row in a flat table.
            self._note_constants(tree_leaves((args, kwargs)), with_numbers=name not in (*READS, *REDUCTIONS))

    def _write(self, name: str, args: Any, kwargs: dict[str, Any]) -> None:
        super()._write(name, args, kwargs)
        owners = self._owners(args[0])
        if name == "index_put_":
            indices, values = args[1:3]
            torch.ops.aten.index_put_(owners, indices, self._choosers(owners, indices) + self._owners(values), True)
            self._note_indices(args[0], indices)
        elif name.startswith("scatter"):
            dim, positions, values = args[1:4]
            sources = self._owners(positions)
            if isinstance(values, Tensor):
                sources = sources + self._owners(values)[tuple(map(slice, positions.shape))]
            owners.scatter_add_(dim, positions, sources)
            self._note_indices(args[0], dim, positions)
        else:
            values = args[1] if args[1:] else None
            owners.copy_(owners + self._combined([values]))
        self._note_constants([values], with_numbers=True)
        if self._is_mixed(owners) and storage_of(args[0]) in self._given:
            raise self._mixing()

    def _note_indices(self, table: Tensor, indices: Any, positions: Tensor | None = None) -> None:
        """Those along the replicas' own axis are meant to differ. With `positions`, `indices` is their axis."""
        owners = self._owners(table)
        for axis, index in enumerate(indices) if positions is None else [(indices, positions)]:
            if index is not None and not self.varies(index) and not _parts_replicas(owners, axis):
                self._note_constants([index], with_numbers=False)

    def _note_constants(self, operands: Sequence[Any], with_numbers: bool) -> None:
        for operand in operands:
            if isinstance(operand, Tensor) and not self.varies(operand):
                self.constants[np.unique(operand.detach().numpy()).tobytes(), running_line()] = None
            elif with_numbers and isinstance(operand, int | float):
                self.constants[np.float64(operand).tobytes(), running_line()] = None

    def _combined(self, operands: Sequence[object]) -> Tensor:
        return sum((self._owners(each) for each in operands if isinstance(each, Tensor)), _OWNERS[1])

    def _moved(self, func: Any, name: str, source: Any, *args: Any, **kwargs: Any) -> Tensor:
        if name == "cat":
            return func([self._owners(part) for part in source], *args, **kwargs)
        owners = func(self._owners(source), *args, **kwargs)
        if name == "index":
            return owners + self._choosers(source, args[0])
        return owners + self._combined(args)

    def _choosers(self, source: Tensor, indices: Sequence[Tensor | None]) -> Tensor:
        """The owners of the indices that choose each element of `source[indices]`."""
        axis = next(axis for axis, index in enumerate(indices) if index is not None)
        shape = [*source.shape[:axis], len(_OWNERS), *source.shape[axis + 1 :]]
        table = _OWNERS.view(-1, *[1] * (source.dim() - axis - 1)).expand(shape)
        owners = self._combined(indices)
        if self._is_mixed(owners):
            raise self._mixing()
        return torch.ops.aten.index(table, [*indices[:axis], owners.sign().long() + 1, *indices[axis + 1 :]])

    def _reduced(self, func: Any, args: Any, kwargs: dict[str, Any], result: Tensor) -> Tensor:
        """Running totals and sorts count as reductions, whose result stands all along the axis."""
        defaults = {parameter.name: parameter.default_value for parameter in func._schema.arguments}
        given = defaults | dict(zip(defaults, args, strict=False)) | kwargs
        owners = self._owners(args[0]).sum(given.get("dim"), keepdim=True)
        return owners if owners.dim() == result.dim() else owners.reshape(result.shape)

    def _is_mixed(self, owners: Tensor) -> bool:
        """Also notes where that first happens."""
        mixed = bool(owners.isnan().any())
        if mixed and self._first_mixing is None:
            self._first_mixing = running_line()
        return mixed

    def _mixing(self) -> Untraceable:
        fix = "Name the axes of each operation, and leave out the replicas' axis"
        return self.refuse("mixes the replicas", fix, self._first_mixing)


def _parts_replicas(owners: Tensor, axis: int) -> bool:
    """Whether the replicas lie at different positions along an axis."""
    others = [other for other in range(owners.dim() + 1) if other != axis % owners.dim()]
    slices = owners.unsqueeze(-1).amax(others) + owners.unsqueeze(-1).amin(others)  # A sum would copy the table.
    return bool(slices.max() > 0 > slices.min())
