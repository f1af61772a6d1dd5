import numpy as np
import pytest

from marl_torch import InputError, games, metrics
from marl_torch.actors import NeuralActor
from marl_torch.critics import NeuralCritic, TabularCritic
from marl_torch.learners import Reinforce
from marl_torch.trainers import ContinuingTrainer, EpisodicTrainer
from tests.trainers.resuming import assert_resumes_bit_for_bit, reloaded

pytest.importorskip("pettingzoo")

from tests.games.adapters.pettingzoo.environments import Signs, Steady, Unseeded


@pytest.fixture(scope="module")
def signs():
    return games.from_pettingzoo(Signs, 0.5, length=7)


@pytest.mark.parametrize(("ends", "value"), [(False, 2.0), (True, 1.0)])
def test_the_critic_bootstraps_through_a_time_limit_and_not_through_an_end(ends, value):
    game = games.from_pettingzoo(Steady, 0.5, length=1, ends=ends)
    trainer = ContinuingTrainer(game, critic=TabularCritic(decay=0, init=0), epsilon=1, normalize=False)
    result = trainer.run(200)
    np.testing.assert_allclose(trainer.critic.q, value, atol=1e-3)
    assert result.metrics["return/player_0"] == 1
    assert trainer.play.episodes == 200


def test_an_episode_cut_by_a_time_limit_is_worth_the_whole_horizon_on_average():
    returns = []

    class Noting(Reinforce):
        def _rest(self, episode, centers, paid):
            rest = super()._rest(episode, centers, paid)
            returns.append((paid + rest).numpy())
            return rest

    game = games.from_pettingzoo(Steady, 0.75, length=1)
    EpisodicTrainer(game, learner=Noting(), replicas=4, normalize=False).run(60)
    # A return is 1, plus 4 with the chance 3/4, so its deviation is √3 and that of this mean 0.11.
    assert np.mean(returns) == pytest.approx(4, abs=0.4)


def test_returns_are_undiscounted_sums_and_no_exact_gap_is_logged():
    result = ContinuingTrainer(games.from_pettingzoo(Steady, length=11)).run(30)
    assert (result.metrics["return/player_1"], result.metrics["return/total"]) == (11, 22)
    assert np.isnan(result.history.metrics["return/total"][0])
    assert "regret/actor" in result.metrics
    assert not [tag for tag in result.metrics if tag.startswith(("gap/", "amcr/", "bound/"))]


def test_tables_trained_through_pettingzoo_reach_the_equilibrium_of_the_game_behind_it():
    game = games.investment()
    simulator = games.from_pettingzoo(games.to_pettingzoo(game, max_cycles=10), game.discount)
    trainer = ContinuingTrainer(simulator)
    trainer.run(600)
    assert metrics.mpe_gap(game, trainer.actor.profile()) < metrics.mpe_gap(game, game.uniform_profile()) / 4


def test_networks_learn_from_private_observations(signs):
    result = ContinuingTrainer(signs, NeuralActor(), NeuralCritic()).run(3000)
    assert result.metrics["welfare/mean"] > 1.4  # Random play earns 1.
    assert result.target.size == 0
    assert "upper bound" in result.notes["regret/actor"]


def test_a_run_resumes_bit_for_bit_in_the_middle_of_an_episode(signs):
    assert_resumes_bit_for_bit(lambda: ContinuingTrainer(signs, NeuralActor(), NeuralCritic(), replicas=2), 11, 25)
    assert_resumes_bit_for_bit(lambda: EpisodicTrainer(signs, NeuralActor(), replicas=2, baseline=True), 5, 12)


def test_a_resume_is_refused_if_the_environment_ignores_its_seed():
    first, second = (ContinuingTrainer(games.from_pettingzoo(Unseeded), NeuralActor(), NeuralCritic()) for _ in "ab")
    first.run(5)
    with pytest.raises(InputError, match="does not repeat the current episode"):
        second.load_state_dict(reloaded(first))


def test_a_replica_does_not_depend_on_the_others(signs):
    one, three = (EpisodicTrainer(signs, NeuralActor(), replicas=count).run(12).metrics for count in (1, 3))
    assert all(one[tag][0] == pytest.approx(three[tag][0]) for tag in one)
    assert len(set(three["welfare/mean"])) > 1


@pytest.mark.parametrize(
    ("parts", "options", "message"),
    [
        ((None, NeuralCritic()), {}, "Hedge needs numbered states"),
        ((NeuralActor(), None), {}, "TabularCritic needs numbered states"),
        ((NeuralActor(), NeuralCritic()), {"metrics": "exact"}, "a simulator has none"),
        ((NeuralActor(), NeuralCritic()), {"record": True}, "record needs numbered states"),
        ((NeuralActor(), NeuralCritic()), {"engine": "fused"}, "cannot run a Simulator"),
    ],
)
def test_what_needs_more_than_the_simulator_has_is_refused(signs, parts, options, message):
    with pytest.raises(InputError, match=message):
        ContinuingTrainer(signs, *parts, **options)
