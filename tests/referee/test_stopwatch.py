import time

import numpy as np
import pandas as pd
import pytest

from marl_torch import games
from marl_torch.referee import logbook
from marl_torch.runs import files
from marl_torch.trainers import ContinuingTrainer
from marl_torch.trainers.match import Match


@pytest.fixture
def slow_clock(monkeypatch):
    """A step takes 1 second, each stretch of play compiles for 7 more, and a logged row's gaps take 1,000."""
    now = [0.0]
    advance, measure = Match.advance, logbook.measure

    def slow_advance(match, protocol, rounds, *rest):
        advance(match, protocol, rounds, *rest)
        now[0] += rounds + 7
        return 7.0

    def slow_measure(*arguments):
        now[0] += 1000
        return measure(*arguments)

    monkeypatch.setattr(time, "perf_counter", lambda: now[0])
    monkeypatch.setattr(Match, "advance", slow_advance)
    monkeypatch.setattr(logbook, "measure", slow_measure)


def new_trainer():
    return ContinuingTrainer(games.investment(), engine="torch", metrics="gaps")


def state_after(steps):
    trainer = new_trainer()
    trainer.run(steps)
    return trainer.state_dict()


def test_the_seconds_are_those_of_play_alone_over_all_resumes(slow_clock):
    resumed = new_trainer()
    resumed.load_state_dict(state_after(13))
    history = resumed.run(22).history
    assert history.seconds.tolist() == history.rounds.tolist() == [10, 12, 15, 20, 22]


def test_the_folder_has_the_seconds_apart_from_the_metrics(slow_clock, tmp_path):
    files.write_metrics(tmp_path, new_trainer().run(12).history)
    assert pd.read_csv(tmp_path / "seconds.csv").to_dict("list") == {"step": [10, 12], "seconds": [10, 12]}
    assert "seconds" not in (tmp_path / "metrics.csv").read_text()


def test_a_state_without_a_stopwatch_goes_on_with_unknown_seconds(tmp_path):
    state, resumed = state_after(10), new_trainer()
    del state["_extra_state"]["stopwatch"]
    resumed.load_state_dict(state)
    history = resumed.run(12).history
    assert np.isnan(history.seconds).tolist() == [True, True]
    files.write_metrics(tmp_path, history)
    assert (tmp_path / "seconds.csv").read_text() == "step,seconds\n10,\n12,\n"
