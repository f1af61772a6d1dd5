"""Compiling one function of a learner, and making sure that the result does what the module does."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from marl_torch.engines.compiled.lowering.code import TYPES
from marl_torch.engines.compiled.lowering.graph import Buffer, Graph
from marl_torch.engines.compiled.lowering.machine import Program
from marl_torch.engines.compiled.tracing.examples import Examples
from marl_torch.engines.compiled.tracing.functions import STAGE_PORTS, Function, Ports, Shapes
from marl_torch.engines.compiled.tracing.python_state import PythonState
from marl_torch.engines.compiled.tracing.refusals import Untraceable
from marl_torch.engines.compiled.tracing.replicas import ReplicaAxes
from marl_torch.engines.compiled.tracing.tracer import Tracer, storage_of
from marl_torch.referee.readings import Reader

STATE_PREFIX = "learner."
_COMPARED_UPDATES = 6
_AGREEMENT = 1e-9
_COMPARED_AT_ONCE = 2**18


class SmallCopy:
    """One or two replicas of a learner, to call in its place.

    Attributes:
        places: For each of its tensors with a replica axis, the dict and the key that hold it.
    """

    def __init__(self, reader: Reader, axes: ReplicaAxes, replicas: int, chosen: Sequence[int]) -> None:
        self.reader = replace(reader, learner=axes.some(reader.learner, replicas, chosen))
        self.replicas = len(chosen)
        self.places = state_places(self.reader, axes, len(chosen))

    def state(self) -> dict[str, Tensor]:
        return {name: table[key] for name, (table, key) in self.places.items()}

    def call(self, function: Function, ports: Ports) -> None:
        """Call a function. Where it assigns a new tensor to an attribute, the old tensor takes on the values."""
        before = self.state()
        try:
            function(self.reader, ports)
            assigned = {name: tensor for name, tensor in self.state().items() if tensor is not before[name]}
            _require_same_layout(assigned, before)
            copies = {name: tensor.clone() for name, tensor in assigned.items()}
            for name, values in copies.items():
                before[name].copy_(values)
        finally:
            for name, (table, key) in self.places.items():
                table[key] = before[name]


def state_places(reader: Reader, axes: ReplicaAxes, replicas: int) -> dict[str, tuple[dict[str, Any], str]]:
    """Where a learner's state is, by the names that its programs have for it."""
    found = axes.state(reader.learner, replicas).items()
    return {STATE_PREFIX + path: (table, key) for path, (table, key) in found if table[key].numel()}


def _require_same_layout(assigned: Mapping[str, Any], before: Mapping[str, Tensor]) -> None:
    with torch._C.DisableTorchFunction():
        storages = [storage_of(tensor) for name, tensor in before.items() if name not in assigned]
        for name, new in assigned.items():
            if not isinstance(new, Tensor) or (new.shape, new.dtype) != (before[name].shape, before[name].dtype):
                raise Untraceable(f"changes the shape or the dtype of {name}", "Allocate it whole in reset", line="")
            if storage_of(new) in storages:
                raise Untraceable(f"makes {name} share its memory with another tensor", "Assign a clone()", line="")
            storages.append(storage_of(new))


