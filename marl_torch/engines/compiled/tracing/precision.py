"""Refusing float32 arithmetic that two engines could round differently, by far more than they may disagree."""

from collections.abc import Collection, Mapping
from typing import Any

import torch
from torch import Tensor

from marl_torch.engines.compiled.lowering.graph import Buffer
from marl_torch.engines.compiled.lowering.indexing import READS, WRITES
from marl_torch.engines.compiled.tracing.tracer import Tracer, storage_of

# Each of these gives the one nearest float, or only moves numbers.
_EXACT = frozenset(
    "add sub rsub mul div reciprocal neg abs sign floor ceil round clamp clamp_min clamp_max relu maximum minimum "  # noqa: SIM905
    "max min amax amin sort where masked_fill clone _to_copy stack scatter index_put index_select".split()
) | {name.rstrip("_") for name in (*READS, *WRITES)}
_EXACT_ON_WHOLE_NUMBERS = ("sum", "cumsum")


class SinglePrecisionGuard(Tracer):
    """A tracer that lets slips such as `0.5 * (x > 0)` and `mask.float().sum(-1)` pass, and not `x.float().exp()`."""

    def __init__(self, buffers: Mapping[Buffer, Tensor], foreign: Collection[int] = ()) -> None:
        super().__init__(buffers, foreign)
        self._whole_numbers: set[int] = set()

    def _translate(self, func: Any, name: str, args: Any, kwargs: dict[str, Any]) -> Any:
        result = super()._translate(func, name, args, kwargs)
        if not isinstance(result, Tensor) or result.dtype != torch.float32:
            return result
        exact = name.rstrip("_") in _EXACT and kwargs.get("alpha", 1) == 1
        if not exact and not (name in _EXACT_ON_WHOLE_NUMBERS and storage_of(args[0]) in self._whole_numbers):
            raise self.refuse(f"computes {name} in float32", "Convert with .double() first")
        if name == "_to_copy" and not args[0].is_floating_point():
            self._whole_numbers.add(storage_of(result))
        else:
            self._whole_numbers.discard(storage_of(result))
        return result
