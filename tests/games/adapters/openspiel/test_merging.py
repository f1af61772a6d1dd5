import numpy as np
import pytest

from marl_torch import InputError, metrics, solvers
from marl_torch.games import from_openspiel
from marl_torch.trainers import ContinuingTrainer

pyspiel = pytest.importorskip("pyspiel")

from open_spiel.python import policy  # noqa: E402
from open_spiel.python.algorithms import expected_game_score, get_all_states, minimax  # noqa: E402

from tests.games.adapters.openspiel import written_in_python as written  # noqa: E402

SMALL = [
    "nim(pile_sizes=1;2;3)",
    "misere(game=nim(pile_sizes=2;2))",
    "mnk(m=3,n=2,k=2)",
    "gomoku(size=2,connect=2)",
    "connect_four(rows=2,columns=4,x_in_row=3)",
    "hex(board_size=2,swap=true)",
    "hex(num_rows=2,num_cols=3)",
    "y(board_size=3)",
    "clobber(rows=2,columns=4)",
    "breakthrough(rows=3,columns=2)",
    "dots_and_boxes(num_rows=1,num_cols=2,utility_margin=true)",
    "go(board_size=2,komi=0.5)",
    "pig(winscore=4,diceoutcomes=3,horizon=6)",
    "pig(winscore=2,piglet=true,horizon=7,players=3)",
    "catch(rows=4,columns=3)",
    "cliff_walking(height=3,width=3,horizon=5)",
]


def start_value(model):
    return (model.start @ solvers.mpe(model)[0].values).tolist()


def assert_same_tree(model, game):
    """Walk all of OpenSpiel's tree beside the model. Histories that share a state must agree on every payoff."""
    matrix, names = model.transition_matrix(), model.names

    def settled(state, chance=1.0):
        if not state.is_chance_node():
            return [(state, chance)]
        return [end for move, share in state.chance_outcomes() for end in settled(state.child(move), chance * share)]

    def follow(outcomes, law):
        reached = dict.fromkeys(law, 0.0)
        for state, chance in outcomes:
            if not state.is_terminal():
                text = "".join(str(state).replace("|", "").split())
                (here,) = [s for s in law if len(law) == 1 or text in "".join(names.states[s].replace("|", "").split())]
                reached[here] += chance
                visit(state, here)
        assert reached == pytest.approx(law)

    def visit(state, here):
        mover = state.current_player()
        assert model.playable[here].sum() == len(state.legal_actions())
        for action in state.legal_actions():
            labels = [state.action_to_string(p, action) if p == mover else "wait" for p in range(game.num_players())]
            place = (here, *map(tuple.index, names.actions, labels))
            outcomes = settled(state.child(action))
            paid = sum(chance * np.subtract(after.returns(), state.returns()) for after, chance in outcomes)
            assert np.abs(model.payoffs.numpy()[place] - paid).max() < 1e-12
            row = np.ravel_multi_index(place, model.playable.shape)
            entries = slice(*matrix.indptr[row : row + 2])
            follow(outcomes, dict(zip(matrix.indices[entries], matrix.data[entries], strict=True)))

    follow(settled(game.new_initial_state()), {s: p for s, p in enumerate(model.start.tolist()) if p})


@pytest.mark.parametrize("name", SMALL)
def test_a_merged_game_unfolds_into_openspiels_tree(name):
    assert_same_tree(from_openspiel(name), pyspiel.load_game(name))


@pytest.mark.parametrize("name", SMALL)
def test_uniform_play_is_worth_openspiels_expected_returns(name):
    game, model = pyspiel.load_game(name), from_openspiel(name, 1)
    uniform = [policy.UniformRandomPolicy(game)] * game.num_players()
    expected = expected_game_score.policy_value(game.new_initial_state(), uniform)
    assert (model.start @ metrics.evaluate(model, model.uniform_profile()).values).tolist() == pytest.approx(expected)


@pytest.mark.parametrize("name", [*SMALL[:12], "havannah(board_size=2,swap=true)"])
def test_the_mpe_has_the_value_of_openspiels_alpha_beta_search(name):
    value, _ = minimax.alpha_beta_search(pyspiel.load_game(name), maximizing_player_id=0)
    assert start_value(from_openspiel(name, 1)) == pytest.approx([value, -value])


def test_pig_has_the_value_of_openspiels_expectiminimax():
    game = pyspiel.load_game("pig(winscore=5,diceoutcomes=3,horizon=7)")
    expected, _ = minimax.expectiminimax(game.new_initial_state(), 100, None, maximizing_player_id=0)
    assert start_value(from_openspiel(game, 1))[0] == pytest.approx(expected)


