import copy

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.distributions import Categorical

from marl_torch import InputError, games
from marl_torch.learners import PPO
from marl_torch.learners.ppo import dealt, generalized_advantages
from marl_torch.trainers import ContinuingTrainer
from tests.learners.deep_cases import QUICK, SMALL, Gated, plain_copy, prepared, weights_of


@given(st.lists(st.tuples(st.floats(-5, 5), st.sampled_from([0, 0.3, 0.9, 1])), min_size=1, max_size=40))
def test_advantages_are_those_of_the_backward_recursion(steps):
    expected = [0.0]
    for error, carry in reversed(steps):
        expected.insert(0, error + carry * expected[0])
    errors, carries = torch.tensor(steps, dtype=torch.float64).T
    assert generalized_advantages(errors, carries).tolist() == pytest.approx(expected[:-1], abs=1e-10)


@given(st.lists(st.integers(1, 20), min_size=1, max_size=3), st.integers(1, 6))
def test_minibatches_share_out_the_live_steps_evenly(counts, hands):
    live = (torch.arange(max(counts)) < torch.tensor(counts).unsqueeze(-1)).double()
    for own, count in zip(dealt(live, hands, [[7]] * len(counts)).unbind(1), counts, strict=True):
        assert sorted(own[own >= 0].tolist()) == list(range(count))
        assert set((own >= 0).sum(-1).tolist()) <= {count // hands, -(-count // hands)}


def plain_update(learner, setting, batch, replica, player, actor, critic, optimizer):
    """One player's update, with a loop for the advantages and autograd for the loss. It counts the clipped ratios."""
    count = int(batch.live[replica].sum())
    states = batch.states[replica, :count]
    inputs = setting.features[states]
    advantages = torch.zeros(count + 1, dtype=torch.float64)
    with torch.no_grad():
        values = critic(inputs)[:, 0]
        for step in reversed(range(count)):
            ahead = critic(setting.features[batch.next_states[replica, step]])[0]
            ahead = setting.end_values[player] if batch.ended[replica, step] else ahead
            advantages[step] = batch.payoffs[replica, step, player] + setting.discount * ahead - values[step]
            if not batch.last[replica, step]:
                advantages[step] += setting.discount * learner.gae_lambda * advantages[step + 1]
    parameters = [*actor.parameters(), *critic.parameters()]
    descent = optimizer(parameters, lr=learner.learning_rate / (1 + batch.size / learner.anneal_steps))
    clips = 0
    for epoch in range(learner.update_epochs):
        seeds = [(seed, batch.size, epoch) for seed in setting.seeds]
        for steps in dealt(batch.live, learner.num_minibatches, seeds)[:, replica]:
            steps = steps[steps >= 0]
            policy = Categorical(logits=actor(inputs[steps]).masked_fill(~setting.legal[states[steps], player], -1e9))
            ratios = (
                policy.log_prob(batch.actions[replica, steps, player]).exp() / batch.chances[replica, steps, player]
            )
            gains = advantages[steps]
            if learner.norm_adv:
                gains = (gains - gains.mean()) / (gains.std() + 1e-8)
            clipped = ratios.clamp(1 - learner.clip_coef, 1 + learner.clip_coef)
            clips += int((clipped * gains < ratios * gains).sum())
            policy_loss = torch.maximum(-gains * ratios, -gains * clipped).mean()
            value_loss = 0.5 * (critic(inputs[steps])[:, 0] - advantages[steps] - values[steps]).square().mean()
            descent.zero_grad()
            (policy_loss - learner.ent_coef * policy.entropy().mean() + learner.vf_coef * value_loss).backward()
            if learner.max_grad_norm:
                torch.nn.utils.clip_grad_norm_(parameters, learner.max_grad_norm)
            descent.step()
    return clips


@pytest.mark.parametrize(
    ("network", "optimizer", "settings"),
    [
        (SMALL, torch.optim.Adam, {"num_minibatches": 2}),
        (SMALL, torch.optim.SGD, {"num_minibatches": 8, "update_epochs": 1, "norm_adv": False, "max_grad_norm": None}),
        (Gated, torch.optim.SGD, {"num_minibatches": 3}),
    ],
    ids=["adam", "fewer_steps_than_states", "own_network"],
)
def test_an_update_is_each_players_plain_ppo(network, optimizer, settings):
    common = {"learning_rate": 0.05, "anneal_steps": 100, "ent_coef": 0.3, "update_epochs": 2, "norm_values": False}
    learner = PPO(network, optimizer, **common | settings)
    setting, batch = prepared(learner, 32)
    before = copy.deepcopy(learner)
    with torch.no_grad():
        learner.update_batch(batch)
    for replica, player in ((0, 0), (3, 1)):
        actor = plain_copy(network, setting, 3, before.actor.networks.weights[replica, player])
        critic = plain_copy(network, setting, 1, before.critic.networks.weights[replica, player])
        assert plain_update(learner, setting, batch, replica, player, actor, critic, optimizer) > 0
        for ours, plain in ((learner.actor, actor), (learner.critic, critic)):
            # Torch's clipping adds 1e-6 to the norm.
            torch.testing.assert_close(ours.networks.weights[replica, player], weights_of(plain), rtol=0, atol=1e-5)
        logits = actor(setting.features).masked_fill(~setting.legal[:, player], -torch.inf)
        torch.testing.assert_close(learner.profile()[replica, :, player], logits.softmax(-1), rtol=0, atol=1e-5)


def test_play_begins_from_a_start_policy_and_moves_on_from_there():
    game = games.investment()
    start = torch.tensor([[0.9, 0.1], [0.3, 0.7]], dtype=torch.float64).expand(2, 2, 2)
    trainer = ContinuingTrainer(game, learner=QUICK["ppo"](), start_policy=start, batch=16, engine="torch")
    assert trainer.run(15).target[0] == pytest.approx(start.numpy())
    assert 0 < abs(trainer.run(16).target[0] - start.numpy()).max() < 0.05


@pytest.mark.parametrize("options", [{"batch": 1}, {"batch": 7}, {"patience": 100}])
def test_a_rollout_that_is_too_short_is_refused(options):
    with pytest.raises(InputError, match=r"trainer\.batch"):
        ContinuingTrainer(games.investment(), learner=PPO(num_minibatches=4), engine="torch", **options).run(10)
