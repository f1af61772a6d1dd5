import numba
import numpy as np
import torch
from hypothesis import given
from hypothesis import strategies as st
from marl_torch.fused import lanes, numerics
from marl_torch.fused.tables import first_above
from numpy.testing import assert_allclose
from scipy import stats

from marl_torch.engines.streams import replica_keys, uniforms


@numba.njit
def exponentials(numbers):
    found = np.empty_like(numbers)
    for lane in range(0, len(numbers), lanes.LANES):
        lanes.store(found, (lane,), numerics.exp_negative(lanes.load(numbers, (lane,))))
    return found


@numba.njit
def powers(tables, clocks):
    return np.array([numerics.power(tables, 0, clock) for clock in clocks])


@numba.njit
def search(cumulative, chance):
    return first_above(cumulative, 0, len(cumulative), chance)


def test_the_exponential_matches_numpys_to_a_few_ulps():
    numbers = -np.r_[np.linspace(0, 99.9, 80_000), np.geomspace(1e-300, 1, 800)]
    assert_allclose(exponentials(numbers), np.exp(numbers), rtol=7e-16)
    extremes = np.array([0, -100.1, -700, -1e300, -np.inf, -0.0, -1e-320, -101])
    assert exponentials(extremes).tolist() == [1, 0, 0, 0, 0, 1, 1, 0]


@given(st.floats(0, 1))
def test_a_clocks_power_matches_numpys_up_to_1e15_steps(decay):
    clocks = np.r_[np.arange(1.0, 5000), np.floor(np.geomspace(5000, 1e15, 5000))]
    assert_allclose(powers(numerics.power_tables([decay]), clocks), clocks**-decay, rtol=3e-15)


@given(st.integers(0, 300), st.integers(0, 1000))
def test_the_search_of_running_chances_matches_searchsorted(size, seed):
    rng = np.random.default_rng(seed)
    cumulative = np.sort(rng.random(size).round(2))
    for chance in np.r_[cumulative, rng.random(30), 0]:
        assert search(cumulative, chance) == np.searchsorted(cumulative, chance, side="right")


def test_the_stream_is_splitmix64():
    # Vigna's splitmix64.c gives these first outputs from the seed 1234567.
    known = [6457827717110365317, 3203168211198807973, 9817491932198370423]
    drawn = uniforms(torch.tensor([1234567]), torch.tensor([[1, 2, 3]]))
    assert drawn[0].tolist() == [(bits >> 11) * 2.0**-53 for bits in known]


def test_replicas_draw_uniform_and_uncorrelated_numbers():
    drawn = uniforms(torch.tensor(replica_keys(0, 4)), torch.arange(50_000).repeat(4, 1)).numpy()
    assert stats.kstest(drawn.ravel(), "uniform").pvalue > 1e-3
    correlations = np.corrcoef(np.r_[drawn[:, 1:], drawn[:, :-1]])
    assert np.abs(correlations - np.eye(8)).max() < 4.5 / np.sqrt(50_000)
