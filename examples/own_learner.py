"""A whole learner written outside the package: expected SARSA with a softmax policy, which sees only her own payoffs.

python examples/own_learner.py
marl-torch train --config-dir examples/conf learner=sarsa trainer.steps=1e5
"""

import torch
from torch import Tensor
from torch.nn.functional import one_hot

from marl_torch import games
from marl_torch.actors import softmax
from marl_torch.contracts import check_learner
from marl_torch.learners import ActorCritic, Learner, Lineup, Step
from marl_torch.trainers import ContinuingTrainer


class Sarsa(Learner):
    """Each player learns Q(state, own action) for the policy that she plays, which is a softmax of that Q."""

    statewise = True

    def __init__(self, step_size: float = 0.05, temperature: float = 0.05) -> None:
        super().__init__()
        self.step_size = step_size
        self.temperature = temperature

    def reset(self, setting: games.Setting) -> None:
        self.setting = setting
        self.replicas = setting.replica_index()
        self.register_buffer("q", setting.zeros(*setting.legal.shape) + setting.start_values.unsqueeze(-1))
        self.register_buffer("policy", setting.uniform_profiles())

    def profile(self) -> Tensor:
        return self.policy

    def update(self, step: Step) -> None:
        here = (self.replicas, step.states)
        there = (self.replicas, step.next_states)
        ahead = (self.policy[there] * self.q[there]).sum(-1)
        ahead = torch.where(step.ended.unsqueeze(-1), self.setting.end_values, ahead)
        errors = (step.payoffs + self.setting.discount * ahead).unsqueeze(-1) - self.q[here]
        self.q[here] += self.step_size * errors * one_hot(step.actions, self.q.shape[-1])
        self.policy[here] = softmax(self.q[here] / self.temperature, self.setting.legal[step.states])


if __name__ == "__main__":
    check_learner(Sarsa)
    print("Sarsa keeps the contract.")
    for name, learner in {"Sarsa": Sarsa(), "Hedge against Sarsa": Lineup([ActorCritic(), Sarsa()])}.items():
        result = ContinuingTrainer(games.random_game(5, 2, 3), learner=learner, replicas=4).run(100_000)
        print(f"{name}: AMCR {result.metrics['amcr/behavior'].mean():.3f}, on engine={result.engine}")
