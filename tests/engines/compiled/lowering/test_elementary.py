import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal

from marl_torch._schedules import decayed
from tests.engines.compiled.lowering.compiling import compiled

EDGES = [0.0, -0.0, 1.0, -1.0, 1e-320, 1e300, -1e300, 709.7, 709.8, -745.0, -746.0, np.inf, -np.inf, np.nan]
CLOCKS = np.r_[np.arange(1.0, 5000), np.floor(np.geomspace(5000, 1e15, 5000))]


def applied(function, numbers):
    given = torch.tensor(numbers, dtype=torch.float64)
    run = compiled(lambda x, out: out.copy_(function(x)), {"x": torch.ones_like(given), "out": torch.ones_like(given)})
    found = torch.empty_like(given)
    assert not run({"x": given, "out": found})
    return found.numpy()


def test_the_exponential_matches_numpys_to_a_few_ulps():
    small = np.geomspace(1e-300, 1, 800)
    numbers = np.r_[np.linspace(-708, 709, 80_001), small, -small]
    assert_allclose(applied(torch.exp, numbers), np.exp(numbers), rtol=7e-16)


def test_the_logarithm_matches_numpys_to_a_few_ulps():
    near = np.geomspace(1e-16, 0.9, 4000)
    numbers = np.r_[np.geomspace(1e-307, 1e307, 80_001), 1 + near, 1 - near]
    assert_allclose(applied(torch.log, numbers), np.log(numbers), rtol=7e-16)


@pytest.mark.parametrize("function", [torch.exp, torch.log, lambda x: x**-0.7, lambda x: decayed(x, 0.7)])
def test_zeros_infinities_and_nan_come_out_as_in_torch(function):
    expected = function(torch.tensor(EDGES, dtype=torch.float64))
    assert_allclose(applied(function, EDGES), expected, rtol=1e-12, atol=1e-320)


@pytest.mark.parametrize("decay", [0.0, 1 / 3, 0.55, 0.999, 1.0])
def test_a_clocks_power_matches_numpys_up_to_1e15_steps(decay):
    assert_allclose(applied(lambda clock: decayed(clock, decay), CLOCKS), CLOCKS**-decay, rtol=3e-15)


@pytest.mark.parametrize("function", [torch.exp, torch.log])
def test_a_number_gets_the_same_bits_in_any_lane(function):
    numbers = np.linspace(0.1, 9, 7)
    assert_array_equal(applied(function, numbers), [applied(function, [number])[0] for number in numbers])
