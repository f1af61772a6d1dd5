"""Runs written by earlier versions. `tests/fixtures/make_runs.py` made them, perhaps on another kind of processor."""

import shutil

import numpy as np
import pytest

from marl_torch import load_runs
from tests.app.running import ROOT, read, resume
from tests.fixtures.make_runs import EXTENDED, HORIZON, PROTOCOLS

STORED = ROOT / "tests/fixtures/format_1"


@pytest.mark.parametrize("engine", ["fused", "torch"])
@pytest.mark.parametrize("trainer", PROTOCOLS)
def test_a_stored_run_goes_on_as_it_did_when_it_was_made(trainer, engine, tmp_path, capsys):
    run = shutil.copytree(STORED / f"{trainer}_{engine}", tmp_path / "run")
    rows = (run / "metrics.csv").read_text().splitlines()
    resume(run, f"{PROTOCOLS[trainer]}={EXTENDED}")
    assert f"Going on from {HORIZON} " in capsys.readouterr().out
    assert (run / "metrics.csv").read_text().splitlines()[:5] == rows[:5]
    found = read(run / "summary.json")["metrics"]
    for tag, expected in read(STORED / f"{trainer}_{engine}_extended.json")["metrics"].items():
        np.testing.assert_allclose(np.array(found[tag], float), np.array(expected, float), rtol=1e-7, atol=1e-9)


def test_stored_runs_load_as_tables():
    runs = load_runs(STORED)
    assert runs.results["status"].tolist() == ["finished"] * 8
    for name, rows in runs.results.groupby("run"):
        assert rows["amcr/behavior"].tolist() == read(STORED / name / "summary.json")["metrics"]["amcr/behavior"]


def test_stored_runs_hold_no_path_of_the_machine_that_made_them():
    for path in STORED.rglob("*.*"):
        assert not any(root in path.read_bytes() for root in (b"/tests/fixtures", b"/tmp/", b"/home/")), path
