"""Compiling a kernel again for the very shapes of its arrays.

Most of a step's loops run two to five times. Once their lengths are constants, LLVM unrolls them, folds the index
arithmetic and keeps scratch arrays in registers, which more than halves the cost. No arithmetic changes, so the
results are the same bit for bit.
"""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

T = TypeVar("T", bound=type)

_LONGEST_FIXED_AXIS = 128
_LARGEST_ON_STACK = 256
_SCRATCH: dict[type, tuple[str, ...]] = {}


def scratch(*fields: str) -> Callable[[T], T]:
    """Mark a named tuple's arrays, or all of them, as scratch: a kernel may take zeros of its own in their place."""

    def mark(kind: T) -> T:
        _SCRATCH[kind] = fields or kind._fields  # type: ignore[attr-defined]
        return kind

    return mark


def shapes_of(value: Any) -> Any:
    """The lengths of the short axes of all arrays in nested tuples, with None for a long axis and for a scalar."""
    if isinstance(value, np.ndarray):
        return [length if length <= _LONGEST_FIXED_AXIS else None for length in value.shape]
    return [shapes_of(part) for part in value] if isinstance(value, tuple) else None


def _allow_unrolling(library: Any) -> None:
    """Drop the marks by which LLVM remembers not to unroll a loop again. They date from when its length was unknown.

    Numba has no public way to do this, and without it a kernel is only slower.
    """
    if hasattr(library, "_get_module_for_linking"):
        code, mark = str(library._get_module_for_linking()), '"llvm.loop.unroll.disable"'
        if mark in code:
            library._shared_module = binding.parse_assembly(code.replace(mark, '"unmarked"'))


def fixer(shapes: Any, library: Any) -> Any:
    """A function that returns its argument, now known to have these shapes, for the kernel in Numba's `library`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        _allow_unrolling(library)
        return _fixed(context, builder, signature.args[0], arguments[0], shapes, is_scratch=False)

    return intrinsic(lambda typing_context, value: (value(value), emit))


def _fixed(context: Any, builder: Any, kind: Any, value: Any, shapes: Any, is_scratch: bool) -> Any:
    if isinstance(kind, types.BaseTuple):
        marked = _SCRATCH.get(getattr(kind, "instance_class", tuple), ())
        for index, part in enumerate(kind):
            own = builder.extract_value(value, index)
            own = _fixed(context, builder, part, own, shapes[index], bool(marked) and kind.fields[index] in marked)
            value = builder.insert_value(value, own, index)
        return value
    if not isinstance(kind, types.Array) or kind.layout != "C":
        return value
    array = context.make_array(kind)(context, builder, value)
    given, entry = cgutils.unpack_tuple(builder, array.shape), context.get_data_type(kind.dtype)
    stride = cgutils.intp_t(context.get_abi_sizeof(entry))
    lengths = [old if new is None else cgutils.intp_t(new) for old, new in zip(given, shapes, strict=True)]
    array.itemsize = stride
    strides: list[Any] = []
    for length in reversed(lengths):
        strides.insert(0, stride)
        stride = builder.mul(stride, length)
    array.shape, array.strides = cgutils.pack_array(builder, lengths), cgutils.pack_array(builder, strides)
    if is_scratch and None not in shapes and 0 < (size := math.prod(shapes)) <= _LARGEST_ON_STACK:
        room = cgutils.alloca_once(builder, ir.ArrayType(entry, size), zfill=True)
        room.align = 64
        array.data = builder.bitcast(room, array.data.type)
    return array._getvalue()
