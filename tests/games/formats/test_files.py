"""Discounts of 0 and 1 pass through every format, and on to the solvers, the metrics and the trainers."""

import numpy as np
import pandas as pd
import pytest

from marl_torch import InputError, metrics, solvers
from marl_torch.games import load_game, save_game
from marl_torch.trainers import ContinuingTrainer, EpisodicTrainer
from tests.games.game_cases import assert_identical

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore::marl_torch.TheoryWarning")

# By backward induction the incumbent shares. The entrant then gets -1 + 4γ by entering, and 1 by staying out.
ENTRY = [
    ["outside", "stay", "", 1, 5, ""],
    ["outside", "enter", "", -1, 0, "inside"],
    ["inside", "", "fight", -1, 0, ""],
    ["inside", "", "share", 4, 2, ""],
]
VALUES = {0: [[1, 5], [4, 2]], 1: [[3, 2], [4, 2]]}
ONE_STATE = {
    "game.nfg": 'NFG 1 R "" { "row" "column" } { 2 2 } 3 4 6 0 0 5 1 2',
    "grid.csv": ',c,d\nc,"3, 4","0, 5"\nd,"6, 0","1, 2"\n',
}


def entry_table(discount):
    columns = ["state", "a_entrant", "a_incumbent", "u_entrant", "u_incumbent", "to_state"]
    return pd.DataFrame([*ENTRY, ["delta", "", "", discount, discount, ""]], columns=columns)


@pytest.fixture(params=[0, 1])
def game(request, tmp_path):
    entry_table(request.param).to_csv(tmp_path / "entry.csv", index=False)
    return load_game(tmp_path / "entry.csv")


@pytest.mark.parametrize("extension", ["csv", "tsv", "xlsx", "npz", "dta"])
def test_each_format_keeps_the_discount_and_lets_it_be_overridden(tmp_path, game, extension):
    path = tmp_path / f"game.{extension}"
    if extension == "dta":
        entry_table(game.discount).to_stata(path)
    else:
        save_game(game, path)
    assert_identical(load_game(path), game)
    assert load_game(path, 1 - game.discount).discount == 1 - game.discount


@pytest.mark.parametrize("name", ONE_STATE)
def test_a_strategic_form_is_played_once_at_0_and_refused_at_1(tmp_path, name):
    (tmp_path / name).write_text(ONE_STATE[name])
    assert solvers.mpe(load_game(tmp_path / name, 0))[0].values[0].tolist() == pytest.approx([1, 2])
    with pytest.raises(InputError, match="0 for a one-shot game"):
        load_game(tmp_path / name, 1)


def test_every_solver_gives_the_values_of_backward_induction(game):
    expected = np.array(VALUES[game.discount])
    (found,) = solvers.mpe(game, starts=3)
    assert found.values.numpy() == pytest.approx(expected)
    candidates = solvers.grid_profiles(game, divisions=1)
    for mixture in (
        solvers.mbcce(game, base=found.profile),
        solvers.mbcce_candidates(game, candidates, welfare="best"),
    ):
        values = metrics.values(game.induced_mdps(mixture.profiles)).numpy()
        shares = (mixture.weights / mixture.weights.sum(-1, keepdim=True)).numpy()
        assert mixture.violation == pytest.approx(0, abs=1e-9)
        assert shares[1] @ values[:, 1] == pytest.approx(expected[1])
    axes = (solvers.Axis("value", state=0, player=player) for player in (0, 1))
    vertices = solvers.region(game, *axes, solvers.pure_variations(game, found.profile, states=[0]))
    assert np.asarray(vertices) == pytest.approx(expected[:1])


def test_uniform_play_has_the_gap_of_its_closed_form(game):
    # At 0 sharing gains 1 over a coin. At 1 it gains the same, and play lasts at most two rounds.
    assert metrics.evaluate(game, game.uniform_profile()).gap == pytest.approx(1 / (1 + game.discount))


@pytest.mark.parametrize("protocol", [ContinuingTrainer, pytest.param(EpisodicTrainer, marks=pytest.mark.slow)])
def test_training_learns_the_moves_of_backward_induction(game, protocol):
    target = protocol(game, metrics="none").run(30_000).target[0]
    entering, sharing = target[0, 0, 1], target[1, 1, game.names.actions[1].index("share")]
    assert entering == pytest.approx(game.discount, abs=0.1)
    assert sharing == pytest.approx(1, abs=0.1)
