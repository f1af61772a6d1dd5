"""Stable-Baselines3 trains independent PPO agents on a game, and marl-torch says how exploitable they are.

It needs: pip install ".[pettingzoo]" stable-baselines3
"""

from copy import copy

import gymnasium
import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import DummyVecEnv

from marl_torch import games, metrics


class Seat(gymnasium.Env):
    """Tells Stable-Baselines3 one agent's spaces. It is never stepped."""

    def __init__(self, env, name):
        self.observation_space = env.observation_space(name)
        self.action_space = env.action_space(name)


class IndependentPPO:
    """One PPO for each player, on several copies of the game.

    `PPO.learn` drives an environment of one agent. Here all act at once, so `play` fills their buffers in its place.
    """

    def __init__(self, game, copies=8, seed=0, **settings):
        env = games.to_pettingzoo(game, max_cycles=100)
        self.envs = [copy(env) for _ in range(copies)]
        self.agents = {}
        for player, name in enumerate(game.names.players):
            seats = DummyVecEnv([lambda name=name: Seat(env, name)] * copies)
            own_seed = seed * game.num_players + player
            self.agents[name] = PPO("MlpPolicy", seats, gamma=game.discount, seed=own_seed, device="cpu", **settings)
            self.agents[name].set_logger(Logger(folder=None, output_formats=[]))
        for index, each in enumerate(self.envs):
            each.reset(seed=seed * copies + index)
        self.starts = np.ones(copies, dtype=bool)

    def policies(self):
        """For each agent, from a batch of observations to the distribution of her actions."""
        return {name: agent.policy.get_distribution for name, agent in self.agents.items()}

    @torch.no_grad()
    def play(self):
        """Play one rollout, and return the states in which the agents acted, [step, copy]."""
        for agent in self.agents.values():
            agent.rollout_buffer.reset()
        played = [self._step() for _ in range(agent.n_steps)]
        for agent in self.agents.values():
            last_values = agent.policy.predict_values(torch.as_tensor(self._states()))
            agent.rollout_buffer.compute_returns_and_advantage(last_values, self.starts)
        return np.array(played)

    def learn(self):
        for agent in self.agents.values():
            agent.train()

    def _states(self):
        """Each agent's observation is the state's number."""
        return np.array([env.state() for env in self.envs])

    def _step(self):
        states = self._states()
        choices = {name: agent.policy(torch.as_tensor(states)) for name, agent in self.agents.items()}
        joints = torch.stack([actions for actions, _, _ in choices.values()], -1).tolist()
        outcomes = [
            env.step(dict(zip(self.agents, joint, strict=True))) for env, joint in zip(self.envs, joints, strict=True)
        ]
        for name, agent in self.agents.items():
            rewards = np.array([paid[name] for _, paid, _, _, _ in outcomes])
            truncated = np.array([cut[name] for _, _, _, cut, _ in outcomes])
            if truncated.any():  # A time limit is no end of the game, so what would have followed still counts.
                ahead = agent.policy.predict_values(torch.as_tensor(self._states()))
                rewards += agent.gamma * truncated * ahead.numpy()[:, 0]
            actions, values, log_chances = choices[name]
            agent.rollout_buffer.add(states, actions.numpy(), rewards, self.starts, values, log_chances)
        self.starts = np.array([not env.agents for env in self.envs])
        for index in np.flatnonzero(self.starts):
            self.envs[index].reset()
        return states


def main(rollouts=60):
    torch.set_num_threads(1)
    game = games.random_game(states=5, players=2, actions=3)
    ppo = IndependentPPO(game, n_steps=128, batch_size=256, n_epochs=4)
    regret = metrics.RunningRegret(game)
    profile = metrics.tabulate(game, ppo.policies())
    steps = 0
    print(f"Before training, the MPE gap is {metrics.mpe_gap(game, profile):.4f}.")
    for rollout in range(1, rollouts + 1):
        states = ppo.play()
        regret.add(profile, states)
        ppo.learn()
        profile = metrics.tabulate(game, ppo.policies())
        steps += states.size
        if rollout % 10 == 0:
            print(f"{steps:>6} steps: MPE gap {metrics.mpe_gap(game, profile):.4f}, AMCR {regret.amcr():.4f}")
    np.savez("outside_ppo.npz", profile=profile)


if __name__ == "__main__":
    main()
