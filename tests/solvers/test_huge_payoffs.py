import numpy as np
import pytest
import torch

from marl_torch import games, metrics, solvers
from marl_torch.errors import RunError
from marl_torch.solvers.correlated import exact
from marl_torch.solvers.perfect.certificates import Certifier
from tests.app.solving import runner
from tests.metrics import definitions

DILEMMA = np.array([[[[3, 3], [0, 4]], [[4, 0], [1, 1]]]]) / 256
COOPERATE = np.array([[[1.0, 0], [1, 0]]])


def plain_game(seed, discount, offset=0.0):
    """Payoffs are multiples of 1/64, which an offset of 1e9 leaves exact."""
    rng = np.random.default_rng(seed)
    payoffs = rng.integers(0, 65, (4, 2, 2, 2)) / 64
    return games.TabularGame(payoffs + offset, rng.dirichlet(np.full(4, 0.3), (4, 2, 2)), discount)


def with_trap(plain, reachable):
    """A last, absorbing state pays -1e9. If it is reachable, that is by a third action of the first player."""
    payoffs, transitions = np.zeros((5, 2 + reachable, 2, 2)), np.zeros((5, 2 + reachable, 2, 5))
    payoffs[:4, :2], transitions[:4, :2, :, :4] = plain.payoffs, plain.transitions
    payoffs[4], transitions[4, ..., 4], transitions[:, 2:, :, 4] = -1e9, 1, 1
    return games.TabularGame(payoffs, transitions, plain.discount)


def safely_uniform(game):
    profile = np.zeros(game.legal.shape)
    profile[..., :2] = 0.5
    return profile


def saved(game, folder):
    games.save_game(game, folder / "game.npz")
    return "game=file", f"game.path={folder / 'game.npz'}"


@pytest.mark.parametrize("reachable", [False, True])
@pytest.mark.parametrize("discount", [0.9, 0.999])
@pytest.mark.parametrize("seed", range(4))
def test_an_mpe_beside_a_trap_is_one_of_the_game_without_it(seed, discount, reachable):
    plain = plain_game(seed, discount)
    profile = solvers.mpe(with_trap(plain, reachable))[0].profile
    assert not profile[:4, :, 2:].any()
    assert definitions.gap(plain, definitions.product_law(plain, profile[:4, :, :2])) < 1e-9


def test_huge_payoffs_in_play_do_not_excuse_a_gain_of_the_usual_size():
    payoffs = np.concatenate([256 * DILEMMA, DILEMMA * 2 - 1e9])
    certifier = Certifier(games.TabularGame(payoffs, np.tile(np.eye(2)[:, None, None], (1, 2, 2, 1)), 0.9), 1e-10)
    assert certifier.certify(torch.eye(2).double()[torch.tensor([[1, 1], [1, 1]])])
    assert certifier.certify(torch.eye(2).double()[torch.tensor([[1, 1], [0, 0]])]) is None


@pytest.mark.parametrize("reachable", [False, True])
def test_a_trap_does_not_make_uniform_play_an_mbcce(reachable, tmp_path, capsys):
    game = with_trap(plain_game(1, 0.999), reachable)
    profiles = safely_uniform(game)[None]
    np.savez(tmp_path / "given.npz", profiles=profiles)
    settings = "solver=mbcce_candidates", f"solver.candidates={tmp_path / 'given.npz'}"
    outcome = runner("solve", tmp_path, capsys)(*saved(game, tmp_path), *settings)
    assert outcome.summary["is_mbcce"] is False
    assert outcome.printed.startswith("Not an MBCCE")
    with pytest.raises(RunError, match="No MBCCE"):
        solvers.region(game, *(solvers.Axis("probability", 0, player) for player in (0, 1)), profiles)


@pytest.mark.parametrize("discount", [0.9, 0.999])
def test_the_exact_mbcce_obeys_beside_an_unreachable_trap(discount):
    plain = plain_game(1, discount)
    found = solvers.mbcce(with_trap(plain, False), welfare="best")
    assert definitions.violation(plain, found.profiles[:, :4], found.weights[:4]) < 1e-9


def test_the_exact_solver_refuses_weights_that_disobey_beside_a_trap(monkeypatch):
    monkeypatch.setattr(exact, "chosen_weights", lambda program, *_: np.full(program.allowed.shape, 0.25))
    with pytest.raises(RunError, match="did not converge"):
        solvers.mbcce(with_trap(plain_game(1, 0.9), False))


