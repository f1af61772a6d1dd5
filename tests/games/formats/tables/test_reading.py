import csv
import datetime
import io
import random
import warnings

import numpy as np
import openpyxl
import pytest
import torch

from marl_torch import InputError, _memory, metrics
from marl_torch.games import investment, load_game
from tests.games.game_cases import ROOT, assert_identical, by_name, mutated, row_of, shared

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

LISTED = """\
state,a_north,a_süd,u_north,u_süd,to_state
NA,01,x,1234.5,-2,"NA: 0.25, café: 0.75"
NA,1,x,0.5,3,café
café,01,x,4,-0.125,
café,01,y,6,7,NA
delta,,,0.9,0.9,
"""
PHI = """\
state,a_p,u_p,phi_a,phi_b,phi_c
a,go,1,0.5,0.25,0.25
b,go,2,0,1,0
c,go,3,1,0,0
delta,,0.9,,,
"""
CELLS = list(csv.reader(io.StringIO(LISTED)))


@pytest.fixture
def read(tmp_path):
    def read(text, name="game.csv", **options):
        (tmp_path / name).write_bytes(text.encode() if isinstance(text, str) else text)
        return load_game(tmp_path / name, **options)

    return read


def joined(rows, delimiter=",", **options):
    stream = io.StringIO()
    csv.writer(stream, delimiter=delimiter, **options).writerows(rows)
    return stream.getvalue()


def workbook(rows, edit=lambda sheet: None):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Notes come first"])
    sheet = book.create_sheet("game")
    for row in rows:
        sheet.append(row)
    edit(sheet)
    book.save(stream)
    return stream.getvalue()


def test_labels_stay_text_and_are_numbered_as_they_first_appear(read):
    game = read(LISTED)
    assert (game.names.states, game.names.players) == (("NA", "café"), ("north", "süd"))
    assert game.names.actions == (("01", "1"), ("x", "y"))
    assert game.legal.tolist() == [[[True, True], [True, False]], [[True, False], [True, True]]]
    assert row_of(game, "NA", "01", "x") == ([1234.5, -2], {"NA": 0.25, "café": 0.75})
    assert (game.termination[1, 0].tolist(), game.discount, game.start.tolist()) == ([1, 0], 0.9, [0.5, 0.5])


def test_the_investment_table_is_the_built_in_game():
    assert by_name(load_game(shared("tables/investment.csv"))) == by_name(investment())


def test_the_entry_table_has_the_equilibrium_that_sgamesolver_finds():
    game = load_game(shared("tables/entry.csv"))
    monopoly, duopoly = [[0.163, 0.837, 0, 0], [0.875, 0.125, 0, 0]], [[0, 0, 0.802, 0.198], [0, 0, 0.291, 0.709]]
    profile = torch.tensor([monopoly, duopoly], dtype=torch.float64)
    np.testing.assert_allclose(metrics.values(game.induced_mdps(profile)), [[58.93, 0], [20.79, 10.61]], atol=0.05)
    assert metrics.mpe_gap(game, profile) < 0.005


def test_the_example_table_reads():
    assert row_of(load_game(ROOT / "examples/price_war.csv"), "boom", "low", "low") == ([3, 3], {"slump": 1})