class Translator:
    """Compiles functions of one learner, as it stands now.

    Args:
        reader: The learner in its game.
        axes: How its attributes depend on the replicas.
        replicas: How many it has.
        chosen: The one or two replicas to try it on. Only two can show that it mixes them.
        foreign: The storages that the run changes.
        watched: Is told of the globals that the learner's code uses.
    """

    def __init__(
        self,
        reader: Reader,
        axes: ReplicaAxes,
        replicas: int,
        chosen: Sequence[int],
        foreign: Collection[int],
        watched: PythonState,
    ) -> None:
        self._game = reader.game
        self._traced = SmallCopy(reader, axes, replicas, chosen[-1:])
        self._compared = SmallCopy(reader, axes, replicas, chosen)
        self._foreign = foreign
        self._watched = watched

    def accesses(self, function: Function, shapes: Shapes) -> dict[str, Buffer]:
        """How a function that only reads the learner would use each buffer."""
        graph = self._graph(function, shapes)
        graph.text()
        return {buffer.name: buffer for buffer in graph.buffers if buffer.name}

    def compile(self, function: Function, shapes: Shapes, learns: bool = False) -> Program:
        """The function as machine code. Unless it `learns`, it must leave the learner as it is."""
        program = Program(self._graph(function, shapes))
        written = [name for name, buffer in program.buffers.items() if buffer.written_by_state is not None]
        if not learns and (changed := [name for name in written if name.startswith(STATE_PREFIX)]):
            raise Untraceable(f"changes {changed[0]} while it is only read", "Learn in update alone", line="")
        self._compare(function, shapes, program, _COMPARED_UPDATES if learns else 2)
        return program

    def _graph(self, function: Function, shapes: Shapes) -> Graph:
        tracer = self.trace(function, shapes, self._traced)
        if self._compared.replicas > 1:
            doubled = self.trace(function, shapes, self._compared).shrinkings
            for (size, line), (size_for_two, _) in zip(tracer.shrinkings, doubled, strict=False):
                if size_for_two == size:
                    raise Untraceable(
                        "mixes the replicas", "Name the axes of each reduction, and leave out the first", line
                    )
        return tracer.graph

    def trace(self, function: Function, shapes: Shapes, copy: SmallCopy) -> Tracer:
        """Run a function under a tracer. Refusals name the user's lines that lie within this method."""
        game = self._game
        ports = Examples(game, copy.replicas).ports(shapes)
        limits = {"actions": game.legal.shape[-1]} | dict.fromkeys(("state", "states", "next_state"), game.num_states)
        buffers = {}
        for name, tensor in (ports | copy.state()).items():
            if tensor.dtype not in TYPES:
                raise Untraceable(f"keeps {name} in {tensor.dtype}", "Use float64, int64 or bool", line="")
            buffer = Buffer(name, tuple(tensor.shape), tensor.dtype, limits.get(name), name in ("state", "states"))
            buffers[buffer] = tensor
        tracer = Tracer(buffers, self._foreign)
        python_state = PythonState(copy.places.values())
        python_state.add(copy.reader.learner)
        with python_state.unchanged(), tracer.recording():
            copy.call(function, ports)
        for (_, name), table in python_state.globals.items():
            self._watched.add_global(table, name)
        return tracer

    def _compare(self, function: Function, shapes: Shapes, program: Program, rounds: int) -> None:
        """Take the module and the program through the same made-up rounds. The program gets the last replica."""
        state = self._traced.state()
        for name, tensor in self._compared.state().items():
            state[name].detach().copy_(tensor[-1:])
        examples = Examples(self._game, self._compared.replicas)
        stages = shapes["states"][0][0] if "length" in shapes else 1
        for turn in range(rounds):
            length = max(1, stages - turn * stages // 8)
            ports = examples.ports(shapes, length)
            own = {name: tensor[-1:].clone() for name, tensor in ports.items()}
            failed = program.bind({name: tensor.detach().numpy() for name, tensor in (own | state).items()})()
            # The module gets the episode without the repeats that fill it up.
            cut = {name: ports[name][:, :length] for name in STAGE_PORTS} if "length" in shapes else {}
            self._compared.call(function, ports | cut)
            _require_agreement(own, ports, failed)
        _require_agreement(state, self._compared.state())


def _require_agreement(compiled: Ports, eager: Ports, failed: bool = False) -> None:
    for name, tensor in compiled.items():
        ours, theirs = (each.detach()[-1].numpy().ravel() for each in (tensor, eager[name]))
        for first in range(0, len(ours), _COMPARED_AT_ONCE):
            part = slice(first, first + _COMPARED_AT_ONCE)
            if failed or not np.allclose(ours[part], theirs[part], _AGREEMENT, _AGREEMENT, equal_nan=True):
                raise Untraceable(
                    f"gave other numbers in {name} when it was compiled and tried",
                    "Check that it computes in float64, keeps its replicas apart, does not turn on rounding errors, "
                    "and learns nothing from the stages that only fill up an episode",
                    line="",
                )
