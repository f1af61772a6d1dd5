"""Other libraries' learners, where they are installed. They learn by other rules, and compute no gap."""

import importlib.util
import time
from functools import partial

import numpy as np

from benchmarks.cases import rate
from benchmarks.harness import Row, medians
from marl_torch import games

_STEPS = 30_000


def measure() -> list[Row]:
    rows = []
    if importlib.util.find_spec("open_spiel"):
        game = games.investment()
        rates = medians(partial(rate, game, 10**7, metrics="exact"), partial(_open_spiel, game))
        rows.append(Row("exact AMCR, investment", "OpenSpiel's tabular Q-learning", *rates, "steps/s", at_least=100))
    if importlib.util.find_spec("quantecon"):
        game = games.shapley()
        rates = medians(partial(rate, game, 10**7, metrics="exact"), partial(_quantecon, game))
        rows.append(Row("exact AMCR, Shapley's game", "QuantEcon's fictitious play", *rates, "steps/s"))
    return rows


def _open_spiel(game: games.TabularGame) -> float:
    """Its two learners on a game of two states. The game is played from lists, so the time is nearly all theirs."""
    from open_spiel.python import rl_environment
    from open_spiel.python.algorithms.tabular_qlearner import QLearner

    learners = [QLearner(player, 2, discount_factor=game.discount) for player in range(2)]
    payoffs, rises = game.payoffs.tolist(), game.transitions[..., 1].tolist()
    state, paid, began = 0, [0.0, 0.0], time.perf_counter()
    for chance in np.random.default_rng(0).random(_STEPS).tolist():
        seen = {"info_state": [[state]] * 2, "legal_actions": [[0, 1]] * 2}
        step = rl_environment.TimeStep(seen, paid, [1.0, 1.0], rl_environment.StepType.MID)
        first, second = (learner.step(step).action for learner in learners)
        state, paid = int(chance < rises[state][first][second]), payoffs[state][first][second]
    return _STEPS / (time.perf_counter() - began)


def _quantecon(game: games.TabularGame) -> float:
    from quantecon.game_theory import FictitiousPlay, NormalFormGame

    play = FictitiousPlay(NormalFormGame(game.payoffs[0].numpy()))
    play.play(num_reps=10)
    began = time.perf_counter()
    play.play(num_reps=_STEPS)
    return _STEPS / (time.perf_counter() - began)