SAVED_FORMS = {
    **{name: LISTED.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "windows lines": LISTED.replace("\n", "\r\n") + "\x1a",
    "old mac lines": LISTED.replace("\n", "\r"),
    "tabs": joined(CELLS, "\t"),
    "all quoted": joined(CELLS, quoting=csv.QUOTE_ALL),
    "decimal commas": "sep=;\n" + joined(CELLS, ";").replace(".", ","),
    "decimal commas and points for thousands": joined(CELLS, ";").replace(".", ",").replace("1234", "1.234"),
    "title and notes": 'The state of "play, 2\n\n' + LISTED + "# from the survey, roughly\n",
    "blank rows": LISTED.replace("\n", "\n\n,,,,,\n"),
    "spaces": joined([[f" {cell}\xa0" for cell in row] for row in CELLS]),
    "spaces after commas": LISTED.replace(",", ", "),
    "header case": LISTED.replace(
        "state,a_north,a_süd,u_north,u_süd,to_state", "State,A_north,a_süd,U_NORTH,U_Süd,To State"
    ),
    "reordered columns": joined([[row[at] for at in (5, 4, 2, 0, 3, 1)] for row in CELLS]),
    "reordered rows": joined([CELLS[0], *CELLS[:0:-1]]),
    "index column": joined([[number or "", *row] for number, row in enumerate(CELLS)]),
    "repeated header": joined([*CELLS[:3], CELLS[0], *CELLS[3:]]),
    "fractions": LISTED.replace("0.25", "1/4").replace("-0.125", "-1/8").replace("0.9", "9/10"),
    "percentages": LISTED.replace("0.75", "75%").replace("0.25", "25 %").replace("0.9", "90%"),
    "accounts": LISTED.replace("1234.5", '"$1,234.50"').replace("-2", "(2)").replace("-0", "−0"),
    "a dict": LISTED.replace("NA: 0.25, café: 0.75", "{'NA': 0.25, 'café': 0.75}"),
    "decomposed accent": LISTED.replace("é", "e\u0301", 2),
    "short delta row": LISTED.replace("delta,,,0.9,0.9,", "Delta,,,0.9"),
}


@pytest.mark.parametrize("form", SAVED_FORMS)
def test_a_table_as_people_save_it_reads_like_a_clean_one(read, form):
    assert by_name(read(SAVED_FORMS[form])) == by_name(read(LISTED))


def test_a_code_page_is_read_with_a_warning_or_as_told(read):
    with pytest.warns(UserWarning, match="game.encoding"):
        assert_identical(read(LISTED.encode("cp1252")), read(LISTED))
    with pytest.warns(UserWarning, match="game.encoding"):
        assert_identical(read(LISTED.encode().replace("é".encode(), b"\xe9", 1)), read(LISTED))
    assert read(PHI.replace("go", "да").encode("cp1251"), encoding="cp1251").names.actions == (("да",),)


def test_phi_columns_are_matched_by_name(read):
    rows = list(csv.reader(io.StringIO(PHI.replace("phi_b", "PHI_B").replace(",0,1,0", ",,1,"))))
    assert_identical(read(joined([row[::-1] for row in rows])), read(PHI))


@pytest.mark.parametrize("cell", ["0:0.25,1:0.75", "0:0,25,1:0,75", "0: 0,25; 1: 0,75;", "1:3/4,0:1/4"])
def test_numbered_states_and_decimal_commas_do_not_mix(read, cell):
    game = read(f'state,a_p,u_p,to_state\n0,x,0,"{cell}"\n1,x,0,"0:1,1:0"\n', discount=0.5)
    assert game.transitions[:, 0].tolist() == [[0.25, 0.75], [1, 0]]


def test_a_rounded_row_is_rescaled(read):
    assert read(PHI.replace("0.5,0.25,0.25", "0.333,0.333,0.333")).transitions[0, 0] == pytest.approx([1 / 3] * 3)
    for rounded in ("0.33,0.33,0.33", "0.666,0.333,0", "0.667,0.334,0"):
        with pytest.warns(UserWarning, match="row 2.* rescaled"):
            assert not read(PHI.replace("0.5,0.25,0.25", rounded)).ends


@pytest.mark.parametrize(
    ("row", "ending"), [("0.3,0.3,0.3", 0.1), ("0.999,0,0", 0.001), ("0.5,0.49,0", 0.01), (",,", 1)]
)
def test_a_row_that_falls_clearly_short_leaves_an_end_and_says_so(read, row, ending):
    with pytest.warns(UserWarning, match="row 2.* game ends"):
        assert read(PHI.replace("0.5,0.25,0.25", row)).termination[0, 0] == pytest.approx(ending)


def test_a_to_state_column_that_is_blank_throughout_is_pointed_out_unless_one_round_is_plainly_meant(read):
    text = "state,a_p,u_p,to_state\nonly,x,1,\nonly,y,2,\n"
    with pytest.warns(UserWarning, match="blank throughout.* ends after one round"):
        assert read(text, discount=0.9).termination.all()
    assert read(text, discount=0).discount == 0
    assert read(text.replace("to_state", "to_state,termination").replace(",\n", ",,1\n"), discount=0.9).ends


def test_unread_columns_and_cut_rows_are_pointed_out(read):
    with pytest.warns(UserWarning, match="left unread: a note"):
        read(LISTED.replace("to_state", "to_state,a note"))
    with pytest.warns(UserWarning, match="row 5, the last cells are missing"):
        read(LISTED.replace("6,7,NA", "6,7"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LISTED.replace("NA,1,x", "NA,1,y"), 'no row for state "NA" with a_north = "01" and a_süd = "y"'),
        (LISTED.replace("NA,1,x", "NA,01,x"), "row 3: It duplicates row 2"),
        ("Title\n\n" + LISTED.replace("3,café", "3,cafe"), 'row 5: The next state "cafe" is unknown.* mean "café"'),
        (LISTED.replace("0.5,3", ",3"), "row 3: u_north is empty"),
        (LISTED.replace("0.5,3", "nan,3"), 'row 3: u_north is "nan"'),
        (LISTED.replace("0.5,3", "1/0,3"), 'row 3: u_north is "1/0"'),
        (LISTED.replace("0.25", "0.35"), "row 2: The probabilities sum to 1.1"),
        (LISTED.replace("0.25", "-0.25"), "row 2: A probability is -0.25"),
        (LISTED.replace("café: ", "NA: "), 'row 2: to_state lists "NA" twice'),
        (LISTED.replace('"', ""), "row 2: .* beyond the last column"),
        (LISTED.replace('75"', "75"), "row 2: A double quote is opened"),
        (LISTED.replace("0.9,0.9", "0.9,0.8"), "row 6: .* outside the model"),
        (LISTED.replace("0.9", "90"), "row 6: The discount is 90"),
        (LISTED.replace("0.9", "1").replace("-0.125,", "-0.125,café"), "can loop for ever"),
        (LISTED.replace("0.5,3", "-Inf,3"), "row 3: u_north .* legal"),
        (LISTED.replace("delta,,,0.9,0.9,", ""), "no discount"),
        (LISTED.replace("NA,1,x", ",1,x"), "row 3: The state is empty"),
        (LISTED.replace("NA,1,x", "NA,,x"), "row 3: a_north is empty"),
        (LISTED + "Total,,,1245,7.875,\n", "row 7: .* totals"),
        (LISTED.replace("u_süd", "u_south"), "row 1: The a_ columns"),
        (LISTED.replace("u_süd", "u_north"), 'row 1: There are two columns named "u_north"'),
        (LISTED.replace("to_state", "next"), "no column for the next state"),
        (PHI.replace("phi_c", "to_state"), "both to_state and phi_"),
        (PHI.replace("phi_c", "phi_d"), "phi_d is for an unknown next state"),
        (PHI.replace("c,go", "d,go,0,1,0,0\nc,go"), "row 4: .* no column phi_d"),
        (PHI.replace("0.5,0.25,0.25", "50,25,25"), "row 2: .* % sign"),
        ("state;a_p;u_p;to_state\na;x;1.234;a\ndelta;;9/10;\n", "row 2: .* decimals or thousands"),
        ("state\ta_p\tu_p\tto_state\na\tx\t1,234\ta\ndelta\t\t9/10\t\n", "row 2: .* decimals or thousands"),
        (LISTED.splitlines()[0], "no rows"),
        ("", "no header"),
    ],
)
def test_a_wrong_table_is_refused_by_its_row(read, text, message):
    with pytest.raises(InputError, match=rf"game\.csv.*{message}"):
        read(text)


