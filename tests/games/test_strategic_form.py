import numpy as np
import pytest
import torch

from marl_torch import InputError, games

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def cells(*counts):
    return np.random.default_rng(0).normal(size=(*counts, len(counts)))


def read(payoffs, **options):
    return games.matrix(payoffs, **options).payoffs[0].tolist()


@pytest.mark.parametrize("counts", [(3, 3), (2, 3), (4, 3), (1, 5), (2, 3, 4)])
@pytest.mark.parametrize("holder", [tuple, list, np.array, np.ndarray.tolist, lambda own: (*torch.tensor(own),)])
def test_one_array_for_each_player_is_read_as_such(counts, holder):
    assert read(holder(np.moveaxis(cells(*counts), -1, 0))) == cells(*counts).tolist()


@pytest.mark.parametrize("rows", [2, 3])
@pytest.mark.parametrize("holder", [tuple, list, lambda pair: tuple(pair.tolist())])
def test_a_pair_that_also_fits_the_layout_of_cells_is_read_as_cells_with_a_warning(rows, holder):
    with pytest.warns(UserWarning, match=r"numpy\.stack\(\[A, B\], axis=-1\)"):
        assert read(holder(cells(2, rows))) == cells(2, rows).tolist()


@pytest.mark.parametrize("holder", [np.array, np.ndarray.tolist, torch.tensor])
def test_cells_in_one_array_or_in_nested_lists_give_no_warning(holder):
    assert read(holder(cells(2, 2))) == cells(2, 2).tolist()


def test_the_names_of_the_actions_settle_an_ambiguous_shape():
    pair = tuple(cells(2, 3))
    assert read(pair, action_names=[list("abc"), list("xy")]) == np.stack(pair, -1).tolist()
    assert read(pair, action_names=[list("ab"), list("xyz")]) == cells(2, 3).tolist()


def test_the_same_matrix_twice_is_pointed_out_where_quantecon_would_mean_a_symmetric_game():
    own = cells(3, 3)[..., 0]
    with pytest.warns(UserWarning, match=r"\(A, A\.T\)"):
        assert read((own, own)) == np.stack([own, own], -1).tolist()
    read((own + own.T, own + own.T))


@pytest.mark.parametrize("counts", [(2, 2), (3, 2), (2, 3), (3, 3), (2, 3, 4), (2, 2, 2)])
def test_quantecons_games_players_and_arrays_keep_their_meaning(counts):
    theirs = pytest.importorskip("quantecon.game_theory").NormalFormGame(cells(*counts))
    assert read(theirs) == read(theirs.players) == cells(*counts).tolist()
    if len(set(counts)) > 1:
        assert read(theirs.payoff_arrays) == cells(*counts).tolist()


def test_nashpys_games_keep_their_meaning():
    theirs = pytest.importorskip("nashpy").Game(cells(3, 2)[..., 0], cells(3, 2)[..., 1])
    assert read(theirs) == cells(3, 2).tolist()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([(np.ones((2, 3)), np.ones((2, 4)))], r"shapes \[2, 3\], \[2, 4\]"),
        ([np.eye(3)], r"zero-sum game is \(A, -A\)"),
        ([np.eye(3), np.eye(3)], r"one pair: \(A, B\)"),
        ([[[1.0], [-np.inf]]], "legal"),
        ([cells(2, 2), 1], "loop for ever.* 0 for a one-shot game"),
    ],
)
def test_what_is_no_game_is_refused_with_the_fix(arguments, message):
    with pytest.raises(InputError, match=message):
        games.matrix(*arguments)
