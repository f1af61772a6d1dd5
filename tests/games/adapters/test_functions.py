import copy
import itertools
import pickle
import subprocess
import sys
from typing import NamedTuple

import pytest

from marl_torch import InputError, _memory, solvers
from marl_torch.games import GAME_OVER, from_function, investment, nosde
from tests.games.game_cases import ROOT, by_name, row_of

STAY = [["stay"]]


def test_investment_as_a_function_is_the_built_in_game():
    def step(state, joint):
        spent = [action == "invest" for action in joint]
        rich = sum(spent) / 3 if state == "poor" else 0.75
        return [(state == "rich") - cost / 2 for cost in spent], {"poor": 1 - rich, "rich": rich}

    game = from_function(step, "poor", [["wait", "invest"]] * 2, 0.8, player_names=["north", "south"])
    assert by_name(game) == by_name(investment())
    assert game.start.tolist() == [1, 0]


def test_actions_may_depend_on_the_state():
    rules = {
        ("first", False): ((1, 0), "first"),
        ("first", True): ((0, 3), "second"),
        ("second", False): ((3, 1), "second"),
        ("second", True): ((0, 0), "first"),
    }
    game = from_function(
        lambda state, joint: rules[state, "send" in joint],
        {"second": 0.25, "first": 0.75},
        lambda state: [["keep", "send"], ["keep"]][:: 1 if state == "first" else -1],
        0.75,
        player_names=["one", "two"],
    )
    assert by_name(game) == by_name(nosde())
    assert game.start.tolist() == [0.25, 0.75]


def test_any_hashable_is_a_state_and_those_that_print_alike_stay_apart():
    states = [None, -1, "-1", "-1 #2", (0, 1), frozenset(), "", GAME_OVER]
    following = dict(itertools.pairwise(states))
    game = from_function(lambda s, _: ([1], following[s]), None, STAY, features=states.index)
    assert game.names.states == ("None", "-1", "-1 #3", "-1 #2", "(0, 1)", "frozenset()", "7")
    assert game.termination.flatten().tolist() == [0] * 6 + [1]
    assert game.features.flatten().tolist() == list(range(7))


def test_a_state_of_chance_zero_is_not_searched():
    game = from_function(lambda s, _: ([1], {s: 0.75, s + 1: 0, GAME_OVER: 0.25}), 0, STAY)
    assert (game.num_states, row_of(game, "0", "stay")) == (1, ([1], {"0": 0.75}))


@pytest.mark.parametrize(
    ("result", "message"),
    [
        (None, "Return a pair"),
        (([1, 2], 0), "a list of 1 payoffs"),
        (([1], [0]), "hashable"),
        (([1], {0: 0.5}), r"step\(0, \('stay',\)\) gives the chances"),
        (([1], {}), "sum to 1"),
        (([1], {0: 1.5, 1: -0.5}), "from 0 to 1"),
        (([1], {0: float("nan")}), "sum to 1"),
        (([float("nan")], 0), 'nan in state "0"'),
    ],
)
def test_a_wrong_result_is_refused_with_its_call(result, message):
    with pytest.raises(InputError, match=message):
        from_function(lambda *_: result, 0, STAY)


@pytest.mark.parametrize("actions", [["low", "high"], [2, 2], [[]], [["a", "a"]], [], None, [[[1]]]])
def test_wrong_actions_are_refused(actions):
    with pytest.raises(InputError, match="player"):
        from_function(lambda *_: ([0], 0), 0, actions)


def test_an_error_in_the_function_keeps_its_type_and_names_the_call():
    with pytest.raises(ZeroDivisionError, match=r"in step\(0, \('stay',\)\)"):
        from_function(lambda state, _: ([1 / state], 0), 0, STAY)


def test_an_endless_search_stops_at_its_limit_or_before_memory_runs_out(monkeypatch):
    def count(state, joint):
        return [0] * len(joint), state + 1

    with pytest.raises(InputError, match="more than 100 states"):
        from_function(count, 0, STAY, max_states=100)
    with pytest.raises(InputError, match="of memory"):
        from_function(count, 0, [range(100)] * 10)
    monkeypatch.setattr(_memory, "available_bytes", lambda: 10**7)
    with pytest.raises(InputError, match=r"The search stopped after .* of memory"):
        from_function(count, 0, [range(10)] * 2)


@pytest.mark.parametrize(("discount", "worth"), [(0, 3), (0.5, 3 + 2 / 2 + 1 / 4), (1, 3 + 2 + 1)])
def test_a_countdown_is_worth_its_discounted_sum_at_every_discount(discount, worth):
    game = from_function(lambda left, _: ([left], left - 1 or GAME_OVER), 3, STAY, discount)
    assert solvers.mpe(game)[0].values[0].tolist() == pytest.approx([worth])


def test_a_loop_is_refused_at_discount_1():
    with pytest.raises(InputError, match='"0" -> "1" -> "0"'):
        from_function(lambda state, _: ([1], 1 - state), 0, STAY, 1)


def test_the_fishery_example_runs():
    done = subprocess.run([sys.executable, ROOT / "examples/fishery.py"], capture_output=True, text=True, check=True)
    assert "MPE gap of uniform play" in done.stdout


def test_the_game_keeps_the_state_objects_and_pickles_even_if_they_do_not():
    class Stock(NamedTuple):
        fish: int

    game = from_function(lambda state, _: ([state.fish], Stock((state.fish + 2) % 3)), Stock(0), [["wait"]])
    assert game.state_objects == (Stock(0), Stock(2), Stock(1))
    assert [state.fish for state in game.state_objects] == game.payoffs.flatten().tolist()
    assert copy.deepcopy(game).state_objects[1].fish == 2
    assert pickle.loads(pickle.dumps(game)).state_objects == game.names.states
    counter = from_function(lambda state, _: ([0], 1 - state), 1, [["wait"]])
    assert pickle.loads(pickle.dumps(counter)).state_objects == (1, 0)
