"""About the quickest environment that one could write. Training in it shows our own cost for a step."""

from typing import Any

import numpy as np
from gymnasium import spaces
from pettingzoo import ParallelEnv

_STEPS = 25


class Signs(ParallelEnv):
    """Each agent sees a private number, and is paid for naming its sign."""

    def __init__(self) -> None:
        self.possible_agents = ["left", "right"]
        self._observations = spaces.Box(-1, 1, (1,), np.float64)
        self._actions = spaces.Discrete(2)

    def observation_space(self, agent: str) -> spaces.Space:
        return self._observations

    def action_space(self, agent: str) -> spaces.Space:
        return self._actions

    def reset(self, seed: int | None = None, options: dict | None = None) -> tuple[dict, dict]:
        self.agents = self.possible_agents
        self._clock = 0
        self._random = np.random.default_rng(seed)
        return self._look(), self._for_all({})

    def step(self, actions: dict[str, int]) -> tuple[dict, dict, dict, dict, dict]:
        rewards = {agent: float(actions[agent] == (seen[0] > 0)) for agent, seen in self._seen.items()}
        self._clock += 1
        if self._clock == _STEPS:
            self.agents = []
        return self._look(), rewards, self._for_all(False), self._for_all(not self.agents), self._for_all({})

    def _look(self) -> dict[str, np.ndarray]:
        self._seen = {agent: self._random.uniform(-1, 1, 1) for agent in self.possible_agents}
        return self._seen

    def _for_all(self, value: Any) -> dict[str, Any]:
        return dict.fromkeys(self.possible_agents, value)