def test_a_trap_hides_no_printed_number(tmp_path, capsys):
    def rows(game):
        np.savez(tmp_path / "given.npz", profile=safely_uniform(game))
        outcome = runner("evaluate", tmp_path, capsys)(*saved(game, tmp_path), f"policy={tmp_path / 'given.npz'}")
        return outcome.printed.split("its gain")[1].splitlines()[2:10]

    plain = plain_game(1, 0.999)
    small = games.TabularGame(plain.payoffs / 64, plain.transitions, 0.999)
    assert rows(with_trap(small, False)) == rows(small)


def test_an_offset_does_not_make_cooperation_an_equilibrium(tmp_path, capsys):
    game, solve = games.TabularGame(DILEMMA + 1e9, np.ones((1, 2, 2, 1)), 0.999), runner("solve", tmp_path, capsys)
    np.savez(tmp_path / "given.npz", profiles=COOPERATE[None])
    outcome = solve(*saved(game, tmp_path), "solver=mbcce_candidates", f"solver.candidates={tmp_path / 'given.npz'}")
    assert outcome.summary["is_mbcce"] is False
    assert outcome.metrics["violation"] == [pytest.approx(2 / 256, abs=1e-12)]
    assert outcome.metrics["welfare/mean"] == [pytest.approx(2e9 + 6 / 256, abs=1e-6)]
    assert solve(*saved(game, tmp_path), "solver=region").metrics["region/area"] == [0]


def test_an_offset_changes_only_values_and_welfare(tmp_path, capsys):
    plain, moved = plain_game(1, 0.999), plain_game(1, 0.999, 1e9)
    profile, lift = plain.uniform_profile(), 1e9 / (1 - 0.999)
    before, after = metrics.evaluate(plain, profile), metrics.evaluate(moved, profile)
    np.testing.assert_allclose(after.advantages, before.advantages, atol=1e-11)
    np.testing.assert_allclose(after.values, before.values + lift, rtol=1e-15)
    np.testing.assert_allclose(after.best_responses.values, before.best_responses.values + lift, rtol=1e-15)
    assert after.welfare == pytest.approx(before.welfare + 2e9, abs=1e-6)
    assert metrics.evaluate_law(moved, np.full((4, 2, 2), 0.25)).gap == pytest.approx(before.gap, abs=1e-11)
    np.testing.assert_allclose(solvers.mpe(moved)[0].values, solvers.mpe(plain)[0].values + lift, rtol=1e-15)
    violations = [metrics.mixture(game, profile, np.full((4, 1), 0.25)).violation for game in (plain, moved)]
    assert violations[1] == pytest.approx(violations[0], abs=1e-11)
    np.savez(tmp_path / "given.npz", profile=profile)
    outcome = runner("evaluate", tmp_path, capsys)(*saved(moved, tmp_path), f"policy={tmp_path / 'given.npz'}")
    gain = float(plain.start @ (before.best_responses.values - before.values).sum(-1))
    assert outcome.metrics["gap/start"] == [pytest.approx(gain, abs=1e-8)]
    assert outcome.metrics["smoothness/ratio"] == [pytest.approx(1, abs=1e-6)]


@pytest.mark.parametrize(("quantity", "lift"), [("payoff", 1e9), ("value", 2e9)])
def test_an_offset_shifts_a_region(quantity, lift):
    chicken = np.array([[[[6, 6], [2, 7]], [[7, 2], [0, 0]]]]) / 256
    axes = [solvers.Axis(quantity, 0, player) for player in (0, 1)]
    plain, moved = (games.TabularGame(chicken + offset, np.ones((1, 2, 2, 1)), 0.5) for offset in (0, 1e9))
    before, after = (solvers.region(game, *axes, solvers.grid_profiles(game)) for game in (plain, moved))
    np.testing.assert_allclose(after - lift, before, atol=3e-7)


def test_an_offset_that_cannot_be_taken_out_is_warned_of():
    class Own(games.TabularGame):
        pass

    with pytest.warns(UserWarning, match="Subtract a constant"):
        metrics.evaluate(Own(DILEMMA + 1e9, np.ones((1, 2, 2, 1)), 0.999), COOPERATE)


@pytest.mark.parametrize("seed", range(3))
def test_the_exact_mbcce_avoids_a_crash_and_obeys(seed):
    plain = plain_game(seed, 0.999)
    game = with_trap(plain, True)
    found = solvers.mbcce(game, base=safely_uniform(game), welfare="best")
    used = found.weights[:4].any(0)
    assert not found.profiles[used, :4, :, 2].any()
    assert definitions.violation(plain, found.profiles[used, :4, :, :2], found.weights[:4, used]) < 1e-9
