"""What the release stored opens, and goes on as it did there. The makers in `tests/fixtures` wrote all of it."""

import re
import shutil
import zipfile

import numpy as np
import pandas as pd
import pytest

from marl_torch import load_runs
from tests.fixtures.make_runs import EXTENDED, HORIZON, PROTOCOLS
from tests.released import stored_states
from tests.released.frozen import FIXTURES, RELEASE, arrays, assert_as_released, command, folder_numbers, read
from tests.released.stored_runs import RUNS, resume_sweep

# The default tests take these. CI takes the others too, many of which compile a kernel of their own.
QUICK = {
    "continuing_full_fused",
    "continuing_full_torch",
    "continuing_simulator",
    "episodic_fused",
    "baseline_torch",
    "q_learning_patience_fused",
    "neural",
    "own_actor",
    "own_parts_tracked",
}
APPROXIMATE = ("amcr/behavior", "gap/continuation", "bound/mcce", "regrets/regrets", "regrets/amcr")


def copy_of(fixture, folder):
    return shutil.copytree(RELEASE / fixture / "stored", folder / "run")


@pytest.mark.parametrize("name", [pytest.param(name, marks=[] if name in QUICK else pytest.mark.slow) for name in RUNS])
def test_a_stored_run_resumes_to_the_released_numbers(name, clone, capsys):
    folder = copy_of(f"runs/{name}", clone)
    found = RUNS[name].resume(folder)
    assert (folder / "policy.csv").read_text("utf-8-sig").startswith("replica,state,player,action,")
    # A run that started over would end with the same numbers.
    assert f"Going on from {RUNS[name].horizon} " in capsys.readouterr().out
    released = arrays(RELEASE / "runs" / name / "resumed.npz")
    if read(RELEASE / "runs" / name / "stored/summary.json")["level"] == "tracked":
        # What was approximate has become more accurate.
        for key in [key for key in released if key.endswith(APPROXIMATE)]:
            np.testing.assert_allclose(found[key], released.pop(key), rtol=0.1, atol=0.02, err_msg=key)
    assert_as_released(found, released)


def test_a_stored_tracked_run_gains_a_bound_and_keeps_saying_what_it_leaves_out(clone):
    run, folder = RUNS["own_parts_tracked"], copy_of("runs/own_parts_tracked", clone)
    for further in (0, 20, 40):
        command("train", f"resume={folder}", f"{run.key}={run.horizon + further}")
        summary = read(folder / "summary.json")
        assert min(summary["metrics"]["bound/tracking_error"]) > 0
        assert f"does not cover the earlier steps, as the first {run.horizon} " in summary["notes"]["amcr/behavior"]


@pytest.mark.parametrize("name", ["continuing_full_fused", "q_learning_patience_torch", "own_critic"])
def test_a_stored_run_resumes_twice(name, clone, capsys):
    """The second resume reads what today's code wrote into the old folder."""
    run, folder = RUNS[name], copy_of(f"runs/{name}", clone)
    command("train", f"resume={folder}", f"{run.key}={run.horizon + 20}")
    found = run.resume(folder)
    assert f"Going on from {run.horizon + 20} " in capsys.readouterr().out
    assert_as_released(found, arrays(RELEASE / "runs" / name / "resumed.npz"))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["continuing_full_fused", "episodic_torch", "q_learning_fused", "own_actor"])
def test_a_stored_run_with_no_checkpoint_starts_over_to_the_released_numbers(name, clone):
    """Networks are left out, as their first weights are drawn in float32, whose last bit varies by processor."""
    folder = copy_of(f"runs/{name}", clone)
    (folder / "checkpoint.pt").unlink()
    assert_as_released(RUNS[name].resume(folder), arrays(RELEASE / "runs" / name / "resumed.npz"))


@pytest.mark.parametrize("engine", ["fused", "torch"])
@pytest.mark.parametrize("trainer", PROTOCOLS)
def test_a_run_of_format_1_ends_like_an_unbroken_one(trainer, engine, tmp_path, capsys):
    stored = FIXTURES / "format_1" / f"{trainer}_{engine}"
    run = shutil.copytree(stored, tmp_path / "run")
    command("train", f"resume={run}", f"{PROTOCOLS[trainer]}={EXTENDED}")
    assert f"Going on from {HORIZON} " in capsys.readouterr().out
    rows = pd.read_csv(stored / "metrics.csv", nrows=4, dtype=str)
    pd.testing.assert_frame_equal(pd.read_csv(run / "metrics.csv", nrows=4, dtype=str)[rows.columns], rows)
    unbroken = read(stored.with_name(f"{stored.name}_extended.json"))["metrics"]
    assert_as_released(folder_numbers(run), {f"summary/{tag}": np.array(unbroken[tag], float) for tag in unbroken})


