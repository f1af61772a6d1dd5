"""A program and commands that were written against the release give the numbers that they gave there."""

import numpy as np
import pytest

from tests.released import commands, program
from tests.released.frozen import RELEASE, assert_as_released, differences, read


@pytest.mark.parametrize("part", program.PARTS)
def test_a_users_program_gives_the_released_numbers(part):
    assert_as_released(program.numbers(part), read(RELEASE / f"program/{part}.json"))


def test_a_users_parts_still_keep_the_contracts():
    program.check_own_parts()


def test_the_default_train_gives_the_released_numbers(tmp_path):
    assert_as_released(commands.default_train(tmp_path), read(RELEASE / "commands/train.json"))


@pytest.mark.parametrize("name", commands.KEPT_SOLVERS)
def test_a_kept_solver_config_finds_its_private_target(name, tmp_path):
    assert_as_released(commands.kept_solver(name, tmp_path), read(RELEASE / f"commands/{name}.json"))


def test_a_kept_experiment_finds_its_private_callbacks(tmp_path):
    assert_as_released(commands.kept_experiment(tmp_path), read(RELEASE / "commands/kept_slopes.json"))


@pytest.mark.parametrize(
    ("found", "accepted"),
    [
        ({"gap": [0.5 + 1e-9, np.nan], "visits": [3]}, True),
        ({"gap": [0.5, 0.1], "visits": [3], "new": [1.0]}, True),
        ({"gap": [0.5 + 1e-6, np.nan], "visits": [3]}, False),
        ({"gap": [np.nan, np.nan], "visits": [3]}, False),
        ({"gap": [0.5], "visits": [3]}, False),
        ({"gap": [0.5, np.nan], "visits": [4]}, False),
        ({"visits": [3]}, False),
    ],
)
def test_the_comparison_allows_only_rounding_and_more_numbers(found, accepted):
    assert (not differences(found, {"gap": [0.5, np.nan], "visits": [3]})) == accepted
