"""A run is a function of its settings and seed."""

import io
import signal
from functools import partial

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal

from marl_torch import actors, games
from marl_torch.games import TabularGame
from marl_torch.referee.schedule import Schedule
from marl_torch.trainers import ContinuingTrainer, EpisodicTrainer
from tests.trainers import literal

PROTOCOLS = {
    "continuing": (ContinuingTrainer, 130),
    "annealed": (partial(ContinuingTrainer, epsilon=0.5, epsilon_decay=0.3, restart=0.05), 130),
    "episodic": (EpisodicTrainer, 23),
    "baseline": (partial(EpisodicTrainer, baseline=True, step_size=[0.1, 0.2, 0.3]), 23),
}
VARIANTS = ("annealed", "baseline")
protocols = pytest.mark.parametrize(
    ("make", "horizon"),
    [pytest.param(*run, id=name, marks=[pytest.mark.slow] * (name in VARIANTS)) for name, run in PROTOCOLS.items()],
)
engines = pytest.mark.parametrize("engine", ["fused", "torch"])
GAME = literal.three_players(rough=True)


def assert_same(first, second, replicas=slice(None), compare=assert_array_equal):
    assert_array_equal(first.history.rounds, second.history.rounds)
    assert first.metrics.keys() == second.metrics.keys()
    for name in ("target", "behavior", "average", "visits"):
        compare(getattr(first, name)[replicas], getattr(second, name)[replicas], err_msg=name)
    for tag, column in first.history.metrics.items():
        compare(column[:, replicas], second.history.metrics[tag][:, replicas], err_msg=tag)


@protocols
@pytest.mark.parametrize("level", ["full", "tracked"])
def test_the_engines_agree_in_lock_step(make, horizon, level):
    fused, plain = (make(GAME, engine=name, metrics=level, replicas=3, record=True) for name in ("fused", "torch"))
    first, second = fused.run(horizon), plain.run(horizon)
    assert_same(first, second, compare=partial(assert_allclose, atol=1e-9, rtol=0))
    for name in ("states", "actions", "next_states", "episodes"):
        assert_array_equal(getattr(first.trajectory, name), getattr(second.trajectory, name))


@protocols
@engines
def test_a_replica_does_not_depend_on_how_many_others_there_are(make, horizon, engine):
    few, many = (make(GAME, engine=engine, metrics="full", replicas=count).run(horizon) for count in (2, 9))
    assert_same(few, many, slice(2))
    assert_same(make(GAME, engine=engine, metrics="full").run(horizon), many, slice(1))
    assert not np.array_equal(many.target[0], many.target[1])


@protocols
def test_threads_change_nothing(make, horizon):
    alone, shared = (make(GAME, metrics="full", replicas=5, threads=count).run(200 * horizon) for count in (1, 3))
    assert_same(alone, shared)


@protocols
@pytest.mark.parametrize("level", ["full", pytest.param("tracked", marks=pytest.mark.slow)])
def test_a_referee_on_its_own_thread_changes_nothing(make, horizon, level):
    alone, beside = (make(GAME, metrics=level, log_points=1, threads=count).run(200 * horizon) for count in (1, 2))
    assert_same(alone, beside)


def test_seeds_give_different_streams():
    targets = [ContinuingTrainer(GAME, seed=seed, replicas=2, metrics="none").run(50).target for seed in (0, 1, 2**40)]
    assert len({replica.tobytes() for target in targets for replica in target}) == 6


@protocols
def test_metrics_and_logging_leave_play_unchanged(make, horizon):
    reference = make(GAME, metrics="none").run(10 * horizon)
    for options in ({"metrics": "full"}, {"metrics": "tracked", "log_points": 1}, {"metrics": "gaps", "record": True}):
        assert_array_equal(make(GAME, **options).run(10 * horizon).target, reference.target)
    sparse, dense = (make(GAME, metrics="full", log_points=points).run(10 * horizon).metrics for points in (1, 10))
    assert_array_equal(list(sparse.values()), list(dense.values()))


@protocols
@engines
@pytest.mark.parametrize("level", ["full", "tracked"])
def test_a_run_restored_from_its_state_ends_bit_for_bit_like_an_unbroken_one(make, horizon, engine, level):
    first, second, whole = (make(GAME, engine=engine, metrics=level, replicas=2, record=True) for _ in range(3))
    first.run(horizon // 2)
    stored = io.BytesIO()
    torch.save(first.state_dict(), stored)
    second.load_state_dict(torch.load(io.BytesIO(stored.getvalue()), weights_only=True))
    resumed, unbroken = second.run(horizon), whole.run(horizon)
    assert_same(resumed, unbroken)
    assert_array_equal(resumed.trajectory.behavior, unbroken.trajectory.behavior)


@protocols
def test_scaling_and_shifting_payoffs_leaves_play_unchanged(make, horizon):
    game = literal.three_players()
    moved = TabularGame(
        game.payoffs * torch.tensor([1e3, 1e3, 1e3]) + torch.tensor([5, -2e3, 0]), game.transitions, 0.8
    )
    first, second = (make(each, metrics="exact", record=True).run(horizon) for each in (game, moved))
    assert_array_equal(first.trajectory.actions, second.trajectory.actions)
    assert_allclose(first.target, second.target, atol=1e-9)
    assert_allclose(1e3 * first.metrics["amcr/behavior"], second.metrics["amcr/behavior"], rtol=1e-9)


class Interrupted(actors.Hedge):
    def advance(self, turn):
        if self.signals:
            signal.raise_signal(self.signals.pop())
        return super().advance(turn)


def test_ctrl_c_in_a_notebook_leaves_a_trainer_that_can_go_on():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    actor = Interrupted()
    actor.signals = [signal.SIGINT]
    trainer = ContinuingTrainer(games.investment(), actor)
    try:
        with pytest.raises(KeyboardInterrupt):
            trainer.run(40)
    finally:
        signal.signal(signal.SIGINT, before)
    assert_same(trainer.run(40), ContinuingTrainer(games.investment(), engine="torch").run(40))


def test_logged_rounds_are_round_numbers():
    assert [done for done in range(1, 130) if done in Schedule(10)] == [
        10,
        12,
        15,
        20,
        25,
        30,
        40,
        50,
        60,
        80,
        100,
        120,
    ]
    assert [done for done in range(1, 2100) if done in Schedule(3, 150)] == [200, 500, 1000, 2000]