def test_a_given_discount_overrides_the_table(read):
    assert read(LISTED.replace("0.9,0.9", "0,0.8"), discount=0.5).discount == 0.5


def test_sizes_are_refused_before_memory_runs_out(read, monkeypatch):
    header = ",".join(["state", *(f"{kind}_{player}" for kind in "au" for player in range(8)), "to_state"])
    rows = [",".join([str(state)] * 18) for state in range(100)]
    with pytest.raises(InputError, match="of memory"):
        read("\n".join([header, *rows]), discount=0.9)
    monkeypatch.setattr(_memory, "available_bytes", lambda: 10**7)
    with pytest.raises(InputError, match="Reading it needs"):
        read(LISTED + "\n" * 10**6)


def test_a_workbook_with_numbers_a_title_and_merged_states_reads_like_the_text(read):
    def edit(sheet):
        sheet.merge_cells("B4:B5")
        sheet["C4"], sheet["C4"].number_format, sheet["C5"] = 1, "00", 1
        sheet["E4"], sheet["F4"] = 1234.5, -2
        sheet["XFD1048576"].number_format = "0%"

    rows = [[datetime.date(2020, 1, 1)], [], *([None, *row] for row in CELLS)]
    assert_identical(read(workbook(rows, edit), "game.xlsx"), read(LISTED))