@pytest.mark.parametrize(("trainer", "engine"), stored_states.STATES)
def test_a_saved_state_dict_loads_and_goes_on_to_the_released_numbers(trainer, engine):
    folder = RELEASE / "states" / f"{trainer}_{engine}"
    assert_as_released(stored_states.go_on(trainer, engine, folder / "state.pt"), arrays(folder / "resumed.npz"))


@pytest.mark.slow
def test_a_stored_sweep_resumes_to_the_released_numbers(tmp_path, capsys):
    found = resume_sweep(copy_of("sweep", tmp_path))
    assert capsys.readouterr().out.count("Going on from 130 ") == 4
    assert_as_released(found, arrays(RELEASE / "sweep/resumed.npz"))


@pytest.mark.slow
def test_stored_and_new_jobs_of_a_sweep_form_the_same_groups(tmp_path):
    sweep = copy_of("sweep", tmp_path)
    shutil.rmtree(next(sweep.glob("3_*")))
    assert_as_released(resume_sweep(sweep), arrays(RELEASE / "sweep/resumed.npz"))
    runs = load_runs(sweep)
    assert runs.varied == ("actor",)
    assert runs.results.groupby("group").size().tolist() == [4, 4]


@pytest.mark.parametrize(("folder", "count"), [("format_1", 4), ("release_0_1", len(RUNS) + 4)])
def test_stored_runs_load_as_tables(folder, count):
    runs = load_runs(FIXTURES / folder)
    assert runs.results["status"].tolist() == ["finished"] * 2 * count
    for name, rows in runs.results.groupby("run"):
        for tag, values in read(FIXTURES / folder / name / "summary.json")["metrics"].items():
            np.testing.assert_array_equal(rows[tag], np.array(values, float), err_msg=f"{name}: {tag}")


@pytest.mark.slow
def test_a_stored_sweep_is_reported(tmp_path, drawn):
    sweep = copy_of("sweep", tmp_path)
    command("report", sweep)
    stored = [read(path)["metrics"]["amcr/behavior"] for path in sorted(sweep.glob("*/summary.json"))]
    results = pd.read_csv(sweep / "results.csv").sort_values(["run", "replica"])
    np.testing.assert_allclose(results["amcr/behavior"], np.ravel(stored))
    assert "projected_gradient" in (sweep / "report.html").read_text(encoding="utf-8")
    assert (sweep / "figures/amcr-behavior.pdf").is_file()
    assert {"0_actor-hedge_seed-0-policy", "0_actor-hedge_seed-0-values"} <= drawn.keys()


def test_a_stored_run_is_evaluated_and_starts_a_new_one(tmp_path):
    stored = RELEASE / "runs/annealed_torch/stored"
    command("evaluate", f"policy={stored}", f"hydra.run.dir={tmp_path / 'judged'}")
    gaps = [read(folder / "summary.json")["metrics"]["gap/mpe"] for folder in (tmp_path / "judged", stored)]
    np.testing.assert_allclose(*gaps, rtol=1e-7)
    new = tmp_path / "new"
    command("train", f"start_policy={stored}", "replicas=2", "record=true", "trainer.steps=10", f"hydra.run.dir={new}")
    first = arrays(new / "trajectory.npz")["target"][0]
    np.testing.assert_allclose(first, arrays(stored / "policy.npz")["target"][0], atol=1e-12)


@pytest.mark.parametrize("further", [0, 20])
def test_a_stored_run_gains_the_start_gap_that_evaluate_gives(further, tmp_path):
    run, folder = RUNS["annealed_torch"], copy_of("runs/annealed_torch", tmp_path)
    stored = pd.read_csv(folder / "metrics.csv")
    command("train", f"resume={folder}", f"{run.key}={run.horizon + further}")
    command("evaluate", f"policy={folder}", f"hydra.run.dir={tmp_path / 'judged'}")
    gaps = [read(each / "summary.json")["metrics"]["gap/start"] for each in (folder, tmp_path / "judged")]
    np.testing.assert_allclose(*gaps, rtol=1e-9)
    rows = pd.read_csv(folder / "metrics.csv")
    assert (rows["gap/start"].notna() == (rows["step"] == run.horizon + further)).all()
    if not further:
        pd.testing.assert_frame_equal(rows[stored.columns], stored, rtol=1e-9)


def test_fixtures_hold_no_path_of_the_machine_that_made_them():
    files = [path for folder in ("format_1", "release_0_1") for path in (FIXTURES / folder).rglob("*.*")]
    assert len(files) > 300
    for path in filter(lambda path: path.is_file(), files):
        content = path.read_bytes()
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                content = b"".join(archive.read(name) for name in archive.namelist())
        assert not re.search(rb"""[\s"'=]/[a-z]{3,}/[\w.-]{3,}""", content), path
