"""Checking that a run goes on from its saved state as if it had never stopped."""

import io

import numpy as np
import torch


def reloaded(trainer):
    stream = io.BytesIO()
    torch.save(trainer.state_dict(), stream)
    return torch.load(io.BytesIO(stream.getvalue()), weights_only=True)


def assert_resumes_bit_for_bit(build, stop, horizon):
    whole, first, second = build(), build(), build()
    expected = whole.run(horizon)
    first.run(stop)
    second.load_state_dict(reloaded(first))
    np.testing.assert_equal(dict(second.run(horizon).history.metrics), dict(expected.history.metrics))
    state = second.state_dict()
    assert all(part.equal(state[name]) for name, part in whole.state_dict().items() if isinstance(part, torch.Tensor))
