"""Compiling a function of named tensors, without a learner or a game."""

from marl_torch.engines.compiled.lowering.graph import Buffer
from marl_torch.engines.compiled.lowering.machine import Program
from marl_torch.engines.compiled.tracing.tracer import Tracer


def traced(function, examples, kind=Tracer):
    tracer = kind({Buffer(name, tuple(each.shape), each.dtype): each for name, each in examples.items()})
    with tracer.recording():
        function(**examples)
    return tracer


def compiled(function, examples, kind=Tracer):
    """Trace `function(**examples)`. The result changes other tensors of those shapes, and says whether it failed."""
    program = Program(traced(function, examples, kind).graph)
    return lambda tensors: program.bind({name: tensor.numpy() for name, tensor in tensors.items()})()
