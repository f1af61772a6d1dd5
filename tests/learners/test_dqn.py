import copy

import pytest
import torch

from marl_torch import InputError, games
from marl_torch.learners import DQN, Fixed, Lineup
from marl_torch.metrics import best_responses
from marl_torch.trainers import ContinuingTrainer
from tests.learners.deep_cases import QUICK, SMALL, Gated, plain_copy, prepared, weights_of


@pytest.mark.parametrize(
    ("network", "optimizer", "size", "period"),
    [(SMALL, torch.optim.Adam, 16, 10), (SMALL, torch.optim.SGD, 3, 1), (Gated, torch.optim.SGD, 8, 7)],
    ids=["adam", "fewer_steps_than_states", "own_network"],
)
def test_an_update_is_each_players_plain_dqn(network, optimizer, size, period):
    clocks = {"learning_starts": 5, "train_frequency": 4, "target_network_frequency": period, "anneal_steps": None}
    learner = DQN(network, optimizer, learning_rate=0.05, batch_size=size, tau=0.6, norm_values=False, **clocks)
    setting, batch = prepared(learner, 32)
    learner.target_network.weights.copy_(learner.q.networks.weights.detach().flip(0))
    before = copy.deepcopy(learner)
    with torch.no_grad():
        learner.update_batch(batch)
    for replica, player in ((0, 0), (3, 1)):
        replay = copy.deepcopy(before.replay)
        replay.extend(vars(batch), batch.live, batch.earlier_steps)
        replay.sample(batch.live.sum(-1), -(-32 // size))  # These draws go to the scale of values.
        q = plain_copy(network, setting, 3, before.q.networks.weights[replica, player])
        target = plain_copy(network, setting, 3, before.target_network.weights[replica, player])
        descent = optimizer(q.parameters(), lr=0.05)
        for step in range(6, 33):
            if step % 4 == 0:
                drawn = {name: field[replica] for name, field in replay.sample(batch.live.sum(-1)).items()}
                ahead = target(setting.features[drawn["next_states"]]).detach()
                ahead = ahead.masked_fill(~setting.legal[drawn["next_states"], player], -torch.inf).amax(-1)
                ahead[drawn["ended"]] = setting.end_values[player]
                values = q(setting.features[drawn["states"]])[range(size), drawn["actions"][:, player]]
                descent.zero_grad()
                torch.nn.functional.mse_loss(values, drawn["payoffs"][:, player] + setting.discount * ahead).backward()
                descent.step()
            if step % period == 0:
                for lagging, leading in zip(target.parameters(), q.parameters(), strict=True):
                    lagging.data = 0.6 * leading.data + 0.4 * lagging.data
        torch.testing.assert_close(learner.q.networks.weights[replica, player], weights_of(q))
        torch.testing.assert_close(learner.target_network.weights[replica, player], weights_of(target))
        best = q(setting.features).masked_fill(~setting.legal[:, player], -torch.inf).argmax(-1)
        assert learner.profile()[replica, :, player].equal(torch.eye(3, dtype=torch.float64)[best])


def test_exploration_falls_on_a_line_and_stands_still_during_a_batch():
    learner = QUICK["dqn"](start_e=0.9, end_e=0.1, exploration_steps=64)
    trainer = ContinuingTrainer(games.investment(), learner=learner, batch=16, engine="torch", metrics="none")
    for steps, epsilon in ((16, 0.7), (31, 0.7), (32, 0.5), (80, 0.1)):
        result = trainer.run(steps)
        assert result.behavior == pytest.approx((1 - epsilon) * result.target + epsilon / 2)


def test_a_start_policy_is_refused():
    game = games.investment()
    with pytest.raises(InputError, match="DQN cannot start from a given policy"):
        ContinuingTrainer(game, learner=DQN(), start_policy=game.uniform_profile(), engine="torch")


@pytest.mark.slow
@pytest.mark.parametrize("discount", [0.0, 0.9, 0.999])
def test_the_values_come_to_those_of_the_best_reply_however_large_they_are(discount):
    game = games.random_game(4, 2, 3, seed=3, discount=discount)
    lineup = Lineup([DQN(), Fixed(game.uniform_profile())])
    ContinuingTrainer(game, learner=lineup, normalize=False, metrics="none").run(200_000)
    learned = lineup[0].scale(lineup[0].q.networks.everywhere().amax(-1))[0, 0].detach()
    exact = best_responses(game.induced_mdps(game.uniform_profile())).values[:, 0]
    torch.testing.assert_close(learned, exact, rtol=0.05, atol=0)
