import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal

from marl_torch import InputError, games, metrics
from marl_torch.trainers import ContinuingTrainer, EpisodicTrainer


@pytest.mark.parametrize("engine", ["fused", "torch"])
@pytest.mark.parametrize("trainer", [ContinuingTrainer, EpisodicTrainer])
def test_an_extra_metric_sees_what_ours_see_at_every_logged_round(trainer, engine):
    extras = {
        "own/gap": lambda play: metrics.mpe_gap(play.game, play.target),
        "own/steps": lambda play: play.visits.sum(1),
    }
    result = trainer(games.investment(), engine=engine, replicas=2, metrics="exact", extra_metrics=extras).run(25)
    assert_allclose(result.history.metrics["own/gap"], result.history.metrics["gap/mpe"], atol=1e-10)
    assert_array_equal(result.metrics["own/steps"], result.stages)


def test_an_extra_metric_cannot_change_play():
    def vandal(play):
        for array in (play.target, play.behavior, play.average, play.visits):
            array.zero_()
        return torch.rand(1)

    plain, watched = (ContinuingTrainer(games.investment(), extra_metrics=each).run(50) for each in ({}, {"v": vandal}))
    np.testing.assert_equal({tag: watched.metrics[tag] for tag in plain.metrics}, dict(plain.metrics))


def test_a_tag_that_a_stored_run_did_not_log_appears_after_its_resume():
    first = ContinuingTrainer(games.investment())
    first.run(20)
    second = ContinuingTrainer(games.investment(), extra_metrics={"own/steps": lambda play: play.visits.sum(1)})
    second.load_state_dict(first.state_dict())
    column = second.run(50).history.metrics["own/steps"]
    assert np.isnan(column[0])
    assert column[-1] == 50


@pytest.mark.parametrize(
    ("extras", "message"),
    [
        ({"own": lambda play: play.visits}, r"gave shape \[1, 2\]"),
        ({"own": lambda play: None}, "gave NoneType"),
        ({"own": 3}, "must map each tag to a function"),
        ({"=own": len}, "starts with a letter"),
        ({"gap/mpe": lambda play: play.visits.sum(1)}, "gap/mpe"),
    ],
)
def test_a_bad_extra_metric_is_refused(extras, message):
    with pytest.raises(InputError, match=message):
        ContinuingTrainer(games.investment(), extra_metrics=extras).run(10)
