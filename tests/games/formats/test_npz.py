import random

import numpy as np
import pytest

from marl_torch import InputError
from marl_torch.games import TabularGame, investment, load_game, random_game, save_game
from tests.games.game_cases import assert_identical, mutated, rough_arrays, rough_game


@pytest.fixture
def path(tmp_path):
    return tmp_path / "game.npz"


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_a_file_from_numpy_is_the_game_of_its_arrays(path, save):
    arrays = rough_arrays(0)
    save(path, **arrays | {"payoffs": np.asfortranarray(arrays["payoffs"]).astype(">f8")})
    assert_identical(load_game(path), TabularGame(**arrays))


def test_a_saved_game_reads_back_bit_for_bit(path):
    game = rough_game(1, state_names=["é", "=1", "a,b", "01"])
    save_game(game, path)
    assert_identical(load_game(path), game)
    assert load_game(path, 0.5).discount == 0.5


def test_a_large_sparse_game_is_saved_by_its_successors(path):
    game = random_game(5000, actions=2, successors=2)
    save_game(game, path)
    assert path.stat().st_size < 3e6
    assert (load_game(path).transition_matrix() != game.transition_matrix()).nnz == 0


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"payoffs": None}, 'no array named "payoffs"'),
        ({"discount": None}, "give game.discount"),
        ({"discount": [0.9, 0.8, 0.9]}, "one discount"),
        ({"format": 2}, "Upgrade"),
        ({"state_names": np.array([{}] * 4)}, "pickled"),
        ({"start": [1, 1, 1, 1]}, r"game\.npz: start sums to 4"),
        ({"action_names": [list("abc")] * 3}, "action_names of"),
    ],
)
def test_a_wrong_file_is_refused(path, change, message):
    np.savez(path, **{key: array for key, array in (rough_arrays(0) | change).items() if array is not None})
    with pytest.raises(InputError, match=message):
        load_game(path)


def test_a_misspelt_array_is_pointed_out(path):
    arrays = rough_arrays(0)
    np.savez(path, starts=arrays.pop("start"), **arrays)
    with pytest.warns(UserWarning, match='Did you mean "start"'):
        load_game(path)


def test_missing_truncated_and_unknown_files_are_refused(path):
    with pytest.raises(InputError, match="does not exist"):
        load_game(path)
    with pytest.raises(InputError, match="is a folder"):
        load_game(path.parent)
    save_game(investment(), path)
    whole = path.read_bytes()
    for size in range(0, len(whole), 97):
        path.write_bytes(whole[:size])
        with pytest.raises(InputError, match="truncated"):
            load_game(path)
    with pytest.raises(InputError, match=r"one of: \.npz"):
        load_game(path.rename(path.with_suffix(".xls")))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("extension", ["npz", "xlsx"])
def test_a_damaged_archive_gives_a_game_or_a_clear_error(tmp_path, extension):
    path, rng, refused = tmp_path / f"game.{extension}", random.Random(0), 0
    save_game(investment(), path)
    whole = path.read_bytes()
    for _ in range(200):
        path.write_bytes(mutated(whole, rng, [b"\0", b"\xff"]))
        try:
            assert_identical(load_game(path), investment())
        except InputError:
            refused += 1
    assert refused > 50


@pytest.mark.filterwarnings("ignore")
def test_arrays_of_any_shape_and_type_give_a_game_or_a_clear_error(path):
    save_game(rough_game(0), path)
    matrix = rough_game(0).transition_matrix()
    parts = {"probabilities": matrix.data, "successors": matrix.indices, "offsets": matrix.indptr}
    dense = dict(np.load(path))
    listed = {key: dense[key] for key in dense if key != "transitions"} | {f"transition_{k}": parts[k] for k in parts}
    odd = [np.array(3), np.zeros(0), np.array(["x"]), np.zeros((2, 2), "i4,f4"), np.zeros((4, 0)), np.array([b"\xff"])]
    for arrays in (dense, listed):
        for key, array in arrays.items():
            for replacement in (*odd, array[None], array.astype(str), array.ravel()[::-1], array.ravel()[1:]):
                np.savez(path, **arrays | {key: replacement})
                try:
                    assert load_game(path).num_states == 4
                except InputError as error:
                    assert str(path) in str(error)  # noqa: PT017
