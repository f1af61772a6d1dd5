"""Eight float64 numbers that kernels treat as one. LLVM maps them to the vector registers that the CPU has.

Rows here are a few entries long, where Numba's own vectorizer spends more on its guards than it saves. Arrays that
are read this way have their last axis padded with zeros to a multiple of `LANES`.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import models, overload, register_model

from marl_torch.engines.compiled.kernels.compiler import intrinsic

LANES = 8
_PAGE = 512
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


def padded(size: int) -> int:
    """The next multiple of `LANES`."""
    return -(-size // LANES) * LANES


def aligned_zeros(*shape: int) -> np.ndarray:
    """Zeros on cache lines of their own, so that no load straddles two and no other thread writes beside them.

    A small array also lies within one page, as a store across two costs as much as a whole step.
    """
    size = int(np.prod(shape))
    small = size <= _PAGE
    spare = np.zeros(size * (1 + small) + 5 * LANES)
    first = -(spare.ctypes.data // 8) % LANES + 2 * LANES
    to_next_page = -(spare.ctypes.data // 8 + first) % _PAGE
    if small and to_next_page < size:
        first += to_next_page
    return spare[first : first + size].reshape(shape)


def pad_lanes(array: np.ndarray) -> np.ndarray:
    """An aligned copy with the last axis padded."""
    copy = aligned_zeros(*array.shape[:-1], padded(array.shape[-1]))
    copy[..., : array.shape[-1]] = array
    return copy


class _LanesType(types.Type):
    pass


_LANES = _LanesType("Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array_type, index_type = signature.args[:2]
    array = context.make_array(array_type)(context, builder, arguments[0])
    parts = zip(cgutils.unpack_tuple(builder, arguments[1]), index_type, strict=True)
    index = [context.cast(builder, part, kind, types.intp) for part, kind in parts]
    return builder.bitcast(cgutils.get_item_pointer(context, builder, array_type, array, index), _VECTOR.as_pointer())


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(ir.IntType(32), LANES), order))


def _spread(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    return _shuffle(builder, builder.insert_element(ir.Constant(_VECTOR, None), value, ir.IntType(32)(0)), [0] * LANES)


@intrinsic
def load(typing_context: Any, array: Any, index: Any) -> Any:
    """The lanes that start at array[index]."""
    return _LANES(array, index), lambda *call: call[1].load(_address(*call), align=8)


@intrinsic
def store(typing_context: Any, array: Any, index: Any, lanes: Any) -> Any:
    """Write the lanes that start at array[index]."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return types.void(array, index, lanes), emit


def emit_prefetch(builder: Any, pointer: Any) -> None:
    """Ask for a cache line that will be read. The pointer need not be valid."""
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
    to_read, to_keep, as_data = (cgutils.int32_t(flag) for flag in (0, 3, 1))
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(function, [builder.bitcast(pointer, cgutils.voidptr_t), to_read, to_keep, as_data])


@intrinsic
def prefetch(typing_context: Any, array: Any, index: Any) -> Any:
    """Start to fetch the lanes at array[index], which may lie outside the array."""
    return types.void(array, index), lambda *call: emit_prefetch(call[1], _address(*call))


@intrinsic
def splat(typing_context: Any, number: Any) -> Any:
    """One number in every lane."""
    return _LANES(types.float64), lambda context, builder, signature, arguments: _spread(builder, arguments[0])


@intrinsic
def with_lane(typing_context: Any, lanes: Any, index: Any, number: Any) -> Any:
    """The lanes with one of them replaced."""
    return _LANES(lanes, types.intp, types.float64), lambda _, builder, __, x: builder.insert_element(x[0], x[2], x[1])


@intrinsic
def fma(typing_context: Any, left: Any, right: Any, addend: Any) -> Any:
    """left·right + addend, for floats or lanes, in one instruction where the CPU has it.

    Letting LLVM choose what to fuse would make the rounding depend on how far it had unrolled a loop.
    """
    wide = _LANES in (left, right, addend)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        operands = [_spread(builder, argument) for argument in arguments] if wide else arguments
        kind = ir.FunctionType(operands[0].type, [operands[0].type] * 3)
        name = f"llvm.fmuladd.v{LANES}f64" if wide else "llvm.fmuladd.f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), operands)

    kinds = [kind if kind == _LANES else types.float64 for kind in (left, right, addend)]
    return (_LANES if wide else types.float64)(*kinds), emit


def _lanewise(emit: Callable[..., Any]) -> Any:
    """A function of two operands, each lanes or a float."""

    @intrinsic
    def apply(typing_context: Any, left: Any, right: Any) -> Any:
        return _LANES(left, right), lambda _, builder, __, pair: emit(builder, *(_spread(builder, x) for x in pair))

    return apply


def _fold(emit: Callable[..., Any]) -> Any:
    """A function that combines all lanes into one float, halving them at each stage."""

    def emit_fold(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = arguments[0]
        for half in (4, 2, 1):
            vector = emit(builder, vector, _shuffle(builder, vector, [lane ^ half for lane in range(LANES)]))
        return builder.extract_element(vector, ir.IntType(32)(0))

    return intrinsic(lambda typing_context, lanes: (types.float64(lanes), emit_fold))


def _larger(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", left, right), left, right)


def _overload_operator(symbol: Any, instruction: str) -> None:
    apply = _lanewise(lambda builder, left, right: getattr(builder, instruction)(left, right))

    @overload(symbol, jit_options={"forceinline": True, "_nrt": False})
    def choose(left, right):  # type: ignore[no-untyped-def]  # Numba compares this signature with the lambda's.
        if _LANES in (left, right) and {left, right} <= {_LANES, types.float64}:
            return lambda left, right: apply(left, right)
        return None


maximum = _lanewise(_larger)
largest = _fold(_larger)
total = _fold(lambda builder, left, right: builder.fadd(left, right))
for _symbol, _instruction in ((operator.add, "fadd"), (operator.sub, "fsub"), (operator.mul, "fmul")):
    _overload_operator(_symbol, _instruction)
