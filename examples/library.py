"""The library with no Hydra: a game from arrays, a run, and the exact distance of its result from equilibrium."""

import numpy as np
import torch

from marl_torch import actors, games, metrics
from marl_torch.trainers import ContinuingTrainer

# Two herders graze lightly (0) or heavily (1). Heavy grazing pays now, and makes a bare pasture likelier.
payoffs, transitions = np.zeros((2, 2, 2, 2)), np.zeros((2, 2, 2, 2))
for state, first, second in np.ndindex(2, 2, 2):
    grass = (3.0, 1.0)[state]
    payoffs[state, first, second] = grass * (1 + first / 4), grass * (1 + second / 4)
    bare = 0.1 + 0.3 * (first + second) + 0.2 * state
    transitions[state, first, second] = 1 - bare, bare
game = games.TabularGame(payoffs, transitions, discount=0.9, state_names=["green", "bare"])

result = ContinuingTrainer(game, actors.OptimisticHedge(), replicas=4, seed=0).run(100_000)

print("AMCR of each replica:", result.metrics["amcr/behavior"].round(4))
print("Chance of heavy grazing, [state, herder]:", result.target[0, :, :, 1].round(3).tolist())
print("MPE gap of uniform play:", round(metrics.mpe_gap(game, game.uniform_profile()).item(), 4))
print("MPE gap of what was learned:", metrics.mpe_gap(game, torch.from_numpy(result.target)).numpy().round(4))
