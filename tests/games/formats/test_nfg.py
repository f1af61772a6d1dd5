import json
import random

import numpy as np
import pytest

from marl_torch import InputError
from marl_torch.games import load_game
from tests.games.game_cases import assert_identical, mutated, shared

PAYOFF_FORM = 'NFG 1 R "Tolls" { "Røw" "Column" } { 3 2 }\n\n1 -1 2 -2 3/4 -3\n.5 +4 5e-1 5. -6 1E2\n'
OUTCOME_FORM = r"""NFG 1 D "A {title}" { "" "" }
{ { "say \"up\"" "x" "x" } { "a, b" "" } }
"A comment
on two lines"
{ { "win" 1, -1 } { "" -1/2 2, } }
1 0 2
2 1 0
"""


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "game.nfg").write_bytes(text.encode() if isinstance(text, str) else text)
        return load_game(tmp_path / "game.nfg", **options)

    return read


def test_public_files_have_the_payoffs_that_gambit_reads():
    folder = shared("nfg")
    expected = json.loads((folder / "expected.json").read_text())
    assert expected.keys() == {path.name for path in folder.glob("*.nfg")}
    for name, payoffs in expected.items():
        np.testing.assert_array_equal(load_game(folder / name).payoffs[0], payoffs, name)


def test_the_first_players_strategy_changes_fastest(read):
    game = read(PAYOFF_FORM)
    assert game.payoffs[0].tolist() == [[[1, -1], [0.5, 4]], [[2, -2], [0.5, 5]], [[0.75, -3], [-6, 100]]]
    assert (game.names.players, game.names.actions) == (("Røw", "Column"), (("1", "2", "3"), ("1", "2")))
    assert (game.discount, read(PAYOFF_FORM, discount=0.5).discount) == (0.9, 0.5)


def test_outcomes_may_be_shared_or_null_and_labels_blank_or_repeated(read):
    game = read(OUTCOME_FORM)
    assert game.payoffs[0].tolist() == [[[1, -1], [-0.5, 2]], [[0, 0], [1, -1]], [[-0.5, 2], [0, 0]]]
    assert (game.names.players, game.names.actions) == (("1", "2"), (('say "up"', "x", "x #2"), ("a, b", "2")))


def test_either_list_of_strategies_goes_with_either_body(read):
    assert read('NFG 1 R""{"a"}{{"x" "y"}}"" 1 2').payoffs.flatten().tolist() == [1, 2]
    assert read('NFG 1 R "" {"a"} {2} {{"" 7}} 0 1').payoffs.flatten().tolist() == [0, 7]
    assert read('NFG 1 R "" {"a"} {2} { } 0 0').payoffs.flatten().tolist() == [0, 0]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_a_file_from_windows_reads_the_same(read, encoding):
    assert_identical(read(PAYOFF_FORM.replace("\n", "\r\n").encode(encoding)), read(PAYOFF_FORM))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PAYOFF_FORM.replace(" 1E2", ""), "line 4: There are too few payoffs.* 11 of 12"),
        (PAYOFF_FORM + "7", "line 5: There are too many payoffs"),
        (PAYOFF_FORM.replace("3/4", "3/0"), "line 3: Expected a payoff"),
        (PAYOFF_FORM.replace("3/4", "nan"), "line 3: Expected a payoff"),
        (PAYOFF_FORM.replace("3/4", "1e999"), "line 3: Expected a payoff"),
        (PAYOFF_FORM.replace("3/4", "0,75"), "too many payoffs"),
        (PAYOFF_FORM.replace("{ 3 2 }", "{ 3 0 }"), 'line 1: Expected how many strategies "Column" has'),
        (PAYOFF_FORM.replace("{ 3 2 }", "{ 3 2 1 }"), "strategies of 2 players"),
        (PAYOFF_FORM.replace("{ 3 2 }", "{ 999999999 999999999 }"), "of memory"),
        (PAYOFF_FORM.replace('"Column"', '"Column'), "never closed"),
        (PAYOFF_FORM.replace("NFG 1", "EFG 2"), "extensive-form"),
        (OUTCOME_FORM.replace("1, -1", "1"), "line 5: Outcome 1 has 1 payoffs"),
        (OUTCOME_FORM.replace("2 1 0", "2 3 0"), "line 7: Expected an outcome's number.* 0 to 2"),
        (OUTCOME_FORM.replace("2 1 0", "2 1"), "too few outcome numbers"),
        ("", "line 1: Expected NFG"),
    ],
)
def test_a_wrong_file_is_refused_by_its_line(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("rounds", [1000, pytest.param(30_000, marks=pytest.mark.slow)])
def test_fuzzing_gives_only_games_or_clear_errors(read, rounds):
    rng, games, errors = random.Random(rounds), [], []
    pieces = [*(bytes([byte]) for byte in b'{}",\\/.-e09 \n\0'), b"9" * 5000, b"1e400", "²".encode(), b"\xff\xfe"]
    for _ in range(rounds):
        try:
            games.append(read(mutated(rng.choice([PAYOFF_FORM, OUTCOME_FORM]).encode(), rng, pieces)).num_states)
        except InputError as error:
            errors.append(str(error))
    assert min(len(games), len(errors)) > rounds / 20
    assert all("game.nfg" in error for error in errors)


def test_a_payoff_of_minus_infinity_points_to_legal(tmp_path):
    (tmp_path / "game.nfg").write_text('NFG 1 R "" { "one" } { 2 }\n1 -inf')
    with pytest.raises(InputError, match=r"line 2: .* legal"):
        load_game(tmp_path / "game.nfg")
