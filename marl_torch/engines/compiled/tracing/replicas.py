"""Copies of a learner that hold only some of its replicas.

A kernel runs one replica, so it is traced from such a copy, and the user's own object is never called.
"""

import copy
import io
import warnings
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import redirect_stdout
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from marl_torch.engines.compiled.tracing.objects import PLAIN, attributes, held_by, reachable
from marl_torch.engines.compiled.tracing.refusals import Untraceable, line_using
from marl_torch.engines.compiled.tracing.watching import undone
from marl_torch.games import Setting
from marl_torch.learners import Learner

_LARGEST_COUNTER = 4096


@dataclass(frozen=True)
class ReplicaAxes:
    """How a learner's attributes depend on the number of replicas.

    Attributes:
        tensors: The paths of the tensors that have a leading replica axis.
        counters: For what only counts or numbers the replicas, its value with one replica and with two.
        known: The paths that were there after `reset`. A buffer that came later is taken to have a replica axis.
    """

    tensors: frozenset[str]
    counters: dict[str, tuple[Any, Any]]
    known: frozenset[str]

    @classmethod
    def of(cls, blank: Learner, setting: Setting) -> "ReplicaAxes":
        """Find out by resetting copies of a learner that has not been reset, with one replica and with two."""
        one, two = (_after_reset(blank, replace(setting, seeds=setting.seeds[:1] * count)) for count in (1, 2))
        tensors = set()
        counters = {}
        for path in one.keys() & two.keys():
            kind = _difference(one[path], two[path])
            if kind == "count":
                counters[path] = (one[path], two[path])
            elif kind == "axis":
                tensors.add(path)
            elif kind == "other":
                raise Untraceable(
                    f"keeps something for each replica in {path}, which is not a tensor with a leading replica axis",
                    "Register one buffer for each such tensor",
                    line_using(blank, path),
                )
        return cls(frozenset(tensors), counters, frozenset(one))

    def state(self, learner: Learner, replicas: int) -> dict[str, tuple[dict[str, Any], str]]:
        """Where the learner's tensors with a replica axis are. Empty ones are constants."""
        found = {}
        for path, table, key in attributes(learner):
            value = table[key]
            if isinstance(value, Tensor) and (path in self.tensors or path not in self.known):
                if value.shape[:1] == (replicas,):
                    found[path] = (table, key)
                elif path in self.tensors:
                    raise Untraceable(f"has lost the replica axis of {path}", "Keep its shape", line="")
        return found

    def some(self, learner: Learner, replicas: int, chosen: Sequence[int]) -> Learner:
        """A copy with one, two or all of the learner's replicas."""
        state = {path: table[key] for path, (table, key) in self.state(learner, replicas).items()}
        _require_own_memory(learner, state)
        replaced: dict[int, object] = {}
        for tensor in state.values():
            rows = tensor.detach()[list(chosen)].contiguous().requires_grad_(tensor.requires_grad)
            is_parameter = isinstance(tensor, nn.Parameter)
            replaced[id(tensor)] = nn.Parameter(rows, tensor.requires_grad) if is_parameter else rows
        for thing in reachable(learner):
            if isinstance(thing, Setting):
                replaced[id(thing)] = replace(thing, seeds=tuple(thing.seeds[replica] for replica in chosen))
        smaller = _copy(learner, replaced)
        for path, table, key in attributes(smaller):
            if path in self.counters and len(chosen) < replicas:
                table[key] = _recounted(table[key], *self.counters[path], len(chosen))
        return smaller


def _copy(learner: Learner, replaced: Mapping[int, object]) -> Learner:
    """Copy the modules, and whatever leads to them or to an object that is replaced, by its id.

    All else is shared. So a lock needs no copy, and `self.mode is FAST` means what it does in the original.
    """
    things = {id(thing): thing for thing in reachable(learner)}
    holders = defaultdict(list)
    for thing in things.values():
        for held in held_by(thing):
            holders[id(held)].append(id(thing))
    tables = [table for part in learner.modules() for table in (vars(part), part._buffers, part._parameters)]
    waiting = [*replaced, *map(id, tables), *(id(part._modules) for part in learner.modules())]
    while waiting:
        key = waiting.pop()
        if things.pop(key, None) is not None:
            waiting += holders[key]
    return copy.deepcopy(learner, things | dict(replaced))


