"""What a user does to a trainer either takes effect or is refused. None of it is ignored, or spoils a run."""

import copy
import pickle

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose

from marl_torch import InputError, RunError, games
from marl_torch.actors import Hedge, TabularActor
from marl_torch.critics import TabularCritic
from marl_torch.learners import ActorCritic, Fixed, QLearner
from marl_torch.trainers import ContinuingTrainer, EpisodicTrainer, QLearningTrainer
from tests.engines.compiled.tracing.comparing import Weights, assert_same

GAME = games.random_game(3, 2, 2, discount=0.7)
engines = pytest.mark.parametrize("engine", ["fused", "torch"])
trainers = pytest.mark.parametrize("kind", [ContinuingTrainer, EpisodicTrainer, QLearningTrainer])


def test_a_run_that_its_watch_stops_says_so():
    with pytest.warns(UserWarning, match="watch returned a true value at 10 of 500 steps"):
        assert ContinuingTrainer(GAME).run(500, watch=lambda trainer: 12).rounds == 10


@engines
@pytest.mark.parametrize(("role", "make"), [("actor", Hedge), ("critic", TabularCritic), ("learner", QLearner)])
def test_a_part_given_to_a_second_trainer_leaves_both_runs_intact(role, make, engine):
    part = make()
    first = ContinuingTrainer(GAME, **{role: part}, engine=engine)
    first.run(20)
    second = ContinuingTrainer(GAME, **{role: part}, engine=engine, seed=1)
    for trainer, seed in ((second, 1), (first, 0)):
        assert_same(trainer.run(50), ContinuingTrainer(GAME, **{role: make()}, engine=engine, seed=seed).run(50))


@engines
@pytest.mark.parametrize("policy", [(1.5, -0.5), (0.7, 0.7), (0.2, 0.2), (torch.nan, 1.0)])
def test_a_policy_that_is_no_distribution_is_never_scored(policy, engine):
    class Broken(TabularActor):
        def advance(self, turn):
            return torch.where(turn.memory > 4, turn.policy.new_tensor(policy), turn.policy), turn.memory + 1

    with pytest.raises(RunError):
        ContinuingTrainer(GAME, Broken(1.0), engine=engine).run(100)


def test_an_actor_that_would_forget_its_start_policy_says_so():
    start = torch.tensor([0.9, 0.1], dtype=torch.float64).expand(3, 2, 2)
    with pytest.warns(UserWarning, match="plays start_policy only once"):
        ContinuingTrainer(GAME, Weights(), start_policy=start)


@trainers
@pytest.mark.parametrize(("first", "second"), [("fused", "torch"), ("torch", "fused")])
@pytest.mark.parametrize("level", ["full", "tracked"])
def test_either_engine_goes_on_from_the_others_state(kind, first, second, level):
    begun, resumed, whole = (kind(GAME, engine=engine, metrics=level, replicas=2) for engine in (first, second, first))
    begun.run(20)
    resumed.load_state_dict(begun.state_dict())
    assert_same(resumed.run(40), whole.run(40))


@trainers
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda trainer: pickle.loads(pickle.dumps(trainer))])
def test_a_copy_of_a_trainer_goes_on_like_it_and_apart_from_it(kind, clone):
    trainer, expected = kind(GAME), kind(GAME).run(40)
    trainer.run(20)
    assert_same(clone(trainer).run(40), expected)
    assert_same(trainer.run(40), expected)


@engines
@pytest.mark.parametrize("when", ["between runs", "in watch"])
def test_a_changed_epsilon_takes_effect(when, engine):
    def explore_fully(trainer):
        trainer.epsilon = 1.0

    trainer = ContinuingTrainer(GAME, engine=engine, record=True)
    trainer.run(10)
    if when == "between runs":
        explore_fully(trainer)
    assert_allclose(trainer.run(50, explore_fully if when == "in watch" else None).trajectory.behavior[20:], 0.5)


@pytest.mark.parametrize(("name", "value"), [("game", GAME), ("actor", Hedge()), ("replicas", 2), ("epsilon", 2)])
def test_a_change_that_cannot_take_effect_is_refused(name, value):
    with pytest.raises(InputError, match=name):
        setattr(ContinuingTrainer(GAME), name, value)


@engines
@pytest.mark.parametrize("learner", [lambda: Fixed(GAME.uniform_profile()), lambda: ActorCritic(Hedge(1e-300))])
def test_patience_ends_the_run_of_any_learner(learner, engine):
    result = ContinuingTrainer(GAME, learner=learner(), patience=30, engine=engine, replicas=2).run(10**12)
    assert result.stages.tolist() == [30, 30]


def test_an_override_of_a_games_method_is_played_and_not_ignored():
    class Stuck(games.TabularGame):
        def step(self, states, actions, draws):
            return super().step(states, actions, draws)[0], torch.zeros_like(states)

    game = Stuck(np.arange(16.0).reshape(2, 2, 2, 2), np.full((2, 2, 2, 2), 0.5), 0.5, start=[1, 0])
    trainer = ContinuingTrainer(game)
    assert "overrides step" in trainer.engine_note
    assert trainer.run(30).visits.tolist() == [[30, 0]]
    with pytest.raises(InputError, match="overrides step"):
        ContinuingTrainer(game, engine="fused")


def test_a_trainer_that_defines_a_rule_is_refused():
    class Annealing(ContinuingTrainer):
        def _exploration(self, visits):
            return 1 / visits

    with pytest.raises(InputError, match="Subclass a learner"):
        Annealing(GAME)
