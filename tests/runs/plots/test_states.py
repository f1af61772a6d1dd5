import enum
from collections import namedtuple
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from marl_torch.runs.plots.states import arrange

Stocks = namedtuple("Stocks", ["north", "south"])
Demand = enum.Enum("Demand", ["low", "high"])


@dataclass(frozen=True)
class Hidden:
    north: int
    south: int

    def __str__(self):
        return "the same for all"


FORMS = {
    "tuple": lambda a, b: (a, b),
    "named tuple": Stocks,
    "dataclass": Hidden,
    "nested": lambda a, b: ((a, 7), b),
    "name of a tuple": lambda a, b: str((a, b)),
    "name of NumPy's numbers": lambda a, b: str((np.int64(a), np.int64(b))),
    "name of a named tuple": lambda a, b: str(Stocks(a, b)),
    "spaces": "{} {}".format,
    "prices": "{}/{}".format,
}


def labels(side):
    return [side.ticks[place] for place in side.places]


@pytest.mark.parametrize("form", FORMS)
@given(st.permutations([(a, b) for a in (-2, 9, 10) for b in (-1, 0, 11, 100)]), st.integers(0, 2))
def test_each_state_stands_at_its_own_numbers_in_a_grid_with_holes(form, pairs, holes):
    pairs = pairs[holes:]
    found = arrange(["start", *(FORMS[form](*pair) for pair in pairs)])
    assert (found.apart.tolist(), found.regular.tolist()) == ([0], list(range(1, len(pairs) + 1)))
    assert [(int(a), int(b)) for a, b in zip(*map(labels, found.sides), strict=True)] == pairs
    assert [list(side.ticks.values()) for side in found.sides] == [["-2", "9", "10"], ["-1", "0", "11", "100"]]
    assert ([side.name for side in found.sides] == ["north", "south"]) == ("named" in form or form == "dataclass")


@pytest.mark.parametrize(
    ("states", "name", "places"),
    [
        (["10", "-2", "1e-05"], "state", [10, -2, 1e-5]),
        (["stock 3", "stock 1", "stock 2.5"], "stock", [3, 1, 2.5]),
        (["day-3", "day-1", "day-2"], "state", [3, 1, 2]),
        ([Fraction(1, 2), Fraction(1, 4), 1], "state", [0.5, 0.25, 1]),
    ],
)
def test_numbers_make_a_line(states, name, places):
    (side,) = arrange(states).sides
    assert (side.name, side.places.tolist()) == (name, places)


def test_a_third_part_makes_blocks_in_which_no_two_states_meet():
    across, up = arrange([(demand, a, b) for demand in Demand for a in range(3) for b in range(4)]).sides
    assert list(across.ticks.values()) == ["low", "high"]
    assert len(set(zip(across.places, up.places, strict=True))) == 24
    assert sorted(set(across.places)) == [0, 1, 2, 4, 5, 6]


@pytest.mark.parametrize(
    "states",
    [["poor", "rich", "broke"], ["0", "1"], ["1", "1.0", "2"], [(n, n * n) for n in range(30)], [True, False, None]],
)
def test_other_states_have_no_arrangement(states):
    assert arrange(states) is None
