"""`metrics=tracked` against `metrics=exact` on the same paths."""

import copy
from contextlib import contextmanager
from unittest import mock

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from marl_torch import InputError, games
from marl_torch.actors import NeuralActor
from marl_torch.learners import ActorCritic, Fixed, Learner, Lineup, QLearner
from marl_torch.referee.effort import Effort
from marl_torch.trainers import ContinuingTrainer, EpisodicTrainer
from tests.referee.test_brackets import small_games

pytestmark = pytest.mark.filterwarnings("ignore::marl_torch.TheoryWarning")
AMCR, BOUND = "amcr/behavior", "bound/tracking_error"


class Pulsing(Learner):
    """Stands still, but explores at every other step, so that only ε moves the values."""

    statewise = True

    def reset(self, setting):
        first = setting.legal & (setting.legal.cumsum(-1) == 1)
        self.register_buffer("policy", setting.zeros(*setting.legal.shape) + first)

    def profile(self):
        return self.policy

    def update(self, step):
        pass

    def epsilon_at(self, steps):
        return 0.5 * (steps % 2).unsqueeze(-1)


class PulsingByHand(Pulsing):
    def epsilon_at(self, steps):
        return None

    def behavior(self, target, moment):
        return target + 0.5 * (moment.steps % 2)[..., None, None] * (moment.uniform - target)


def lineup(game):
    return Lineup([QLearner(epsilon_rate=0.01), *[ActorCritic()] * (game.num_players - 1)])


TRAINERS = {
    "hedge": ContinuingTrainer,
    "annealed": lambda game, **options: ContinuingTrainer(game, epsilon=1, epsilon_decay=0.5, **options),
    "episodic": EpisodicTrainer,
    "lineup": lambda game, **options: ContinuingTrainer(game, learner=lineup(game), **options),
    "boltzmann": lambda game, **options: ContinuingTrainer(
        game, learner=QLearner(temperature=1.0, temperature_rate=0.01), **options
    ),
    "own epsilon": lambda game, **options: ContinuingTrainer(game, learner=Pulsing(), **options),
    "own behavior": lambda game, **options: ContinuingTrainer(game, learner=PulsingByHand(), **options),
}


@contextmanager
def stretches(shortest, exact):
    """Give a small game short stretches, and let them be `exact` or not."""
    with mock.patch.multiple(Effort, shortest=lambda _: shortest, affords_exact=lambda *_: exact):
        yield


def assert_bounded(build, game, rounds, **options):
    exact, tracked = (build(game, metrics=level, **options).run(rounds) for level in ("exact", "tracked"))
    assert_array_equal(tracked.target, exact.target)
    errors = np.abs(tracked.history.metrics[AMCR] - exact.history.metrics[AMCR])
    assert (errors <= tracked.history.metrics[BOUND]).all()
    return tracked, errors


@settings(max_examples=12)
@given(game=small_games(), name=st.sampled_from(sorted(set(TRAINERS) - {"episodic"})), exact=st.booleans())
def test_the_error_never_exceeds_the_bound(game, name, exact):
    with stretches(4, exact):
        assert_bounded(TRAINERS[name], game, 20, engine="torch", tolerance=5, log_points=1)


@pytest.mark.slow
@pytest.mark.parametrize("name", TRAINERS)
@settings(max_examples=6)
@given(
    seed=st.integers(0, 1000),
    discount=st.sampled_from([0.5, 0.95]),
    exact=st.booleans(),
    shortest=st.sampled_from([2, 64]),
)
def test_the_error_never_exceeds_the_bound_when_compiled(name, seed, discount, exact, shortest):
    game = games.random_game(6, 2, 3, discount, seed, successors=2)
    with stretches(shortest, exact):
        assert_bounded(TRAINERS[name], game, 40 * shortest, engine="fused", tolerance=1, log_points=1)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["hedge", "episodic", "lineup", "boltzmann"])
