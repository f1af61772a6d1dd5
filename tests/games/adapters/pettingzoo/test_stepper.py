import numpy as np
import pytest
import torch

from marl_torch import games
from marl_torch.games.adapters.pettingzoo import stepper
from marl_torch.games.adapters.pettingzoo.stepper import Stepper
from tests.games.game_cases import rough_arrays, rough_game


class Scrambled(games.TabularGame):
    """It has the same law, but nearby draws do not lead to the same state."""

    def step(self, states, actions, uniforms):
        return super().step(states, actions, uniforms * 1009 % 1)


GAMES = {
    "ends and illegal actions": lambda: rough_game(0),
    "many successors": lambda: games.random_game(150, 1, 2),
    "aggregative": lambda: games.common_pool(players=3),
    "a crowd": lambda: games.routing(players=20),
    "a step of its own": lambda: Scrambled(**rough_arrays(0)),
}


def assert_same_steps(game, draws, rows=3):
    random = np.random.default_rng(0)
    states = random.integers(game.num_states, size=rows)
    actions = (random.random(game.legal[states].shape) * game.legal[states].numpy()).argmax(-1)
    picks = random.integers(rows, size=len(draws))
    payoffs, next_states = game.step(*map(torch.from_numpy, (states[picks], actions[picks], draws)))
    step = Stepper(game)
    found = [step(int(states[pick]), actions[pick].tolist(), draw) for pick, draw in zip(picks, draws, strict=True)]
    assert found == list(zip(payoffs.tolist(), next_states.tolist(), strict=True))
    return step


@pytest.mark.parametrize("name", GAMES)
def test_each_step_is_exactly_the_games_own(name):
    assert_same_steps(GAMES[name](), np.random.default_rng(1).random(500))


def test_draws_on_and_beside_the_edges_of_a_tiny_chance_are_stepped_exactly():
    chances = [0.25, 2.0**-50, 0.75 - 2.0**-50]
    game = games.TabularGame(np.zeros((3, 1, 1)), np.tile(chances, (3, 1, 1)), 0.9)
    edges = np.array([0.25, 0.25 + 2.0**-50])
    draws = np.concatenate([[0.0, 1 - 2.0**-53], edges, np.nextafter(edges, 0), np.nextafter(edges, 1)])
    assert_same_steps(game, np.random.default_rng(0).choice(draws, 200))


def test_the_game_is_seldom_asked(monkeypatch):
    game = games.random_game()
    calls = []
    ask = Stepper._ask
    monkeypatch.setattr(Stepper, "_ask", lambda *arguments: calls.append(1) or ask(*arguments))
    assert_same_steps(game, np.random.default_rng(1).random(5000))
    assert 0 < len(calls) < 50


def test_its_memory_is_bounded(monkeypatch):
    monkeypatch.setattr(stepper, "_MOST_NUMBERS", 100)
    step = assert_same_steps(games.random_game(), np.random.default_rng(1).random(200), rows=40)
    assert sum(len(key) + len(row.draws) for key, row in step._rows.items()) <= 100
