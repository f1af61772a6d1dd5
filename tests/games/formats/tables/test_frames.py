import random
import warnings

import numpy as np
import pandas as pd
import pytest

from marl_torch import InputError
from marl_torch.games import load_game
from tests.games.game_cases import assert_identical, by_name, mutated

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

FRAME = pd.DataFrame(
    [
        ["delta", "", "", 0.9, 0.9, np.nan],
        ["0", "wait", "", 0.1, -2, "0: 0.3, 1: 0.7"],
        ["0", "enter", "", 1.125, 3, "1"],
        ["1", "wait", "fight", 4, 0, np.nan],
        ["1", "wait", "share", 6, 7, "0"],
    ],
    columns=["state", "a_new", "a_old", "u_new", "u_old", "to_state"],
)


@pytest.fixture
def expected(tmp_path):
    FRAME.to_csv(tmp_path / "game.csv", index=False)
    return load_game(tmp_path / "game.csv")


FORMS = {
    "plain": FRAME,
    "nullable types": FRAME.convert_dtypes(),
    "categories": FRAME.astype("category"),
    "None for blanks": FRAME.astype(object).replace({"": None, np.nan: None}),
    "single precision": FRAME.astype({"u_new": "float32", "u_old": "float32"}),
    "all text": FRAME.fillna("").astype(str),
    "numbers as states": FRAME.assign(state=["delta", 0, 0, 1, 1.0], to_state=[None, "0: 0.3, 1: 0.7", 1.0, None, 0]),
    "dicts": FRAME.assign(to_state=[None, {0: np.float64(0.3), "1": 0.7}, {1: 1}, {}, "0"]),
    "shuffled": FRAME.iloc[[3, 1, 0, 4, 2]],
    "states as the index": FRAME.set_index(["state", "a_new"]),
    "the index twice": FRAME.set_index("state", drop=False),
    "a saved index": FRAME.reset_index(),
    "the header as a row": pd.DataFrame([list(FRAME), *FRAME.to_numpy().tolist()]),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_data_frame_reads_like_its_csv_file_and_stays_as_it_was(expected, form):
    before = FORMS[form].copy()
    assert by_name(load_game(FORMS[form])) == by_name(expected)
    assert FORMS[form].equals(before)


@pytest.mark.parametrize("version", [114, 117, 118, 119])
@pytest.mark.parametrize("types", [{}, {"u_new": "float32", "u_old": "float32"}, {"state": "category"}])
def test_a_stata_file_reads_like_its_csv_file(tmp_path, expected, version, types):
    FRAME.fillna("").astype(types).to_stata(tmp_path / "game.dta", version=version)
    assert_identical(load_game(tmp_path / "game.dta"), expected)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (FRAME.replace(-2, np.nan), r"DataFrame \(rows counted from 1\), row 2: u_old is empty"),
        (FRAME.replace(-2, -np.inf), "row 2: u_old .* legal"),
        (FRAME.drop(columns="to_state"), r"1\): The header has no column for the next state"),
        (FRAME.rename(columns={"u_old": "u_new"}), "two columns"),
        (pd.DataFrame(), "no header"),
        (FRAME.to_numpy(), "not numpy.ndarray"),
    ],
)
def test_a_wrong_frame_is_refused(given, message):
    with pytest.raises(InputError, match=message):
        load_game(given)


@pytest.mark.parametrize("version", [114, 118])
@pytest.mark.parametrize("rounds", [100, pytest.param(3000, marks=pytest.mark.slow)])
def test_a_damaged_stata_file_gives_a_game_or_a_clear_error(tmp_path, version, rounds):
    warnings.simplefilter("ignore")
    path, rng, refused = tmp_path / "game.dta", random.Random(rounds), 0
    FRAME.fillna("").astype({"state": "category"}).to_stata(path, version=version, time_stamp=pd.Timestamp(0))
    whole = path.read_bytes()
    for _ in range(rounds):
        path.write_bytes(mutated(whole, rng, [b"\0", b"\xff", b"\x7f\xff"]))
        try:
            load_game(path)
        except InputError:
            refused += 1
    assert refused > rounds / 4