@pytest.mark.parametrize("game", [games.random_game(6, 2, 3, successors=2), games.common_pool()], ids=type)
def test_the_engines_agree_on_the_bound(name, game):
    with stretches(8, exact=False):
        runs = [assert_bounded(TRAINERS[name], game, 60, engine=engine) for engine in ("torch", "fused")]
    assert runs[0][1].max() > 1e-6
    for tag in (AMCR, BOUND):
        assert_allclose(*(run.history.metrics[tag] for run, _ in runs), rtol=1e-6, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["torch", "fused"])
@pytest.mark.parametrize("exact", [False, True])
def test_the_bound_covers_the_jumps_of_a_network(engine, exact):
    def build(game, **options):
        return ContinuingTrainer(game, NeuralActor(), batch=8, **options)

    with stretches(32, exact):
        assert_bounded(build, games.random_game(4, 2, 2), 200, engine=engine, tolerance=3)


@pytest.mark.parametrize("engine", ["torch", pytest.param("fused", marks=pytest.mark.slow)])
def test_a_policy_that_the_user_replaces_gets_new_values(engine):
    game = games.random_game(4, 2, 2)
    found = {}
    for level in ("exact", "tracked"):
        with stretches(64, exact=False):
            trainer = ContinuingTrainer(game, learner=Pulsing(), metrics=level, engine=engine)
            trainer.learner.epsilon_at = lambda steps: None
            trainer.run(5)
            trainer.learner.policy.copy_(trainer.learner.policy.flip(-1))
            found[level] = trainer.run(10).metrics
    assert abs(found["tracked"][AMCR] - found["exact"][AMCR]) <= found["tracked"][BOUND] < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("name", ["hedge", "episodic", "lineup"])
def test_a_replica_decides_alone_whatever_the_others_the_logging_and_the_resumes(name):
    game = games.random_game(6, 2, 3, successors=2)
    options = {"metrics": "tracked", "tolerance": 0.3, "log_points": 1}
    with stretches(32, exact=True):
        alone = TRAINERS[name](game, **options | {"log_points": 3}).run(20_000)
        trainer = TRAINERS[name](game, replicas=3, threads=2, **options)
        for rounds in (777, 7001, 17_500):
            trainer.run(rounds)
            state = copy.deepcopy(trainer.state_dict())
            trainer = TRAINERS[name](game, replicas=3, threads=1, **options)
            trainer.load_state_dict(state)
        among_others = trainer.run(20_000)
    assert (among_others.metrics[BOUND] > 1e-8).all()
    for tag in (AMCR, BOUND):
        assert among_others.metrics[tag][0] == alone.metrics[tag][0]


def test_a_tighter_tolerance_gives_a_tighter_bound_on_the_same_path():
    game = games.random_game(5, 2, 3)
    runs = {
        share: assert_bounded(ContinuingTrainer, game, 400_000, tolerance=share, log_points=1)[0] for share in (1, 0.01)
    }
    for share, run in runs.items():
        assert run.metrics[BOUND] <= share * run.metrics[AMCR]
        assert "tolerance" not in run.notes[AMCR]
    assert runs[0.01].metrics[BOUND] < runs[1].metrics[BOUND]


def test_a_tolerance_that_is_missed_is_noted_with_the_figures():
    with stretches(8, exact=False):
        result = ContinuingTrainer(games.nosde(0.999), metrics="tracked", engine="torch").run(20)
    for words in ("tolerance=0.01 was not met", f"{result.metrics[AMCR][0]:.3g}", f"{result.metrics[BOUND][0]:.2g}"):
        assert words in result.notes[AMCR]


def test_an_equilibrium_meets_the_tolerance_though_its_amcr_is_zero():
    game = games.matrix((np.eye(2), 1 - np.eye(2)))
    result = ContinuingTrainer(game, learner=Fixed(game.uniform_profile()), metrics="tracked", engine="torch").run(5)
    assert "tolerance" not in result.notes[AMCR]


@pytest.mark.parametrize("tolerance", [0, -1, "tight", torch.nan])
def test_a_tolerance_must_be_positive(tolerance):
    with pytest.raises(InputError, match=r"metrics\.tolerance"):
        ContinuingTrainer(games.nosde(), tolerance=tolerance)
