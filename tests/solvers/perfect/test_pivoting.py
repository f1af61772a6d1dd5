import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from marl_torch import games, solvers
from marl_torch.solvers.perfect import equilibria
from marl_torch.solvers.perfect.pivoting import Bimatrix
from tests.solvers.awkward import awkward_game
from tests.solvers.perfect.test_equilibria import assert_equilibrium

SIZE = 70
OWN, OTHER = np.indices((SIZE, SIZE))


@pytest.fixture
def no_tracing(monkeypatch):
    monkeypatch.delattr(equilibria, "_Search")


def best_gain(payoffs, first, second):
    """The most that either player gains by a pure action."""
    rows, columns = payoffs[..., 0] @ second, first @ payoffs[..., 1]
    return max(rows.max() - first @ rows, columns.max() - columns @ second)


def symmetric(own):
    return np.stack([own, own.T], -1).astype(float)


def blotto(rng):
    splits = np.array([split for split in itertools.product(range(12), repeat=3) if sum(split) == 11])
    ahead = splits[:, None] - splits
    return np.stack([(ahead > 0) @ rng.integers(1, 4, 3), (ahead < 0) @ rng.integers(1, 4, 3)], -1)


def without_pure_equilibria(payoffs):
    first, second = np.moveaxis(payoffs, -1, 0)
    while (pure := (first == first.max(0)) & (second == second.max(1, keepdims=True))).any():
        first[pure] -= 1
    return payoffs


KINDS = {
    "random": lambda rng: without_pure_equilibria(rng.random((100, 100, 2))),
    "few rows": lambda rng: without_pure_equilibria(rng.random((8, 300, 2))),
    "ties": lambda rng: rng.integers(3, size=(SIZE, SIZE, 2)),
    "win or lose": lambda rng: rng.integers(8, size=(SIZE, SIZE, 1)) == [0, 1],
    "duplicates": lambda rng: without_pure_equilibria(rng.random((20, 20, 2))).repeat(4, 0).repeat(4, 1),
    "a cycle": lambda _: symmetric((OWN - OTHER) % SIZE == 1),
    "an all-pay auction": lambda _: symmetric(60.5 * (OWN > OTHER) - OWN),
    "blotto": blotto,
    "penalties": lambda rng: without_pure_equilibria(rng.random((SIZE, SIZE, 2)) - 1e9 * symmetric(OWN % 3 == 0)),
    "tiny": lambda rng: 1e-9 * without_pure_equilibria(rng.random((SIZE, SIZE, 2))),
    "all zero": lambda _: np.zeros((SIZE, SIZE, 2)),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 6))])
def test_wide_games_are_solved_by_pivoting_alone(no_tracing, kind, seed):
    payoffs = KINDS[kind](np.random.default_rng(seed)).astype(float)
    (found,) = solvers.mpe(games.matrix(payoffs, 0.75), seed=seed)
    first, second = (found.profile[0, player, : payoffs.shape[player]].numpy() for player in (0, 1))
    values = 4 * np.einsum("a,abi,b->i", first, payoffs, second)
    assert min(first.min(), second.min()) >= 0
    assert [first.sum(), second.sum()] == pytest.approx([1, 1], abs=1e-14)
    assert best_gain(payoffs, first, second) <= 1e-10 * np.abs(payoffs).max().clip(max=1)
    assert found.values[0].numpy() == pytest.approx(values)


@settings(max_examples=80, derandomize=True)
@given(st.integers(0, 10**6))
def test_every_path_in_a_small_degenerate_game_ends_at_an_equilibrium(seed):
    rng = np.random.default_rng(seed)
    payoffs = rng.integers(3, size=(*rng.integers(1, 7, 2), 2)).astype(float)
    rows, columns, _ = payoffs.shape
    profiles = list(Bimatrix.of(games.matrix(payoffs)).profiles(seed % (rows + columns), rng, 1000))
    assert profiles
    assert max(best_gain(payoffs, first[:rows], second[:columns]) for ((first, second),) in profiles) < 1e-12


@pytest.mark.parametrize("kind", ["illegal", "ends"])
def test_illegal_actions_and_ends_are_respected(monkeypatch, kind):
    monkeypatch.setattr(equilibria, "is_too_wide_to_trace", lambda _: True)
    for game in (awkward_game(seed, kind, most_states=1) for seed in range(12)):
        assert_equilibrium(game, solvers.mpe(game)[0])


def test_more_starts_keep_the_first_equilibrium_and_find_others(no_tracing):
    game = games.matrix(KINDS["random"](np.random.default_rng(0)))
    found = solvers.mpe(game, starts=5)
    assert len(found) > 1
    assert found[0].profile.equal(solvers.mpe(game)[0].profile)


@pytest.mark.parametrize("copies", [1, 2])
def test_opposed_players_get_the_equilibrium_of_shapleys_iteration(monkeypatch, copies):
    game = games.matrix(np.random.default_rng(0).random((SIZE // copies, SIZE, 1)).repeat(copies, 0) * [1, -1])
    (found,) = solvers.mpe(game, starts=3)
    monkeypatch.setattr(equilibria, "is_too_wide_to_trace", lambda _: False)
    np.testing.assert_allclose(found.profile, solvers.mpe(game)[0].profile, atol=1e-9)


def test_a_game_that_tracing_solves_quickly_keeps_its_released_equilibrium():
    # The supports are those that release db2d60f gives.
    (found,) = solvers.mpe(games.matrix(np.random.default_rng(0).random((30, 30, 2))))
    assert [np.flatnonzero(own).tolist() for own in found.profile[0].numpy()] == [[3, 11, 16, 23], [9, 14, 16, 27]]


def test_running_out_of_pivots_and_steps_raises():
    with pytest.raises(solvers.ConvergenceError):
        solvers.mpe(games.matrix(KINDS["an all-pay auction"](None)), max_steps=1)
