"""A game as a PettingZoo environment."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from numpy.typing import ArrayLike
from pettingzoo import ParallelEnv

from marl_torch import _checks
from marl_torch.errors import InputError
from marl_torch.games.base import END, Game
from marl_torch.games.simulator import Simulator


class GameEnv(ParallelEnv):
    """Every agent sees the state. An end is a termination, and the time limit a truncation. See `to_pettingzoo`.

    Each agent's info holds her `action_mask`. An illegal action is played as her first legal one.
    """

    metadata = {"name": "marl_torch_v0", "render_modes": [], "is_parallelizable": True}  # noqa: RUF012
    render_mode = None
    agents: list[str]

    def __init__(self, game: Game, max_cycles: int | None, observe: str) -> None:
        if not isinstance(game, Game) or isinstance(game, Simulator):
            raise InputError(f"to_pettingzoo needs a game with a model, not a {type(game).__name__}.")
        self.game, self.possible_agents, self.agents = game, list(game.names.players), []
        self.max_cycles = None if max_cycles is None else _checks.whole("max_cycles", max_cycles)
        self._numbered = _checks.choice("observe", observe, ("state", "features")) == "state"
        self._legal = game.legal.cpu().numpy()
        self._features = None if game.features is None else game.features.cpu().numpy().astype(np.float32)
        self.state_space = spaces.Discrete(game.num_states)
        self.observation_spaces = {agent: self._new_observation_space() for agent in self.possible_agents}
        self.action_spaces = dict(zip(self.possible_agents, map(spaces.Discrete, game.action_counts), strict=True))
        self._random, self._state, self._cycles = np.random.default_rng(), 0, 0

    def observation_space(self, agent: str) -> spaces.Space:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space:
        return self.action_spaces[agent]

    def state(self) -> np.ndarray:
        return np.array(self._state)

    def reset(self, seed: int | None = None, options: dict | None = None) -> tuple[dict, dict]:
        if seed is not None:
            self._random = np.random.default_rng(seed)
        self.agents, self._state, self._cycles = self.possible_agents[:], int(self.game.sample_start(self._draw())), 0
        return self._observations(), self._infos()

    def step(self, actions: Mapping[str, Any]) -> tuple[dict, dict, dict, dict, dict]:
        if not self.agents:
            raise InputError("No episode is under way. Call reset first.")
        agents, device = self.agents, self.game.legal.device
        joint = [self._played(player, actions.get(agent)) for player, agent in enumerate(agents)]
        here = (torch.tensor([part], device=device) for part in (self._state, joint))
        payoffs, following = self.game.step(next(here), next(here), self._draw())
        ended, self._cycles = int(following) == END, self._cycles + 1
        timed_out = not ended and self.max_cycles is not None and self._cycles >= self.max_cycles
        self._state, self.agents = self._state if ended else int(following), [] if ended or timed_out else agents
        rewards = dict(zip(agents, payoffs[0].tolist(), strict=True))
        return (
            self._observations(),
            rewards,
            dict.fromkeys(agents, ended),
            dict.fromkeys(agents, timed_out),
            self._infos(),
        )

    def profile(self, policy: Callable[[str, Any], ArrayLike]) -> np.ndarray:
        """A policy trained elsewhere as a profile, [state, player, action], for `evaluate` or the metrics.

        Args:
            policy: From an agent and her observation to her action, or to the chance of each of her actions.
        """
        profile = np.zeros(self._legal.shape)
        for state, player in np.ndindex(profile.shape[:2]):
            agent, count = self.possible_agents[player], self.game.action_counts[player]
            given = np.asarray(policy(agent, self._observation(state)), dtype=float)
            chances = given if given.ndim else np.arange(count) == given
            if chances.shape != (count,) or not (chances.min() >= 0 and abs(chances.sum() - 1) < 1e-4):
                raise InputError(
                    f'The policy gives {given.tolist()} for "{agent}" at state "{self.game.names.states[state]}". '
                    f"Give an action below {count}, or {count} chances that sum to 1."
                )
            legal = self._legal[state, player, :count]
            np.add.at(
                profile[state, player], np.where(legal, np.arange(count), legal.argmax()), chances / chances.sum()
            )
        return profile

    def _played(self, player: int, action: Any) -> int:
        agent, legal = self.possible_agents[player], self._legal[self._state, player]
        if np.ndim(action) or action not in range(self.game.action_counts[player]):
            raise InputError(f'The action of "{agent}" is {action!r}. Give one in {self.action_spaces[agent]}.')
        return int(action) if legal[int(action)] else int(legal.argmax())

    def _draw(self) -> torch.Tensor:
        return torch.from_numpy(self._random.random(1)).to(self.game.legal.device)

    def _new_observation_space(self) -> spaces.Space:
        if self._numbered:
            return spaces.Discrete(self.game.num_states)
        if self._features is None:
            return spaces.Box(0.0, 1.0, (self.game.num_states,))
        return spaces.Box(min(self._features.min(), 0.0), max(self._features.max(), 1.0), self._features.shape[1:])

    def _observation(self, state: int) -> Any:
        if self._numbered:
            return np.int64(state)
        if self._features is None:
            return (np.arange(self.game.num_states) == state).astype(np.float32)
        return self._features[state].copy()

    def _observations(self) -> dict[str, Any]:
        return {agent: self._observation(self._state) for agent in self.possible_agents}

    def _infos(self) -> dict[str, dict[str, np.ndarray]]:
        masks = zip(self.possible_agents, self._legal[self._state], self.game.action_counts, strict=True)
        return {agent: {"action_mask": mask[:count].astype(np.int8)} for agent, mask, count in masks}
