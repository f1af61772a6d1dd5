"""Tables go both ways between marl-torch and sGameSolver, which is the judge of what each of them means."""

import itertools

import numpy as np
import pandas as pd
import pytest

from marl_torch import games
from marl_torch.games import load_game, save_game
from marl_torch.games.formats.tables.cells import unguard
from tests.games.game_cases import assert_identical, rough_game, row_of

sgamesolver = pytest.importorskip("sgamesolver")
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(autouse=True)
def numpy_1(monkeypatch):
    monkeypatch.setattr(np, "NaN", np.nan, raising=False)  # sGameSolver predates NumPy 2.


def assert_same_game(ours, theirs):
    states = [unguard(state) for state in theirs.state_labels]
    assert (tuple(states), tuple(theirs.player_labels)) == (ours.names.states, ours.names.players)
    assert theirs.delta.tolist() == [ours.discount] * ours.num_players
    assert theirs.nums_actions.tolist() == ours.legal.sum(-1).tolist()
    for state, menus in enumerate(theirs.action_labels):
        for joint in np.ndindex(*theirs.nums_actions[state]):
            actions = [menu[action] or "(none)" for menu, action in zip(menus, joint, strict=True)]
            paid, chances = row_of(ours, states[state], *actions)
            assert theirs.u[state, :, *joint] == pytest.approx(paid, rel=1e-12)
            assert theirs.phi[state, *joint] == pytest.approx([chances.get(to, 0) for to in states], rel=1e-12)


EXPORTS = {
    "investment": games.investment(),
    "turns": games.nosde(),
    "numbered states": games.random_game(14, 2, [1, 2], successors=1),
    "many next states": games.random_game(14, 1, 2),
    "ends, a start and features": rough_game(0),
    "commas in many names": games.TabularGame(
        np.ones((14, 1, 1)), np.eye(14)[::-1, None], 0.5, state_names=list(map(str, np.ndindex(2, 7)))
    ),
    "tuples and colons": rough_game(1, state_names=["(0, 1)", "t: 2", '"a"', "{b}"]),
    "signs": rough_game(2, state_names=["-1", "-low", "+high", "=even"]),
    "signs, and no end": games.TabularGame(np.ones((2, 1, 1)), np.eye(2)[:, None], 0.5, state_names=["-1", "-low"]),
    "names that pandas could change": rough_game(3, state_names=["NA", "01", "1.0", "café; it's"]),
    "one round": games.TabularGame(np.ones((1, 2, 1)), np.zeros((1, 2, 1)), 1, termination=np.ones((1, 2))),
    "one shot": games.stag_hunt(0),
}


@pytest.mark.parametrize("extension", ["csv", "xlsx"])
@pytest.mark.parametrize("name", EXPORTS)
def test_sgamesolver_reads_an_export_as_the_same_game(tmp_path, name, extension):
    path = tmp_path / f"game.{extension}"
    save_game(EXPORTS[name], path)
    assert_same_game(EXPORTS[name], sgamesolver.SGame.from_table(str(path)))
    assert_identical(load_game(path), EXPORTS[name])


def table(discount, menus, onward):
    """The layout of sGameSolver's manual, with the delta row first. `onward` gives a row's last cells by column."""
    rng = np.random.default_rng(0)
    rows = [{"state": "delta", "a_p0": "", "a_p1": "", "u_p0": discount, "u_p1": discount}]
    for state, menu in menus.items():
        for first, second in itertools.product(*menu):
            paid = {"u_p0": rng.integers(10), "u_p1": rng.integers(10) / 8}
            rows.append({"state": state, "a_p0": first, "a_p1": second} | paid | onward(state, first, second))
    return pd.DataFrame(rows)


AB = ["a", "b"]
LAYOUTS = {
    "one shot, with chances of 0": table(0, {"only": [AB, AB]}, lambda *_: {"phi_only": 0}),
    "no discount, and rows that end": table(
        0, dict.fromkeys(AB, (AB, AB)), lambda _, x, y: {"phi_a": (x == "a") / 2, "phi_b": (y == "a") / 2}
    ),
    "sure moves as chances": table(
        0.95, dict.fromkeys(AB, (AB, AB)), lambda _, x, y: {"phi_b": int(x == y), "phi_a": int(x != y)}
    ),
    "sure moves by name": table(0.95, dict.fromkeys(AB, (AB, AB)), lambda _, x, y: {"to_state": min(x, y)}),
    "turns": table(0.95, {"a": [AB, [""]], "b": [[""], AB]}, lambda _, x, y: {"to_state": x + y}),
}


@pytest.mark.parametrize("form", ["frame", "csv", "xlsx", "dta"])
@pytest.mark.parametrize("name", LAYOUTS)
def test_the_layouts_of_sgamesolvers_manual_mean_the_same_here(tmp_path, name, form):
    frame = LAYOUTS[name].copy()
    given = frame if form == "frame" else str(tmp_path / f"game.{form}")
    if form == "dta":
        frame.fillna({"to_state": ""}).to_stata(given, write_index=False)
    elif form != "frame":
        (frame.to_csv if form == "csv" else frame.to_excel)(given, index=False)
    assert_same_game(load_game(given), sgamesolver.SGame.from_table(given))


def test_states_may_be_tuples_as_in_the_manuals_game_of_alternating_prices():
    """sGameSolver 1.0.2 itself splits such a to_state at its comma."""
    prices = [0.0, 0.1]
    menus = {str((0, np.array([held]))): [prices, [held]] for held in prices}
    menus |= {str((1, np.array([held]))): [[held], prices] for held in prices}

    def onward(state, first, second):
        return {"to_state": str((1, np.array([first])) if state.startswith("(0") else (0, np.array([second])))}

    game = load_game(table(0.95, menus, onward))
    assert row_of(game, "(0, array([0.]))", "0.1", "0")[1] == {"(1, array([0.1]))": 1}


def test_what_sgamesolver_writes_is_read():
    theirs = sgamesolver.SGame.random_game(3, 2, 2, seed=0)
    theirs.action_labels = [[AB, AB]] * 3
    assert_same_game(load_game(theirs.to_table()), theirs)
