"""A critic written outside the package: each player estimates a model, and takes Q from it.

python examples/own_critic.py
marl-torch train --config-dir examples/conf critic=model trainer.steps=1e5
"""

import torch
from torch import Tensor

from marl_torch import games
from marl_torch.contracts import check_critic
from marl_torch.critics import Critic, Estimates, Experience
from marl_torch.trainers import ContinuingTrainer


class ModelCritic(Critic):
    """Q is the mean payoff so far, plus γ times the mean of today's V over the next states seen so far.

    It is for games in a table, where a cell is a joint action.
    """

    def __init__(self, decay: float = 0.6) -> None:
        super().__init__()
        self.decay = decay

    def reset(self, setting: games.Setting) -> None:
        states, players, _ = setting.legal.shape
        self.setting, self.replicas = setting, setting.replica_index()
        self.register_buffer("v", setting.zeros(states, players) + setting.start_values)
        self.register_buffer("payoffs", setting.zeros(states, setting.num_cells, players))
        self.register_buffer("moves", setting.zeros(states, setting.num_cells, states + 1))  # The last is an end.

    def estimates(self, states: Tensor) -> Estimates:
        here = (self.replicas.unsqueeze(-1), states)
        ahead = torch.cat([self.v, self.setting.end_values.expand(len(self.v), 1, -1)], 1)
        totals = self.payoffs[here] + self.setting.discount * self.moves[here] @ ahead.unsqueeze(1)
        counts = self.moves[here].sum(-1, keepdim=True)
        q = torch.where(counts > 0, totals / counts, self.setting.start_values)
        return Estimates(q.mT, self.v[here])

    def forward(self, states: Tensor, actions: Tensor) -> Tensor:
        q = self.estimates(states.unsqueeze(-1)).q.squeeze(1)
        return q.gather(-1, self.setting.cells(actions).squeeze(-1))

    def update(self, experience: Experience) -> None:
        here = (self.replicas, experience.states)
        played = self.setting.cells(experience.actions)[self.replicas, 0, experience.actions[:, 0], 0]
        self.payoffs[*here, played] += experience.payoffs
        self.moves[*here, played, experience.next_states.masked_fill(experience.ended, -1)] += 1
        self.v[here] += experience.visits.unsqueeze(-1) ** -self.decay * (experience.expected_gains - self.v[here])


if __name__ == "__main__":
    check_critic(ModelCritic)
    print("ModelCritic keeps the contract.")
    for name, critic in {"tabular": None, "model": ModelCritic()}.items():
        trainer = ContinuingTrainer(games.random_game(5, 2, 3), critic=critic, replicas=4)
        result = trainer.run(100_000)
        print(f"{name} critic: AMCR {result.metrics['amcr/behavior'].mean():.3f}, on engine={result.engine}")
