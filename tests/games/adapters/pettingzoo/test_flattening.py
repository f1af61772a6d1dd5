import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

spaces = pytest.importorskip("gymnasium.spaces")

from marl_torch.games.adapters.pettingzoo.flattening import Flattening  # noqa: E402
from marl_torch.games.adapters.pettingzoo.spaces import Layout  # noqa: E402

SHAPES = st.sampled_from([(), (1,), (3,), (2, 2)])
STARTS = st.integers(-2, 2)
ARRAYS = st.one_of(
    st.builds(spaces.Discrete, st.integers(1, 4), start=STARTS),
    st.builds(lambda start: spaces.MultiDiscrete([[2, 3], [1, 4]], start=[[0, start], [start, 1]]), STARTS),
    st.builds(spaces.MultiBinary, st.sampled_from([2, (2, 3)])),
    st.builds(spaces.Box, st.just(0), st.just(9), SHAPES, st.sampled_from([np.uint8, np.int64, np.float32])),
    st.builds(spaces.Box, st.just(-np.inf), st.just(np.inf), SHAPES, st.sampled_from([np.float32, np.float64])),
)
SPACES = st.recursive(
    ARRAYS,
    lambda inner: (
        st.lists(inner, min_size=1, max_size=3).map(spaces.Tuple)
        | st.dictionaries(st.sampled_from("zab"), inner, min_size=1).map(spaces.Dict)
    ),
    max_leaves=4,
)


@settings(max_examples=60)
@given(st.lists(SPACES, min_size=1, max_size=3), st.integers(0, 99))
def test_each_row_is_gymnasiums_flattening_padded_with_zeros(agents_spaces, seed):
    for space in agents_spaces:
        space.seed(seed)
    values = [space.sample() for space in agents_spaces]
    length = max(map(spaces.flatdim, agents_spaces))
    found = Flattening([Layout(space, "It") for space in agents_spaces], length)(values, within_bounds=True)
    for row, space, value in zip(found, agents_spaces, values, strict=True):
        flat = spaces.flatten(space, value).tolist()
        assert row.tolist() == flat + [0] * (length - len(flat))


def test_an_entry_is_rounded_to_the_type_of_its_space():
    assert Flattening([Layout(spaces.Box(0, 1), "It")], 1)([[0.1]], within_bounds=True) == float(np.float32(0.1))


@pytest.mark.parametrize(
    ("value", "passes"), [((7.0, 1), True), ((np.inf, 1), False), ((np.nan, 1), False), ((0, 2), False)]
)
def test_only_a_finite_continuous_entry_may_pass_its_bounds(value, passes):
    flattening = Flattening([Layout(spaces.Tuple([spaces.Box(0, 1), spaces.Discrete(2)]), "It")], 3)
    assert flattening([value], within_bounds=True) is None
    assert (flattening([value], within_bounds=False) is not None) == passes
