import random
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from marl_torch import InputError
from marl_torch.games import load_game
from tests.games.game_cases import mutated

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

PAYOFFS = [[[3, 4], [0, 5], [-1, 2.5]], [[6, 0], [1, 2], [7, -8]]]
ACTIONS = (("up", "down"), ("left", "middle", "right"))
GRID = """\
,left,middle,right
up,"3, 4","0, 5","-1, 2.5"
down,"6, 0","1, 2","7, -8"
"""


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "grid.csv").write_bytes(text.encode() if isinstance(text, str) else text)
        return load_game(tmp_path / "grid.csv", **options)

    return read


def typed(cell, delimiter=",", margin=ACTIONS[0]):
    rows = [[name, *(cell.format(*pair) for pair in row)] for name, row in zip(margin, PAYOFFS, strict=True)]
    return "".join(delimiter.join(row) + "\n" for row in [["", *ACTIONS[1]], *rows])


def assert_is_the_game(game, actions=ACTIONS):
    assert (game.payoffs[0].tolist(), game.names.actions, game.ends) == (PAYOFFS, actions, False)


FORMS = {
    "plain": GRID,
    "no space": typed('"{},{}"'),
    "brackets without quotes": typed("({}, {})"),
    "square brackets": typed('"[{}, {}]"'),
    "semicolons within": typed("{};{}"),
    "semicolons between": typed("{},{}", ";"),
    "semicolons for both": typed("({};{})", ";"),
    "decimal commas": typed('"{}; {}"', ";").replace(".", ","),
    "decimal commas beside a comma": typed("{}, {}", ";").replace(".", ","),
    "tabs": typed("{}, {}", "\t"),
    "bars": typed("{} | {}"),
    "markdown": typed("{}, {}", " | ").replace("\n", "\n--- | ---- | :-: | -----\n", 1),
    "stars on best responses": typed('"{}*, {}"'),
    "fractions and typeset signs": GRID.replace("2.5", "5/2").replace("-", "−"),
    "utf-16": GRID.replace("\n", "\r\n").encode("utf-16"),
    "title and notes": f"Entry, second draft\n\n{GRID}\n# Row first, 1, 2\n",
    "blank rows and columns": "".join(f",,{line},,\n,,,\n" for line in GRID.splitlines()),
    "a word in the corner": "strategy" + GRID,
    "no cell for the corner": GRID[1:],
    "row numbers": "".join(f"{number},{line}\n" for number, line in zip(["", 0, 1], GRID.splitlines(), strict=True)),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_grid_as_people_type_it_is_a_repeated_bimatrix_game(read, form):
    game = read(FORMS[form])
    assert_is_the_game(game)
    assert (game.names.players, game.discount) == (("row", "column"), 0.9)


def test_actions_without_names_are_numbered_and_numbers_can_be_names(read):
    assert_is_the_game(read('"3,4","0,5","-1,2.5"\n"6,0","1,2","7,-8"'), (("1", "2"), ("1", "2", "3")))
    priced = typed('"{}, {}"', margin=["10", "20"]).replace("left,middle,right", "1.5,2,2.5")
    assert_is_the_game(read(priced), (("10", "20"), ("1.5", "2", "2.5")))


@pytest.mark.parametrize("rows", [ACTIONS[0], ("(2,0)", "(1,1)")])
@pytest.mark.parametrize("columns", [ACTIONS[1], ("(2,0)", "(1,1)", "(0,2)")])
def test_names_that_look_like_payoffs_are_names_with_a_warning(read, rows, columns):
    text = typed("({},{})", margin=rows).replace(",".join(ACTIONS[1]), ",".join(columns))
    with warnings.catch_warnings(record=True, action="always") as said:
        assert_is_the_game(read(text), (rows, columns))
    assert len(said) == ((rows, columns) != ACTIONS)


def test_players_are_named_in_the_corner_or_beside_their_actions(read):
    assert read("Ann \\ Bob" + GRID).names.players == ("Ann", "Bob")
    beside = read(",,Bob\n," + GRID.replace("up", "Ann,up").replace("down", ",down"))
    assert_is_the_game(beside)
    assert beside.names.players == ("Ann", "Bob")


@pytest.mark.parametrize("text", [GRID + "delta,0.5", "Discount:,50%\n" + GRID, GRID + 'delta,"0,5"'])
def test_a_row_may_give_the_discount(read, text):
    assert_is_the_game(read(text))
    assert (read(text).discount, read(text, discount=0).discount) == (0.5, 0)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (GRID + "sideways\n", '"sideways" in row 4 was left unread'),
        ("discount = 0.5\n" + GRID, '"discount = 0.5" in row 1 was left unread'),
        (";l;r\nu;1,5;2,5\nd;0,5;3,5\n", "1,5 was read as two payoffs"),
        (',l,r\nu,"1,500","2,500"\n', "1,500 was read as two payoffs"),
    ],
)
def test_what_may_mean_something_else_is_pointed_out(read, text, message):
    with pytest.warns(UserWarning, match=message):
        read(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (GRID.replace('"1, 2"', ""), "row 3: Column 3 is empty"),
        (GRID.replace('"1, 2"', '"1, 2, 3"'), "row 3: Column 3 is '1, 2, 3'"),
        (GRID.replace('"1, 2"', '"1, -inf"'), "row 3: .* legal"),
        (GRID.replace("right", "right,far"), "row 2: Column 5 is empty"),
        (GRID.replace("middle", ""), "action number 2 has no name"),
        (GRID.replace("down", "up"), 'repeats the name "up"'),
        (GRID + "delta,0.9,0.8", "share one"),
        (GRID + "\n" + GRID, "row 5: Column 2 is 'left'"),
        (GRID.replace('"', ""), "double quotes around each cell"),
        (",l,r\nu,1,2\nd,3,4\n", "both payoffs in each cell"),
        ("stat;a_p;u_p;to_state\ns;x;0,5;s\ns;y;1,5;s\n", "no header"),
    ],
)
def test_a_wrong_grid_is_refused_by_its_place(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize("slip", [float, "3 and {}".format])
@settings(max_examples=60, derandomize=True)
@given(spoiled=st.sets(st.integers(0, 8), min_size=1) | st.sampled_from([{0, 1, 2}, {6, 7, 8}, {0, 3, 6}, {2, 5, 8}]))
def test_slips_never_silently_leave_a_smaller_game(slip, spoiled):
    cells = [slip(at) if at in spoiled else f"3, {at}" for at in range(9)]
    with pytest.raises((InputError, UserWarning)):
        load_game(pd.DataFrame(np.array(cells, object).reshape(3, 3), list("abc"), list("xyz")))


def test_a_workbook_with_merged_names_of_players_is_read(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("entry")
    for row in [["A title"], [], [None, None, "Bob"], [None, None, *ACTIONS[1]]]:
        sheet.append(row)
    for name, row in zip(ACTIONS[0], PAYOFFS, strict=True):
        sheet.append(["Ann", name, *("{},{}".format(*pair) for pair in row)])
    sheet.merge_cells("C3:E3")
    sheet.merge_cells("A5:A6")
    book.save(tmp_path / "grid.xlsx")
    game = load_game(tmp_path / "grid.xlsx")
    assert_is_the_game(game)
    assert game.names.players == ("Ann", "Bob")


@pytest.mark.parametrize("cell", [tuple, list, np.array, lambda pair: tuple(np.array(pair)), "{0[0]}, {0[1]}".format])
def test_a_data_frame_of_pairs_is_a_grid(cell):
    cells = [list(map(cell, row)) for row in PAYOFFS]
    assert_is_the_game(load_game(pd.DataFrame(cells, *map(list, ACTIONS))))
    assert_is_the_game(load_game(pd.DataFrame(cells)), (("1", "2"), ("1", "2", "3")))


@pytest.mark.parametrize("rounds", [1000, pytest.param(40_000, marks=pytest.mark.slow)])
def test_fuzzing_gives_only_games_or_clear_errors(read, rounds):
    warnings.simplefilter("ignore")
    rng, read_well = random.Random(rounds), 0
    pieces = [bytes([byte]) for byte in b',;|"()[]/\\.-#*e01 \t\n\0'] + [b"delta,", b"9" * 5000, b'"1,2"']
    samples = [form.encode() for form in FORMS.values() if isinstance(form, str)]
    for _ in range(rounds):
        try:
            read_well += read(mutated(rng.choice(samples), rng, pieces)).num_states
        except InputError:
            continue
    assert rounds / 20 < read_well < rounds * 0.9