def _require_own_memory(learner: Learner, state: Mapping[str, Tensor]) -> None:
    """A copy of the state would part it from its views."""
    seen: dict[int, object] = {id(part): part for part in learner.modules()}
    for other, table, key in reversed(list(attributes(learner))):
        for thing in [table[key]] if other in state else reachable(table[key], seen):
            for path, tensor in state.items():
                is_itself = other == path if other in state else thing is tensor and thing is not table[key]
                if not is_itself and _overlaps(thing, tensor):
                    what = f"keeps {path} and {other} in the same memory"
                    line = line_using(learner, other) or line_using(learner, path)
                    raise Untraceable(what, "Give each its own with clone()", line)


def _overlaps(thing: object, tensor: Tensor) -> bool:
    if isinstance(thing, Tensor) and thing.numel() and thing.layout == torch.strided:
        address = thing.data_ptr()
    elif isinstance(thing, np.ndarray) and thing.size:
        address = thing.ctypes.data
    else:
        return False
    storage = tensor.untyped_storage()
    return bool(tensor.numel()) and 0 <= address - storage.data_ptr() < storage.nbytes()


def _after_reset(blank: Learner, setting: Setting) -> dict[str, Any]:
    """The outline of each attribute of a copy that has been reset."""
    learner = _copy(blank, {})
    with warnings.catch_warnings(action="ignore"), redirect_stdout(io.StringIO()), undone(learner):
        learner.reset(setting)
        parts = {id(part): part for part in learner.modules()}
        return {path: _outline(table[key], parts) for path, table, key in attributes(learner)}


def _outline(value: Any, parts: Mapping[int, object]) -> Any:
    """Tuples stay tuples. Any other object becomes a list of the numbers, arrays and tensors that it holds."""
    if isinstance(value, Tensor):  # Of a large one only the shape matters.
        return value if value.numel() <= _LARGEST_COUNTER else torch.zeros(()).expand(value.shape)
    if isinstance(value, np.ndarray):
        return list(value.shape)
    if isinstance(value, PLAIN):
        return value
    if type(value) in (tuple, torch.Size):
        return tuple(_outline(entry, parts) for entry in value)
    leaves = (leaf for leaf in reachable(value, dict(parts)) if isinstance(leaf, (Tensor, np.ndarray, *PLAIN)))
    return [_outline(leaf, parts) for leaf in leaves]


def _difference(one: Any, two: Any) -> str:
    """How an outline with one replica differs from that with two: "none", "count", "axis" or "other"."""
    if isinstance(one, tuple | list) and type(one) is type(two) and len(one) == len(two):
        kinds = set(map(_difference, one, two)) - {"none"}
        return "none" if not kinds else "count" if kinds == {"count"} and isinstance(one, tuple) else "other"
    if not (isinstance(one, Tensor) and isinstance(two, Tensor)):
        return "none" if repr(one) == repr(two) else "count" if (repr(one), repr(two)) == ("1", "2") else "other"
    if one.shape == two.shape:
        return "none"
    if one.shape[:1] != (1,) or two.shape != (2, *one.shape[1:]):
        return "other"
    return "count" if _numbers_the_replicas(two) else "axis"


def _numbers_the_replicas(two: Tensor) -> bool:
    """As `arange(replicas)` does, and the offsets `arange(replicas) * states` into a flat table."""
    if two.dtype != torch.int64 or not two.numel():
        return False
    strides = (two[1] - two[0]).unique()
    return len(strides) == 1 and bool(strides > 0) and bool(two.min() == 0)


def _recounted(value: Any, one: Any, two: Any, replicas: int) -> Any:
    """A counter as it would be with one or two replicas. The other entries of a tuple stay as they are now."""
    if isinstance(one, tuple):
        return type(value)(_recounted(*entries, replicas) for entries in zip(value, one, two, strict=True))
    return value if _difference(one, two) == "none" else copy.copy((one, two)[replicas - 1])