def test_pig_without_its_time_limit_is_worth_what_it_is_with_a_long_one():
    endless, timed = (from_openspiel("pig", 0.7, winscore=4, diceoutcomes=3, **more) for more in ({}, {"horizon": 60}))
    assert start_value(endless) == pytest.approx(start_value(timed), abs=1e-8)


@pytest.mark.parametrize("name", ["tic_tac_toe", pytest.param("python_tic_tac_toe", marks=pytest.mark.slow)])
def test_tic_tac_toe_has_one_state_for_each_board_and_is_a_draw(name):
    boards = get_all_states.get_all_states(pyspiel.load_game("tic_tac_toe"), include_terminals=False, to_string=str)
    model = from_openspiel(name)
    assert model.num_states == len(boards)
    assert start_value(model) == pytest.approx([0, 0], abs=1e-8)


def test_the_first_player_wins_nim_with_piles_of_1_and_2_at_the_third_move():
    model = from_openspiel("nim", 0.9, pile_sizes="1;2", is_misere=False)
    assert start_value(model) == pytest.approx([0.9**2, -(0.9**2)])


def test_learners_come_to_win_nim():
    model = from_openspiel("nim", 1, pile_sizes="1;2", is_misere=False)
    result = ContinuingTrainer(model, engine="torch", metrics="none", epsilon=0.2).run(1500)
    first_move = model.names.actions[0][result.target[0, 0, 0].argmax()]
    assert first_move == "pile:2, take:1;"


@pytest.mark.parametrize("rules", ["Race", "Flagged", "Clocked", "Remembering", "Logged", "Unpicklable"])
@pytest.mark.parametrize("name", ["written", "nim"])
def test_a_game_in_python_unfolds_into_its_tree_whatever_its_text_hides(rules, name):
    game = written.Written(getattr(written, rules), name)
    model = from_openspiel(game)
    assert_same_tree(model, game)
    assert model.num_states < from_openspiel(game, merge=False).num_states


@pytest.mark.parametrize(("rules", "goal"), [("Race", 7), ("Logged", 7), ("LongRace", 60)])
def test_a_race_has_a_state_for_each_total_and_mover(rules, goal):
    model = from_openspiel(written.Written(getattr(written, rules)), 1)
    assert model.num_states == 2 * goal - 2  # Only one player can be to move at 0, and at 1.
    assert start_value(model)[0] == pytest.approx(1 if goal % 3 else -1)


def test_a_game_in_python_may_loop():
    model = from_openspiel(written.Written(written.Circular))
    assert sorted(model.names.states) == [f"{total} | player_{p} moves" for total in range(7) for p in range(2)]


def test_watching_the_history_leaves_openspiel_as_it_was():
    before = dict(vars(pyspiel.State))
    with pytest.raises(InputError, match="more than 5 states"):
        from_openspiel(written.Written(written.Race), max_states=5)
    assert dict(vars(pyspiel.State)) == before


@pytest.mark.parametrize(("rounds", "merge", "states"), [(4, None, 85), (4, True, 13), (30, None, 117)])
def test_a_repeated_game_keeps_its_histories_while_they_fit_and_else_its_last_round(rounds, merge, states):
    model = from_openspiel("repeated_game", 1, merge=merge, stage_game="matrix_pd", num_repetitions=rounds)
    assert model.num_states == states
    # The four outcomes of matrix_pd pay a player 5, 0, 10 and 1.
    assert metrics.evaluate(model, model.uniform_profile()).values[0].tolist() == pytest.approx([4 * rounds] * 2)


@pytest.mark.parametrize(("limit", "rounds"), [({"max_game_length": 2}, 2), ({"max_game_length": 20}, 20), ({}, 999)])
def test_the_dilemma_in_python_is_found_by_name_and_worth_defection(limit, rounds):
    # Defection pays 1, and play goes on with the chance 7/8.
    expected = sum((0.9 * 7 / 8) ** stage for stage in range(rounds))
    model = from_openspiel("python_iterated_prisoners_dilemma", **limit)
    assert start_value(model) == pytest.approx([expected] * 2)


def test_chance_that_may_end_the_game_at_once_takes_a_stage():
    game = pyspiel.load_efg_game("""EFG 2 R "entry" { "one" "two" } ""
        c "" 1 "" { "closed" 1/4 "open" 3/4 } 0
        t "" 1 "" { 8, 0 }
        p "" 1 1 "" { "out" "in" } 0
        t "" 2 "" { 0, 5 }
        p "" 2 1 "" { "fight" "share" } 0
        t "" 3 "" { -1, 0 }
        t "" 4 "" { 4, 2 }
        """)
    assert start_value(from_openspiel(game, 1)) == pytest.approx([8 / 4 + 3, 1.5])
