import re

import numpy as np
import pytest
import torch

from benchmarks import outside
from marl_torch import games, metrics
from marl_torch.learners import PPO
from marl_torch.trainers import ContinuingTrainer
from tests.engines.compiled.tracing.comparing import ragged
from tests.metrics import definitions

pytest.importorskip("pettingzoo")
pytest.importorskip("stable_baselines3")

from examples.outside_ppo import IndependentPPO, main


def test_the_table_holds_the_chances_with_which_stable_baselines_acted():
    game = games.random_game(4, 2, [2, 3])
    ppo = IndependentPPO(game, copies=4, n_steps=16, batch_size=32, n_epochs=2, learning_rate=0.02)
    ppo.play()
    ppo.learn()
    profile = metrics.tabulate(game, ppo.policies())
    states = ppo.play()
    assert (profile - game.uniform_profile()).abs().max() > 0.05
    for player, agent in enumerate(ppo.agents.values()):
        buffer = agent.rollout_buffer
        chances = profile.numpy()[states, player, buffer.actions[..., 0].astype(int)]
        np.testing.assert_allclose(chances, np.exp(buffer.log_probs), rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("ends", [False, True])
def test_the_agents_critics_find_the_exact_values_despite_time_limits_ends_and_illegal_actions(ends):
    game = ragged() if ends else games.random_game(4, 2, 3, discount=0.7)
    ppo = IndependentPPO(game, n_steps=64, batch_size=512, clip_range=1e-3, learning_rate=3e-3)
    for env in ppo.envs:
        env.max_cycles = 3
    for _ in range(25):
        ppo.play()
        ppo.learn()
    exact = metrics.evaluate(game, metrics.tabulate(game, ppo.policies())).values
    learned = torch.cat([agent.policy.predict_values(torch.arange(4)) for agent in ppo.agents.values()], -1)
    np.testing.assert_allclose(learned.detach(), exact, rtol=0.1)


@pytest.mark.slow
def test_the_example_learns_and_prints_the_true_gap_of_what_it_saves(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    main()
    gaps = [float(gap) for gap in re.findall(r"MPE gap (?:is )?(\d\.\d+)", capsys.readouterr().out)]
    game = games.random_game(5, 2, 3)
    law = definitions.product_law(game, np.load("outside_ppo.npz")["profile"])
    assert gaps[-1] == pytest.approx(definitions.gap(game, law), abs=1e-4)
    assert min(gaps) < gaps[0] / 3


@pytest.mark.slow
def test_the_benchmark_gives_both_libraries_the_same_networks_and_steps():
    game = games.random_game(5, 2, 3)
    learner = PPO()
    trainer = ContinuingTrainer(game, learner=learner, engine="torch")
    ppo = IndependentPPO(game, outside.COPIES, **outside.their_settings(learner))
    our_weights = sum(weights[0, 0].numel() for weights in trainer.learner.parameters())
    assert sum(weights.numel() for weights in ppo.agents["player_0"].policy.parameters()) == our_weights
    runs = outside.ours(game, 0, rollouts=5), outside.theirs(game, 0, rollouts=5)
    assert runs[0].steps == runs[1].steps
    assert all(run.seconds > 0 and run.gap < metrics.mpe_gap(game, game.uniform_profile()) for run in runs)
