"""The ways out of torch that the dispatcher never sees, by which a value would be frozen into the code."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves

from marl_torch.engines.compiled.tracing.refusals import running_line
from marl_torch.engines.compiled.tracing.substitutes import SUBSTITUTES

if TYPE_CHECKING:
    from marl_torch.engines.compiled.tracing.tracer import Tracer

USE_WHERE = "Compute both sides and choose with torch.where, and keep numbers in tensors"
TO_PYTHON = "turns a tensor into a Python value, as an `if` on it does"
_DROP_ASSERT = "Leave the assertion out, as the engine checks every policy"
_CONVERSIONS = ("item", "__bool__", "__int__", "__float__", "__index__")
_EXPORTS = (
    *("numpy", "tolist", "__array__", "__dlpack__", "__repr__", "__format__", "__reduce_ex__", "__deepcopy__"),
    *("data_ptr", "untyped_storage", "storage", "apply_", "map_"),
)
_FROM_LISTS = ("tensor", "as_tensor", "asarray", "new_tensor", "new")


class Exits(TorchFunctionMode):
    def __init__(self, tracer: "Tracer") -> None:
        super().__init__()
        self._tracer = tracer

    def __torch_function__(self, func: Callable[..., Any], types: Any, args: Any = (), kwargs: Any = None) -> Any:
        kwargs = kwargs or {}
        name = getattr(func, "__name__", "")
        if name in _CONVERSIONS and self._any_varies(args):
            raise self._tracer.refuse(TO_PYTHON, _DROP_ASSERT if "`assert " in running_line() else USE_WHERE)
        if name == "__set__" and self._any_varies(args) and _swaps_memory(func, *args):
            raise self._tracer.refuse("assigns to .data or .grad", "Use copy_, and torch.autograd.grad")
        if self._any_varies(_read_directly(name, args, kwargs)):
            raise self._tracer.refuse("takes a tensor's numbers out of torch", "Use tensor operations, and torch.stack")
        return SUBSTITUTES.get(func, func)(*args, **kwargs)

    def _any_varies(self, things: object) -> bool:
        return any(map(self._tracer.varies, tree_leaves(things)))


def _read_directly(name: str, args: Any, kwargs: dict[str, Any]) -> Any:
    """The arguments whose numbers a function reads without the dispatcher."""
    if name in _EXPORTS:
        return args
    if name == "tensor_split":
        return args[1:], kwargs
    if name in _FROM_LISTS:
        return [given for given in (*args, *kwargs.values()) if isinstance(given, list | tuple)]
    if name in ("__getitem__", "__setitem__") and isinstance(args[1], tuple):
        return [index for index in args[1] if isinstance(index, list | tuple)]
    return ()


def _swaps_memory(setter: Any, tensor: Tensor, value: object) -> bool:
    """`x.data += y` does not, as it ends by giving x the memory that it has."""
    if not isinstance(value, Tensor):
        return False
    same = (tensor.data_ptr(), tensor.shape, tensor.stride()) == (value.data_ptr(), value.shape, value.stride())
    return setter.__self__.__name__ != "data" or not same
