"""What is changed between two runs takes effect on the compiled engine too."""

import types

import numpy as np
import pytest
import torch

from tests.engines.compiled.tracing.comparing import STEPS, Weights, assert_same, trainer_for

SOURCE = """
RATE = 1.0

def make():
    hidden = 1.0

    def set_hidden(value):
        nonlocal hidden
        hidden = value

    class Mine(Weights):
        shared = 1.0
        change_closure = staticmethod(set_hidden)

        @property
        def from_closure(self):
            return hidden

        def prepare(self, setting):
            self.options = {"rates": [1.0]}
            self.array = np.ones(1)
            self.constant = torch.ones(1, dtype=torch.float64)
            self.sized = (setting.replicas, 1.0)

        def gains(self, turn, default=1.0):
            own = self.options["rates"][0] * self.array[0] * self.constant * self.sized[1] * self.training
            return turn.gains * own * RATE * self.shared * self.from_closure * default * settings.inner.rate

    return Mine()
"""
CHANGES = {
    "global": "RATE = 3.0",
    "closure": "actor.change_closure(3.0)",
    "class": "type(actor).shared = 3.0",
    "method": "type(actor).gains = lambda self, turn: -turn.gains",
    "default": "type(actor).gains.__defaults__ = (3.0,)",
    "submodule": "settings.inner.rate = 3.0",
    "nested": "actor.options['rates'][0] = 3.0",
    "array": "actor.array[0] = 3.0",
    "constant": "actor.constant.data *= 3",
    "tuple": "actor.sized = (3, 3.0)",
    "mode": "actor.eval()",
    "buffer": "actor.memory.zero_()",
    "new buffer": "actor.memory = torch.zeros_like(actor.memory)",
    "hook": "critic.register_forward_hook(lambda module, given, gains: -gains)",
}
QUICK = ("global", "closure", "submodule", "constant", "tuple", "hook")


def changed_run(change, engine):
    settings = types.ModuleType("settings")
    settings.inner = types.ModuleType("settings.inner")
    settings.inner.rate = 1.0
    names = {"Weights": Weights, "np": np, "torch": torch, "settings": settings}
    exec(SOURCE, names)
    trainer = trainer_for(names["make"](), engine)
    trainer.run(10)
    names |= {"actor": trainer.actor, "critic": trainer.critic}
    exec(change, names)
    return trainer.run(STEPS // 2)


@pytest.mark.parametrize(
    "name", [name if name in QUICK else pytest.param(name, marks=pytest.mark.slow) for name in CHANGES]
)
def test_a_change_between_two_runs_takes_effect(name):
    assert_same(changed_run(CHANGES[name], "fused"), changed_run(CHANGES[name], "torch"))
