"""The MPE solver against sGameSolver and QuantEcon on the same games, and the exact MBCCE against an MPE.

`make extras` installs the peers.
"""

import contextlib
import importlib.util
import io
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from benchmarks.harness import Row, markdown, medians
from marl_torch import games, solvers

SEEDS = range(3)


def measure() -> list[Row]:
    """Each figure is the mean over three seeded random games."""
    solvers.mpe(games.investment()), solvers.mbcce(games.investment())
    rows = []
    if importlib.util.find_spec("sgamesolver"):
        _peer(games.random_game(2, 2, 2))
        for size, repeats in (((10, 3, 3), 3), ((50, 2, 4), 1)):
            ours, theirs = medians(partial(_rate, solvers.mpe, size), partial(_rate, _peer, size), repeats=repeats)
            rows.append(Row(f"MPE, {'×'.join(map(str, size))}", "sGameSolver", ours, theirs, "solves/s", at_least=3))
    else:
        print("sGameSolver is not installed, so its rows are left out.", file=sys.stderr)
    if importlib.util.find_spec("quantecon"):
        rows += many_actions()
    exact, path = medians(*(partial(_rate, solve, (100, 2, 4)) for solve in (solvers.mbcce, solvers.mpe)))
    return [*rows, Row("exact MBCCE, 100×2×4", "our MPE", 1 / exact, 1 / path, "s", at_most=1)]


def many_actions() -> list[Row]:
    """One equilibrium of a 100×100 matrix game, as the mean over twenty seeded games.

    QuantEcon can cycle where payoffs tie. Games that it does not finish are left out of both figures.
    """
    from quantecon.game_theory import NormalFormGame, lemke_howson

    shape, generator = (20, 100, 100, 2), np.random.default_rng(0)
    kinds = {
        "uniform payoffs": generator.random(shape),
        "payoffs from 0 to 9": generator.integers(10, size=shape).astype(float),
        "zero-sum": generator.random((*shape[:-1], 1)) * [1, -1],
    }
    rows = []
    for kind, drawn in kinds.items():
        results = (lemke_howson(NormalFormGame(each), max_iter=30_000, full_output=True)[1] for each in drawn)
        payoffs = drawn[[result.converged for result in results]]
        ours = partial(_seconds, solvers.mpe, [games.matrix(each) for each in payoffs])
        theirs = partial(_seconds, lemke_howson, [NormalFormGame(each) for each in payoffs])
        rows.append(Row(f"MPE, 100×100, {kind}", "QuantEcon's Lemke-Howson", *medians(ours, theirs), "s", at_most=20))
    return rows


def _seconds(solve: Callable[[Any], object], cases: list[Any]) -> float:
    began = time.perf_counter()
    for game in cases:
        solve(game)
    return (time.perf_counter() - began) / len(cases)


def _rate(solve: Callable[[games.TabularGame], object], size: tuple[int, int, int]) -> float:
    return 1 / _seconds(solve, [games.random_game(*size, seed=seed) for seed in SEEDS])


def _peer(game: games.TabularGame) -> None:
    """One equilibrium by sGameSolver's logarithmic tracing, with its default settings."""
    vars(np).setdefault("NaN", np.nan)  # It predates NumPy 2.
    import sgamesolver

    payoffs = list(np.moveaxis(game.payoffs.numpy(), -1, 1))
    with contextlib.redirect_stdout(io.StringIO()):
        homotopy = sgamesolver.homotopy.LogTracing(
            sgamesolver.SGame(payoffs, list(game.transitions.numpy()), game.discount)
        )
        homotopy.solver_setup()
        homotopy.solver.verbose = 0
        homotopy.solve()
    if homotopy.equilibrium is None:
        raise RuntimeError("sGameSolver found no equilibrium, so its time cannot be compared.")


if __name__ == "__main__":
    print(markdown(measure()))
