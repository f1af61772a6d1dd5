from dataclasses import replace

import pytest
import torch

from examples.own_critic import ModelCritic
from examples.own_learner import Sarsa
from marl_torch import InputError, actors, critics, games
from marl_torch.contracts import check_learner
from marl_torch.learners import ActorCritic, Fixed, Learner, Lineup, QLearner, Reinforce, explore

KEEPERS = {
    "actor_critic": ActorCritic,
    "annealed": lambda: ActorCritic(actors.OptimisticMirrorAscent(), ModelCritic(), epsilon=1, epsilon_decay=0.5),
    "q_learning": QLearner,
    "greedy": lambda: QLearner(epsilon=0),
    "reinforce": Reinforce,
    "baseline": lambda: Reinforce(baseline=True),
    "example": Sarsa,
    "lineup": lambda: Lineup([ActorCritic(), QLearner()]),
    "episodic_lineup": lambda: Lineup([Reinforce(), Reinforce(baseline=True)]),
}


@pytest.mark.parametrize("name", KEEPERS)
def test_the_built_in_learners_and_the_example_keep_the_contract(name):
    check_learner(KEEPERS[name])


@pytest.mark.slow
@pytest.mark.parametrize(
    "make", [lambda: ActorCritic(actors.NeuralActor(), critics.NeuralCritic()), lambda: Reinforce(actors.NeuralActor())]
)
def test_networks_keep_the_contract(make):
    check_learner(make)


@pytest.mark.parametrize("game", [games.random_game(1, 3, 2), games.common_pool(players=3)], ids=["table", "pool"])
def test_a_learner_that_fits_one_game_is_checked_on_that_game(game):
    check_learner(lambda: Fixed(game.uniform_profile()), game)
    check_learner(lambda: Lineup([ActorCritic(), Fixed(game.uniform_profile()), QLearner()]), game)


def seeing(base, change):
    """A learner whose rounds are first changed by a function of the learner and the round."""
    method = "update_episode" if base is Reinforce else "update"

    def update(self, played):
        self.rounds += 1
        return getattr(base, method)(self, replace(played, **change(self, played)))

    return type("Faulty", (base,), {"rounds": 0, method: update})


def having(base, **methods):
    return type("Faulty", (base,), methods)


def decaying(self, step):
    Sarsa.update(self, step)
    self.policy.lerp_(self.setting.uniform_profiles(), 0.1)


def cooling(self, target, moment):
    self.q *= 0.9
    return target


def keeping_q(self, setting):
    earlier = getattr(self, "q", 0)
    Sarsa.reset(self, setting)
    self.q += earlier


FAULTS = [
    (seeing(Sarsa, lambda _, step: {"payoffs": step.payoffs + step.payoffs.flip(-1)}), "another player's"),
    (seeing(QLearner, lambda _, step: {"payoffs": step.payoffs.mean(-1, keepdim=True)}), "another player's"),
    (seeing(Sarsa, lambda _, step: {"payoffs": step.payoffs + step.target[..., 0].flip(-1)}), "another player's"),
    (seeing(Reinforce, lambda _, seen: {"payoffs": seen.payoffs + seen.actions.flip(-1)}), "others' actions"),
    (seeing(Sarsa, lambda _, step: {"payoffs": step.payoffs + step.payoffs.mean(0)}), "alone than beside"),
    (seeing(Reinforce, lambda _, seen: {"payoffs": seen.payoffs / seen.live.mean()}), "alone than beside"),
    (seeing(Sarsa, lambda _, step: {"payoffs": step.payoffs + torch.rand(1)}), "from one seed"),
    (seeing(Sarsa, lambda learner, step: {"payoffs": step.payoffs / learner.rounds}), "resumed run"),
    (seeing(Sarsa, lambda _, step: {"ended": step.ended & False}), "has ended"),
    (seeing(Sarsa, lambda _, step: {"payoffs": step.payoffs.mul_(2)}), "must not change the tensors"),
    (seeing(Sarsa, lambda _, step: {"payoffs": step.payoffs * torch.nan}), "finite"),
    (seeing(Reinforce, lambda _, seen: {"live": torch.ones_like(seen.live)}), "not live"),
    (seeing(Reinforce, lambda _, seen: {"payoffs": seen.payoffs / len(seen.live)}), "however many"),
    (having(Sarsa, update=decaying), "statewise = False"),
    (having(Sarsa, behavior=cooling), "Being read"),
    (having(Sarsa, reset=keeping_q), "must forget"),
    (having(Sarsa, behavior=lambda _, target, moment: 0.9 * target + 0.1 / 3), "illegal"),
    (having(Sarsa, behavior=lambda _, target, moment: target.lerp_(moment.uniform, 0.1)), "must not change the target"),
    (having(Sarsa, behavior=lambda _, target, moment: explore(target, moment, 1 / (1 + moment.visits[:, :1]))), "same"),
    (having(Sarsa, forward=lambda self, states: self.policy[:, 0]), "must agree"),
    (having(Sarsa, profile=lambda self: self.policy.float()), "float64"),
    (having(Sarsa, update=Learner.update), "needs update"),
    (having(ActorCritic, update=lambda self, step: ActorCritic.update(self, step) + 1), "less the gains' mean"),
    (having(ActorCritic, update=lambda self, step: None), "not NoneType"),
    (lambda: Lineup([QLearner(), Reinforce()]), "the same one"),
    (actors.Hedge, "subclass of Learner"),
]


@pytest.mark.parametrize(("make", "message"), FAULTS, ids=[message for _, message in FAULTS])
def test_a_faulty_learner_is_told_which_promise_it_breaks(make, message):
    with pytest.raises(AssertionError, match=message):
        check_learner(make)


def test_an_instance_and_a_game_that_is_none_are_refused():
    with pytest.raises(InputError, match="Give it the class"):
        check_learner(QLearner())
    with pytest.raises(InputError, match="takes a game"):
        check_learner(QLearner, games.investment)
