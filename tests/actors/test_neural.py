from functools import partial

import numpy as np
import pytest
import torch

from marl_torch import InputError, games
from marl_torch.actors import Hedge, NeuralActor
from marl_torch.actors.neural import replicator_directions
from marl_torch.critics import NeuralCritic
from marl_torch.errors import RunError
from marl_torch.networks import Linear
from marl_torch.trainers import ContinuingTrainer, EpisodicTrainer
from tests.trainers.resuming import assert_resumes_bit_for_bit

EAGER = partial(NeuralActor, step_size=0.03)


def test_a_linear_actor_on_one_hot_features_is_hedge_with_a_constant_step_size():
    game, linear = games.nosde(), NeuralActor(Linear, torch.optim.SGD, step_size=0.5, decay=0, max_logit=1e5)
    trainers = (ContinuingTrainer(game, actor, engine="torch", batch=1) for actor in (linear, Hedge(0.5, 0)))
    ours, theirs = (trainer.run(100) for trainer in trainers)
    np.testing.assert_allclose(ours.history.profiles["target"], theirs.history.profiles["target"], atol=1e-10)
    np.testing.assert_allclose(ours.metrics["policy/movement"], theirs.metrics["policy/movement"])


def test_a_logit_at_its_limit_can_come_back_but_goes_no_further():
    logits, legal = torch.tensor([3.0, -3.0, 9.0]), torch.tensor([True, True, False])
    assert not replicator_directions(logits, torch.tensor([1.0, 0.0, 0.0]), legal, 2).any()
    assert replicator_directions(logits, torch.tensor([0.0, 1.0, 0.0]), legal, 2).tolist() == pytest.approx(
        [-0.5, 0.5, 0]
    )


def brute_force_amcr(game, states, profiles):
    payoffs, transitions = game.payoffs.numpy(), game.transitions.numpy()
    sums = np.zeros(profiles.shape[1:])
    for state, profile in zip(states, profiles, strict=True):
        joint = np.einsum("sa,sb->sab", profile[:, 0], profile[:, 1])
        chain, rewards = np.einsum("sab,sabt->st", joint, transitions), np.einsum("sab,sabn->sn", joint, payoffs)
        values = np.linalg.solve(np.eye(len(chain)) - game.discount * chain, rewards)
        excess = payoffs[state] + game.discount * transitions[state] @ values - values[state]
        sums[state] += [excess[..., 0] @ profile[state, 1], profile[state, 0] @ excess[..., 1]]
    return sums.max(-1).clip(0).sum() / len(states)


@pytest.mark.parametrize(("protocol", "rounds"), [(ContinuingTrainer, 60), (EpisodicTrainer, 12)])
def test_amcr_stays_exact_although_every_state_moves(protocol, rounds):
    game = games.random_game(4, 2, 3, discount=0.7)
    result = protocol(game, EAGER(), metrics="full", record=True, batch=1).run(rounds)
    path = result.trajectory
    assert np.abs(np.diff(path.target, axis=0)).max((2, 3)).min(1).max() > 1e-3
    for tag, profiles in (("amcr/behavior", path.behavior), ("amcr/target", path.target)):
        assert result.metrics[tag][0] == pytest.approx(brute_force_amcr(game, path.states, profiles), abs=1e-10)


def test_tracked_values_are_never_used_when_every_state_moves():
    game = games.soccer(3, 3)
    assert ContinuingTrainer(game, engine="torch").level == "tracked"
    assert ContinuingTrainer(game, NeuralActor(), batch=1).level == "gaps"
    with pytest.raises(InputError, match="every state"):
        EpisodicTrainer(game, NeuralActor(), metrics="tracked", batch=1)


@pytest.mark.slow
@pytest.mark.parametrize(("protocol", "options"), [(ContinuingTrainer, {}), (EpisodicTrainer, {"baseline": True})])
def test_it_learns_a_dominant_action_under_both_protocols(protocol, options):
    defect = games.matrix([[[3, 3], [0, 5]], [[5, 0], [2, 2]]], discount=0.2)
    assert protocol(defect, NeuralActor(), replicas=2, **options).run(200).target[..., 1].min() > 0.9


def test_a_replica_depends_neither_on_the_others_nor_on_the_metrics():
    one, three = (
        ContinuingTrainer(games.soccer(2, 2), NeuralActor(), NeuralCritic(), replicas=count, metrics=level).run(40)
        for count, level in ((1, "full"), (3, "none"))
    )
    np.testing.assert_allclose(one.target[0], three.target[0], atol=1e-9)
    assert np.abs(three.target[0] - three.target[1]).max() > 1e-3


@pytest.mark.parametrize("protocol", [ContinuingTrainer, EpisodicTrainer])
def test_a_run_resumes_bit_for_bit(protocol):
    assert_resumes_bit_for_bit(lambda: protocol(games.investment(), NeuralActor(), replicas=2, batch=1), 7, 15)


def test_it_starts_from_a_given_policy():
    start = torch.tensor([0.2, 0.8], dtype=torch.float64).expand(2, 2, 2)
    trainer = ContinuingTrainer(games.investment(), NeuralActor(), start_policy=start)
    torch.testing.assert_close(trainer.actor.profile()[0], start)


def test_a_diverging_actor_stops_the_run():
    with pytest.raises(RunError, match=r"actor's network diverged at step \d+ .* actor\.step_size=1e\+06"):
        ContinuingTrainer(games.investment(), NeuralActor(step_size=1e6)).run(100)
