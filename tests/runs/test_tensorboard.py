import os
import time

import pandas as pd
import pytest
from tensorboard.backend.event_processing.plugin_event_accumulator import EventAccumulator
from tensorboard.util.tensor_util import make_ndarray

from tests.app.running import QUICK, resume, train


def assert_shows_the_run(loader, run):
    """This loader is the one behind `tensorboard --load_fast=false`."""
    points = loader.Reload().Tensors("amcr/behavior")
    means = pd.read_csv(run / "metrics.csv").groupby("step")["amcr/behavior"].mean()
    assert [point.step for point in points] == means.index.tolist()
    assert [float(make_ndarray(point.tensor_proto)) for point in points] == pytest.approx(means.tolist())


def test_a_running_tensorboard_follows_each_resume_even_on_a_node_whose_clock_is_behind(tmp_path, monkeypatch):
    run = train(tmp_path, *QUICK, "trainer.steps=37")  # A resume drops this closing row.
    loader = EventAccumulator(str(run), {"tensors": 0})
    assert_shows_the_run(loader, run)
    monkeypatch.setattr(time, "time", lambda now=time.time: now() - 3600)
    for steps in (45, 60):
        assert_shows_the_run(loader, resume(run, f"trainer.steps={steps}"))
    assert_shows_the_run(EventAccumulator(str(run), {"tensors": 0}), run)


def test_a_resume_leaves_a_linked_copy_of_the_events_whole(tmp_path):
    run = train(tmp_path / "run", *QUICK)
    os.link(next(run.glob("events.*")), tmp_path / "copy")
    before = (tmp_path / "copy").read_bytes()
    resume(run)
    assert (tmp_path / "copy").read_bytes() == before != b""