@pytest.mark.parametrize("span", ["H1:H1048576", "A9:XFD1048576", "G1:XFD1048576"])
def test_a_huge_merged_range_creates_no_cells(read, monkeypatch, span):
    book = workbook(CELLS, lambda sheet: sheet.merged_cells.add(span))
    monkeypatch.setattr(openpyxl.cell.MergedCell, "__init__", lambda *_, **__: pytest.fail("A cell was created."))
    assert_identical(read(book, "game.xlsx"), read(LISTED))


def test_a_cell_merged_to_the_sheets_end_counts_in_the_rows_that_are_filled_and_hides_what_it_covers(read):
    rows = [CELLS[0], CELLS[-1], *CELLS[1:-2], ["hidden", *CELLS[-2][1:]]]
    assert_identical(
        read(workbook(rows, lambda sheet: sheet.merged_cells.add("A5:A1048576")), "game.xlsx"), read(LISTED)
    )


@pytest.mark.parametrize(
    ("place", "content", "message"),
    [("D3", datetime.date(2020, 1, 3), "row 3: D3 holds a date"), ("F3", "=A4", "row 3: .* F3 has no saved result")],
)
def test_cells_that_would_be_misread_are_refused(read, place, content, message):
    with pytest.raises(InputError, match=message):
        read(workbook(CELLS, lambda sheet: sheet.__setitem__(place, content)), "game.xlsx")


def test_one_of_several_games_in_a_workbook_must_be_chosen(read):
    book = workbook(CELLS, lambda sheet: sheet.parent.copy_worksheet(sheet).__setitem__("D2", 9))
    with pytest.raises(InputError, match=r"game\.sheet"):
        read(book, "game.xlsx")
    assert read(book, "game.xlsx", sheet="game Copy").payoffs[0, 0, 0, 0] == 9


@pytest.mark.parametrize("rounds", [1500, pytest.param(40_000, marks=pytest.mark.slow)])
def test_fuzzing_gives_only_games_or_clear_errors(read, rounds):
    warnings.simplefilter("ignore")
    rng, games, errors = random.Random(rounds), [], []
    pieces = [bytes([byte]) for byte in b",;:\"'{}%/.-#()e01 \t\r\n\0"]
    pieces += [b"delta", b"phi_", b",start", b",termination", b",feature_x", b"9" * 5000, b"1e400", "²٣".encode()]
    samples = [LISTED, PHI, SAVED_FORMS["decimal commas"], SAVED_FORMS["percentages"]]
    for _ in range(rounds):
        try:
            games.append(read(mutated(rng.choice(samples).encode(), rng, pieces)).num_states)
        except InputError as error:
            errors.append(str(error))
    assert min(len(games), len(errors)) > rounds / 20
    assert all("game.csv" in error for error in errors)
