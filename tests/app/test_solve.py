import numpy as np
import pytest

from marl_torch import games, metrics, solvers
from tests.app.solving import runner
from tests.metrics import definitions

# The paper's Π_ab, which play (a, b) at the poor state and wait at the rich one.
PURE_AT_POOR = np.eye(2)[[[[a, b], [0, 0]] for a in (0, 1) for b in (0, 1)]]


@pytest.fixture
def solve(tmp_path, capsys):
    return runner("solve", tmp_path, capsys)


@pytest.fixture
def run_folder(tmp_path):
    """Snapshots of two replicas. The second visits every Π_ab, and the first only Π_00."""
    (tmp_path / "run").mkdir()
    path = np.stack([PURE_AT_POOR[[0] * 4], PURE_AT_POOR], 1)
    np.savez(tmp_path / "run/snapshots.npz", steps=np.arange(4), target=path, behavior=path, average=path)
    return tmp_path / "run"


def test_an_mpe_is_written_with_its_values_and_printed_by_name(solve):
    outcome = solve("game=nosde")
    np.testing.assert_allclose(outcome.arrays()["values"], [[4, 16 / 3], [16 / 3, 4]])
    assert outcome.arrays()["profile"][1, 1, 1] == pytest.approx(5 / 12)
    assert (outcome.summary["format"], outcome.summary["converged"]) == (1, True)
    assert outcome.summary["seconds"] > 0
    assert outcome.metrics["gap/mpe"] == [pytest.approx(0, abs=1e-12)]
    assert "first one keep 0.3333, send 0.6667 4" in outcome.printed.splitlines()


def test_several_starts_give_each_equilibrium_once(solve):
    outcome = solve("solver.starts=10")
    assert outcome.arrays()["profiles"].shape == (3, 2, 2, 2)
    # Each has one investor on average, so play is rich 4/7 of the time.
    assert outcome.metrics["welfare/mean"] == pytest.approx([13 / 14] * 3)


def test_a_solver_that_does_not_converge_exits_non_zero_and_leaves_no_solution(solve):
    solve("game=random")
    outcome = solve("game=random", "solver.max_steps=2", code=1)
    assert f"did not converge: its best gap is {outcome.metrics['gap/mpe'][0]:.3g}" in outcome.errors
    assert outcome.summary["converged"] is False
    assert not (outcome.folder / "solution.npz").exists()


@pytest.mark.parametrize("base", ["uniform", "mpe"])
def test_the_written_mbcce_obeys(solve, base):
    outcome = solve("game=random", "solver=mbcce", f"solver.base={base}", "solver.welfare=worst")
    written, tags = outcome.arrays(), outcome.metrics
    assert written["weights"].sum() == pytest.approx(1)
    assert definitions.violation(games.random_game(), written["profiles"], written["weights"]) < 1e-9
    assert tags["gap/mcce"][0] <= 0.9 * tags["gap/continuation"][0] + 1e-12
    assert tags["bound/welfare"][0] <= tags["welfare/mean"][0]


def test_an_exact_solve_that_falls_short_exits_non_zero(solve, monkeypatch):
    monkeypatch.setattr(solvers, "mbcce", lambda game, **_: metrics.mixture(game, PURE_AT_POOR[:1], [[0.5], [0.5]]))
    assert "its best violation is 0.167" in solve("solver=mbcce", code=1).errors


def test_candidates_that_fall_short_are_not_called_an_mbcce(solve, tmp_path):
    np.savez(tmp_path / "c.npz", profiles=PURE_AT_POOR[:1], state_weights=[0.25, 0.75])
    outcome = solve("solver=mbcce_candidates", f"solver.candidates={tmp_path / 'c.npz'}")
    # Under Π_00 each player gains 1/6 by investing, by the paper's appendix.
    assert outcome.metrics["violation"] == [pytest.approx(0.25 * 2 / 6)]
    assert outcome.printed.startswith("Not an MBCCE")


def test_a_state_without_weight_leaves_the_mcce_gap_undefined(solve, tmp_path):
    np.savez(tmp_path / "c.npz", profiles=PURE_AT_POOR, state_weights=[1, 0])
    outcome = solve("solver=mbcce_candidates", f"solver.candidates={tmp_path / 'c.npz'}")
    assert outcome.metrics["gap/mcce"] == [None]
    assert 'no averaged law, at "rich"' in outcome.printed


@pytest.mark.parametrize(("source", "count"), [("pure", 16), ("grid", 81)])
def test_grids_of_candidates_support_an_mbcce(solve, source, count):
    outcome = solve("solver=mbcce_candidates", f"solver.candidates={source}")
    assert outcome.arrays()["weights"].shape == (2, count)
    assert outcome.summary["is_mbcce"]


@pytest.mark.parametrize(("replica", "violation"), [(0, 1 / 6), (1, 0)])
def test_a_runs_snapshots_serve_as_candidates(solve, run_folder, replica, violation):
    outcome = solve("solver=mbcce_candidates", f"solver.candidates={run_folder}", f"solver.replica={replica}")
    assert outcome.metrics["violation"] == [pytest.approx(violation, abs=1e-12)]


def test_figure_1_has_both_of_the_papers_panels(solve):
    outcome = solve("experiment=figure_1")
    written = outcome.arrays()
    for prefix, upper, lower in (("", 12 / 17, 5 / 13), ("beside_", 2 / 3, 1 / 3)):
        np.testing.assert_allclose(written[f"{prefix}vertices"], [[1, 0], [upper] * 2, [0, 1], [lower] * 2], atol=1e-10)
        np.testing.assert_allclose(sorted(written[f"{prefix}mpe_points"].tolist()), [[0, 1], [0.5, 0.5], [1, 0]])
    assert outcome.metrics["region/area"] == [pytest.approx(12 / 17 - 5 / 13)]
    assert (outcome.folder / "region.png").stat().st_size > 10_000


def test_a_region_takes_its_axes_by_name_and_draws_a_runs_path(solve, run_folder):
    axes = ["solver.x.player=south", "solver.x.action=wait", "solver.y.player=0"]
    outcome = solve("solver=region", *axes, f"solver.run={run_folder}", "solver.replica=1", "solver.starts=1")
    assert outcome.summary["axes"] == ["P(south plays wait) at poor", "P(north plays invest) at poor"]
    np.testing.assert_array_equal(outcome.arrays()["path_behavior"], [[1, 0], [0, 0], [1, 1], [0, 1]])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("game=random game.states=10 solver=mbcce_candidates", "3,486,784,401"),
        ("solver=mbcce_candidates solver.candidates=grd", "Give pure, grid"),
        ("solver=mbcce solver.welfare=most", "Choose one of: best, worst"),
        ("solver=mbcce solver.base=even", "Give uniform, mpe"),
        ("solver=region solver.x.state=boom", "one of: poor, rich"),
        ("smoothness=0.5", "Give λ and ν"),
        ("game=common_pool game.players=100", "3^100 joint actions"),
    ],
)
def test_bad_settings_are_refused_with_a_fix(solve, arguments, message):
    outcome = solve(*arguments.split(), code=1)
    assert message in outcome.errors
    assert not outcome.folder.exists()
