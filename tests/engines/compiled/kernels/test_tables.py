import numba
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from marl_torch.engines.compiled.kernels.tables import first_above


@numba.njit
def search(cumulative, chance):
    return first_above(cumulative, 0, len(cumulative), chance)


@given(st.integers(0, 300), st.integers(0, 1000))
def test_the_search_of_running_chances_matches_searchsorted(size, seed):
    rng = np.random.default_rng(seed)
    cumulative = np.sort(rng.random(size).round(2))
    for chance in np.r_[cumulative, rng.random(30), 0]:
        assert search(cumulative, chance) == np.searchsorted(cumulative, chance, side="right")
