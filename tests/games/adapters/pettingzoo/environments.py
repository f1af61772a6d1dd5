"""Small environments whose values are known, and variants that break a rule."""

import numpy as np
from gymnasium import spaces
from pettingzoo import ParallelEnv


class Steady(ParallelEnv):
    """Two agents are paid 1 at each step. After `length` steps the episode is truncated, or with `ends` terminated."""

    metadata = {"name": "steady"}  # noqa: RUF012

    def __init__(self, length=3, ends=False):
        self.possible_agents, self.length, self.ends = ["left", "right"], length, ends

    def observation_space(self, agent):
        return spaces.Discrete(1)

    def action_space(self, agent):
        return spaces.Discrete(2)

    def observe(self, agent):
        return 0

    def pay(self, agent, actions):
        return 1.0

    def reset(self, seed=None, options=None):
        self.agents, self.clock, self.random = self.possible_agents[:], 0, np.random.default_rng(seed)
        return self.for_all(self.observe), self.for_all(lambda _: {})

    def step(self, actions):
        rewards = self.for_all(lambda agent: self.pay(agent, actions))
        self.clock += 1
        over = self.clock >= self.length
        self.agents = [] if over else self.agents
        terminations, truncations = (dict.fromkeys(rewards, over and ends) for ends in (self.ends, not self.ends))
        return self.for_all(self.observe), rewards, terminations, truncations, self.for_all(lambda _: {})

    def for_all(self, value):
        return {agent: value(agent) for agent in self.possible_agents}


class Signs(Steady):
    """Each agent sees a private number, and is paid for naming its sign. Random play earns 1/2 a step."""

    def observation_space(self, agent):
        return spaces.Box(-1, 1, (1 + (agent == "right"),), np.float64)

    def reset(self, seed=None, options=None):
        self.numbers = {}
        return super().reset(seed, options)

    def observe(self, agent):
        self.numbers[agent] = self.random.uniform(-1, 1, self.observation_space(agent).shape)
        return self.numbers[agent]

    def pay(self, agent, actions):
        return float(actions[agent] == (self.numbers[agent][0] > 0))


class Unseeded(Signs):
    def reset(self, seed=None, options=None):
        return super().reset(None)


class Leaving(Steady):
    def step(self, actions):
        observations, rewards, terminations, *rest = super().step(actions)
        self.agents = ["left"]
        return observations, rewards, terminations | {"right": True}, *rest


def variant(base, **methods):
    """A subclass in which these methods give constants."""
    return type("Variant", (base,), {name: lambda *_, value=value, **__: value for name, value in methods.items()})


class Tour(Steady):
    """Both agents see each of `sights` in turn. A sight that is a `Private` differs between them."""

    def __init__(self, space, sights):
        super().__init__(len(sights))
        self.space, self.sights = space, sights

    def observation_space(self, agent):
        return self.space

    def observe(self, agent):
        sight = self.sights[self.clock % self.length]
        return sight[agent] if isinstance(sight, Private) else sight

    def pay(self, agent, actions):
        return actions[agent]


class Private(dict):
    """An observation for each agent."""


class Late(Tour):
    """It knows its agents and their spaces only after a reset."""

    def __init__(self, space, sights):
        super().__init__(space, sights)
        del self.possible_agents

    def observation_space(self, agent):
        return self.spaces["observation"]

    def action_space(self, agent):
        return self.spaces["action"]

    def reset(self, seed=None, options=None):
        self.possible_agents = ["left", "right"]
        self.spaces = {"observation": self.space, "action": spaces.Discrete(2)}
        return super().reset(seed, options)
