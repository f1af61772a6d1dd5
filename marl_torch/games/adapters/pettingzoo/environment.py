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
from marl_torch.games.adapters.pettingzoo.conventions import Observer, played_actions, played_profile
from marl_torch.games.adapters.pettingzoo.stepper import Stepper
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
        self.game = game
        self.possible_agents = list(game.names.players)
        self.agents = []
        self.max_cycles = None if max_cycles is None else _checks.whole("max_cycles", max_cycles)
        self._observer = Observer(game, observe)
        self._stepper = Stepper(game)
        self._legal = game.legal.cpu().numpy()
        self._masks = self._legal.astype(np.int8)
        self._played_actions = played_actions(self._legal)
        self.state_space = spaces.Discrete(game.num_states)
        self.observation_spaces = {agent: self._new_observation_space() for agent in self.possible_agents}
        self.action_spaces = dict(zip(self.possible_agents, map(spaces.Discrete, game.action_counts), strict=True))
        self._random = np.random.default_rng()
        self._state = 0
        self._cycles = 0

    def observation_space(self, agent: str) -> spaces.Space:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space:
        return self.action_spaces[agent]

    def state(self) -> np.ndarray:
        return np.array(self._state)

    def reset(self, seed: int | None = None, options: dict | None = None) -> tuple[dict, dict]:
        if seed is not None:
            self._random = np.random.default_rng(seed)
        draw = torch.from_numpy(self._random.random(1)).to(self.game.legal.device)
        self.agents = self.possible_agents[:]
        self._state = int(self.game.sample_start(draw))
        self._cycles = 0
        return self._observations(), self._infos()

    def step(self, actions: Mapping[str, Any]) -> tuple[dict, dict, dict, dict, dict]:
        if not self.agents:
            raise InputError("No episode is under way. Call reset first.")
        agents = self.agents
        joint = [self._played(player, actions.get(agent)) for player, agent in enumerate(agents)]
        payoffs, next_state = self._stepper(self._state, joint, self._random.random())
        self._cycles += 1
        ended = next_state == END
        timed_out = not ended and self.max_cycles is not None and self._cycles >= self.max_cycles
        if not ended:
            self._state = next_state
        if ended or timed_out:
            self.agents = []
        return (
            self._observations(),
            dict(zip(agents, payoffs, strict=True)),
            dict.fromkeys(agents, ended),
            dict.fromkeys(agents, timed_out),
            self._infos(),
        )

    def profile(self, policy: Callable[[str, Any], ArrayLike]) -> np.ndarray:
        """A policy trained elsewhere as a profile, [state, player, action], for `evaluate` or the metrics.

        It asks about one observation at a time. `metrics.tabulate` asks about batches.

        Args:
            policy: From an agent and her observation to her action, or to the chance of each of her actions.
        """
        chosen = np.zeros(self._legal.shape)
        for state, player in np.ndindex(chosen.shape[:2]):
            agent = self.possible_agents[player]
            count = self.game.action_counts[player]
            given = np.asarray(policy(agent, self._observer(state)), dtype=float)
            chances = given if given.ndim else np.arange(count) == given
            if chances.shape != (count,) or not (chances.min() >= 0 and abs(chances.sum() - 1) < 1e-4):
                raise InputError(
                    f'The policy gives {given.tolist()} for "{agent}" at state "{self.game.names.states[state]}". '
                    f"Give an action below {count}, or {count} chances that sum to 1."
                )
            chosen[state, player, :count] = chances / chances.sum()
        return played_profile(chosen, self._legal)

    def _played(self, player: int, action: Any) -> int:
        number = int(action) if isinstance(action, int | np.integer) else action
        if (type(number) is not int and np.ndim(number)) or number not in range(self.game.action_counts[player]):
            agent = self.possible_agents[player]
            raise InputError(f'The action of "{agent}" is {action!r}. Give one in {self.action_spaces[agent]}.')
        return self._played_actions.item(self._state, player, int(number))

    def _new_observation_space(self) -> spaces.Space:
        features = self._observer.features
        if self._observer.numbered:
            return spaces.Discrete(self.game.num_states)
        if features is None:
            return spaces.Box(0.0, 1.0, (self.game.num_states,))
        return spaces.Box(min(features.min(), 0.0), max(features.max(), 1.0), features.shape[1:])

    def _observations(self) -> dict[str, Any]:
        return {agent: self._observer(self._state) for agent in self.possible_agents}

    def _infos(self) -> dict[str, dict[str, np.ndarray]]:
        counts = self.game.action_counts
        return {
            agent: {"action_mask": self._masks[self._state, player, : counts[player]].copy()}
            for player, agent in enumerate(self.possible_agents)
        }
