import csv

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from marl_torch import InputError, games
from marl_torch.games import TabularGame, load_game, save_game
from tests.games.game_cases import assert_identical, by_name, rough_game, shared

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
EXTENSIONS = ["csv", "tsv", "xlsx"]
TRICKY = [
    "delta",
    "state",
    "NA",
    "01",
    "1.0",
    "1",
    "=1+1",
    "'=x",
    "-",
    "#N/A",
    "a: 1",
    "a",
    "A",
    "{a}",
    "_x0041_",
    "(none)",
]
NAMES = st.sampled_from(TRICKY) | st.text("ab1 ,;:\"'={}#|\t\né_", min_size=1, max_size=5).filter(
    lambda s: s == s.strip()
)


def read_back(game, path):
    save_game(game, path)
    return load_game(path)


@pytest.mark.parametrize("extension", EXTENSIONS)
@pytest.mark.parametrize(
    "game",
    [
        games.investment(),
        games.nosde(),
        games.big_match(),
        games.soccer(2, 2),
        games.random_game(20, 2, [1, 2]),
        games.matrix([[1 / 3]]),
        TabularGame([[[1.0]]], [[[1 - 1e-8]]], 0.999, termination=[[1e-8]]),
        *map(rough_game, range(3)),
    ],
)
def test_a_written_table_reads_back_bit_for_bit(tmp_path, game, extension):
    assert_identical(read_back(game, tmp_path / f"game.{extension}"), game)


@pytest.mark.parametrize("extension", EXTENSIONS)
@pytest.mark.parametrize("name", ["entry", "investment", "nosde"])
def test_the_sample_tables_survive_being_written(tmp_path, name, extension):
    game = load_game(shared(f"tables/{name}.csv"))
    assert_identical(read_back(game, tmp_path / f"game.{extension}"), game)


@pytest.mark.parametrize("extension", EXTENSIONS)
@settings(max_examples=60)
@given(names=st.lists(NAMES, min_size=4, max_size=4, unique=True), ends=st.booleans())
def test_any_names_read_back(tmp_path, extension, names, ends):
    labels = {"state_names": names, "player_names": names[1:], "action_names": [names[:2], names[:3], names[2:]]}
    endless = {} if ends else {"transitions": np.full((4, 2, 3, 2, 4), 0.25), "termination": None}
    game = rough_game(0, **labels, **endless)
    assert_identical(read_back(game, tmp_path / f"game.{extension}"), game)


def test_a_name_like_a_formula_stays_text(tmp_path):
    game = rough_game(0, state_names=["=1+1", "@SUM(A1)", "+cmd", "-x"])
    save_game(game, tmp_path / "game.xlsx")
    cells = [cell for row in openpyxl.load_workbook(tmp_path / "game.xlsx").active for cell in row]
    assert {cell.data_type for cell in cells} == {"s", "n"}
    assert "=1+1" in [cell.value for cell in cells]
    save_game(game, tmp_path / "game.csv")
    rows = list(csv.DictReader((tmp_path / "game.csv").read_text().splitlines()))
    assert not any(row[column].startswith(tuple("=@+-")) for row in rows for column in ("state", "to_state"))


def test_a_table_that_renumbers_actions_says_so(tmp_path):
    game = TabularGame(np.ones((2, 2, 1)), np.full((2, 2, 2), 0.5), 0.9, legal=[[[0, 1]], [[1, 1]]])
    with pytest.warns(UserWarning, match="other numbers"):
        assert by_name(read_back(game, tmp_path / "game.csv")) == by_name(game)


@pytest.mark.parametrize(
    ("game", "name", "message"),
    [
        (games.matrix([[1]], player_names=[" p"]), "game.csv", "would not read back"),
        (games.matrix([[1]], player_names=["p" * 40_000]), "game.xlsx", "32,767 characters"),
        (games.investment(), "game.nfg", "The formats are"),
        (games.investment(), "absent/game.csv", "does not exist"),
        (games.common_pool(), "game.csv", r"game\.table\(\)"),
    ],
)
def test_what_cannot_be_written_is_refused_and_leaves_no_file(tmp_path, game, name, message):
    with pytest.raises(InputError, match=message):
        save_game(game, tmp_path / name)
    assert not list(tmp_path.iterdir())
