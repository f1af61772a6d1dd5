from dataclasses import replace

import pytest
import torch

from examples.own_critic import ModelCritic
from marl_torch import InputError, actors, games
from marl_torch.actors import Hedge
from marl_torch.actors.episodic import DirectPolicy
from marl_torch.contracts import check_actor, check_critic
from marl_torch.critics import NeuralCritic, TabularCritic
from marl_torch.trainers import ContinuingTrainer


@pytest.mark.parametrize(
    "actor", [Hedge, actors.OptimisticDualAveraging, actors.OptimisticMirrorAscent, DirectPolicy, actors.NeuralActor]
)
def test_the_built_in_actors_keep_the_contract(actor):
    check_actor(actor)


@pytest.mark.parametrize(
    "critic",
    [TabularCritic, ModelCritic, NeuralCritic, lambda: NeuralCritic(other_actions="outputs", target_period=5)],
)
def test_the_built_in_critics_and_the_example_keep_the_contract(critic):
    check_critic(critic)


def test_the_example_critic_learns_an_equilibrium():
    result = ContinuingTrainer(games.investment(), critic=ModelCritic(), engine="torch", metrics="gaps").run(600)
    assert result.metrics["gap/mpe"] < result.history.metrics["gap/mpe"][0] / 4


def critic_that_sees(change):
    class Faulty(TabularCritic):
        steps = 0

        def update(self, experience):
            self.steps += 1
            super().update(replace(experience, **change(self, experience)))

    return Faulty


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda _, seen: {"payoffs": seen.payoffs + seen.payoffs.flip(-1)}, "another player's"),
        (lambda _, seen: {"payoffs": seen.payoffs + seen.payoffs.mean(0)}, "alone than beside"),
        (lambda _, seen: {"payoffs": seen.payoffs + torch.rand(1)}, "from one seed"),
        (lambda critic, seen: {"payoffs": seen.payoffs / critic.steps}, "resumed run"),
        (lambda _, seen: {"ended": seen.ended & False}, "has ended"),
        (lambda _, seen: {"payoffs": -seen.payoffs}, "must raise Q"),
        (lambda _, seen: {"payoffs": seen.payoffs * torch.nan}, "finite"),
    ],
)
def test_a_faulty_critic_is_told_which_promise_it_breaks(change, message):
    with pytest.raises(AssertionError, match=message):
        check_critic(critic_that_sees(change))


class Descending(Hedge):
    def update(self, states, gains, visits):
        super().update(states, -gains, visits)


class Lawless(Hedge):
    def advance(self, turn):
        return super().advance(replace(turn, legal=turn.legal | True))


class Single(Hedge):
    def profile(self):
        return self.policy.float()


class Shy(Hedge):
    def profile(self):
        self.memory *= 0.5
        return self.policy


@pytest.mark.parametrize(
    ("actor", "message"),
    [(Descending, "must rise"), (Lawless, "illegal"), (Single, "float64"), (Shy, "Being read"), (dict, "subclass")],
)
def test_a_faulty_actor_is_told_which_promise_it_breaks(actor, message):
    with pytest.raises(AssertionError, match=message):
        check_actor(actor)


def test_an_instance_is_refused():
    with pytest.raises(InputError, match="Give it the class"):
        check_actor(Hedge())
