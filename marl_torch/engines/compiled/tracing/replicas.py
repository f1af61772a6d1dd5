"""Copies of a learner that hold only some of its replicas.

A kernel runs one replica, so it is traced from such a copy, and the user's own object is never called.
"""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor, nn

from marl_torch._randomness import global_generators_kept
from marl_torch.engines.compiled.tracing.python_state import PLAIN, is_opaque, reachable
from marl_torch.engines.compiled.tracing.refusals import Untraceable
from marl_torch.engines.compiled.tracing.tracer import storage_of
from marl_torch.games import Setting
from marl_torch.learners import Learner

_MODULE_INTERNALS = frozenset(vars(nn.Module()))


def attributes(module: nn.Module) -> Iterator[tuple[str, dict[str, Any], str]]:
    """Every buffer, parameter and plain attribute at any depth: its dotted path, and the dict and key that hold it."""
    for prefix, part in module.named_modules():
        for table in (part._buffers, part._parameters, vars(part)):
            for key in [key for key in table if key not in _MODULE_INTERNALS]:
                yield f"{prefix}.{key}".lstrip("."), table, key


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
        tensors, counters = set(), {}
        for path, first in one.items():
            second = two.get(path)
            leaves = [
                [leaf for leaf in reachable([each]) if isinstance(leaf, (Tensor, *PLAIN))] for each in (first, second)
            ]
            kinds = {_difference(*pair) for pair in zip(*leaves, strict=False)} - {"none"}
            if kinds == {"count"} and len(leaves[0]) == len(leaves[1]):
                counters[path] = (first, second)
            elif kinds == {"axis"} and isinstance(first, Tensor):
                tensors.add(path)
            elif kinds or len(leaves[0]) != len(leaves[1]):
                raise Untraceable(
                    f"keeps something for each replica in {path}, which is not a tensor with a leading replica axis",
                    "Register one buffer for each such tensor",
                    line="",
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
                    raise Untraceable(f"has lost the replica axis of {path}", line="")
        return found

    def some(self, learner: Learner, replicas: int, chosen: Sequence[int]) -> Learner:
        """A copy with one or two of the learner's replicas. It shares the constants, which tracing cannot change."""
        memo: dict[int, Any] = {}
        for thing in reachable(learner):
            if isinstance(thing, Setting):
                memo[id(thing)] = replace(thing, seeds=tuple(thing.seeds[replica] for replica in chosen))
            elif isinstance(thing, Tensor) or is_opaque(thing):
                memo[id(thing)] = thing
        storages: dict[int, str] = {}
        for path, (table, key) in self.state(learner, replicas).items():
            tensor = table[key]
            if tensor.numel() and storages.setdefault(storage_of(tensor), path) != path:
                what = f"keeps {storages[storage_of(tensor)]} and {path} in the same memory"
                raise Untraceable(what, "Give each its own with clone()", line="")
            rows = tensor.detach()[list(chosen)].contiguous()
            memo[id(tensor)] = nn.Parameter(rows, tensor.requires_grad) if isinstance(tensor, nn.Parameter) else rows
        smaller = copy.deepcopy(learner, memo)
        for path, table, key in attributes(smaller):
            if path in self.counters:
                table[key] = copy.deepcopy(self.counters[path][len(chosen) - 1])
        return smaller


def _after_reset(blank: Learner, setting: Setting) -> dict[str, Any]:
    learner = copy.deepcopy(blank, {id(thing): thing for thing in reachable(blank) if is_opaque(thing)})
    with global_generators_kept():
        learner.reset(setting)
    parts = {id(module) for module in learner.modules()}
    found = {}
    for path, table, key in attributes(learner):
        value = table[key]
        if isinstance(value, Tensor) and value.numel() > 2:
            value = torch.zeros(()).expand(value.shape)  # Only its shape matters, and it may be huge.
        elif not isinstance(value, Tensor) and any(id(thing) in parts for thing in reachable(value)):
            value = None  # It leads back to the learner, as a bound method does.
        found[path] = value
    return found


def _difference(one: Any, two: Any) -> str:
    """How a value with one replica differs from that with two: "none", "count", "axis" or "other"."""
    if not (isinstance(one, Tensor) and isinstance(two, Tensor)):
        return "none" if repr(one) == repr(two) else "count" if (repr(one), repr(two)) == ("1", "2") else "other"
    if one.shape == two.shape:
        return "none"
    if one.shape[:1] != (1,) or two.shape != (2, *one.shape[1:]):
        return "other"
    numbers_them = two.dtype == torch.int64 and two.flatten().tolist() == [0, 1]
    return "count" if numbers_them else "axis"
