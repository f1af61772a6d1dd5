"""One running PettingZoo environment, held to the rules of a stochastic game."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from marl_torch.errors import InputError
from marl_torch.games.adapters.pettingzoo.observations import Viewer
from marl_torch.games.simulator import Outcome

_KEEP_EVERYONE = (
    "A stochastic game has the same players throughout. Wrap the environment so that all agents stay until the "
    "episode is over, as SuperSuit's black_death wrapper does."
)


class PettingZooSession:
    """A `Session` on a `ParallelEnv`.

    Args:
        env: The environment, which this takes over.
        viewer: Reads its states.
        replace_masked: Whether a masked action stands for the first one allowed. If not, a mask is refused.
    """

    def __init__(self, env: Any, viewer: Viewer, replace_masked: bool) -> None:
        self._env, self._viewer, self._replace_masked = env, viewer, replace_masked
        self._agents = list(env.possible_agents)
        self._first_actions = [int(env.action_space(agent).start) for agent in self._agents]

    def reset(self, seed: int) -> np.ndarray:
        observations, infos = self._env.reset(seed=seed)
        if absent := [agent for agent in self._agents if agent not in self._env.agents]:
            raise InputError(f'The agent "{absent[0]}" is absent when an episode begins. {_KEEP_EVERYONE}')
        self._look(observations, infos)
        return self._view

    def step(self, actions: Sequence[int]) -> Outcome:
        moves = {
            agent: first + (action if mask is None or mask[action] else int(np.argmax(mask)))
            for agent, action, first, mask in zip(self._agents, actions, self._first_actions, self._masks, strict=True)
        }
        observations, rewards, terminations, truncations, infos = self._env.step(moves)
        ended, stopped = (self._everyone(flags) for flags in (terminations, truncations))
        if not ended:
            for agent in self._agents:
                gone = truncations.get(agent) or agent not in self._env.agents
                if terminations.get(agent) or agent not in observations or (gone and not stopped):
                    raise InputError(f'The agent "{agent}" left in the middle of an episode. {_KEEP_EVERYONE}')
            self._look(observations, infos, acting=not stopped)
        return Outcome(self._payoffs(rewards), self._view, ended, stopped and not ended)

    def close(self) -> None:
        self._env.close()

    def _everyone(self, flags: Mapping[Any, bool]) -> bool:
        return all(flags.get(agent) for agent in self._agents)

    def _look(self, observations: Mapping[Any, Any], infos: Mapping[Any, Any], acting: bool = True) -> None:
        self._view = self._viewer.read(self._env, observations)
        self._masks = [_mask(observations[agent], infos.get(agent)) for agent in self._agents]
        for agent, mask in zip(self._agents, self._masks, strict=True):
            if acting and mask is not None and not mask.all() and not self._replace_masked:
                raise InputError(
                    f'The environment masks some actions of "{agent}", and learners must know the legal actions '
                    "before play. With game.replace_masked=true a masked action stands for the first one allowed."
                )

    def _payoffs(self, rewards: Mapping[Any, Any]) -> np.ndarray:
        payoffs = np.zeros(len(self._agents))
        for player, agent in enumerate(self._agents):
            reward = np.asarray(rewards.get(agent)).ravel()
            if reward.shape != (1,) or reward.dtype.kind not in "biuf" or not np.isfinite(reward[0]):
                raise InputError(f'The reward of "{agent}" is {rewards.get(agent)!r}. It must be one finite number.')
            payoffs[player] = reward[0]
        return payoffs


def _mask(*places: Any) -> np.ndarray | None:
    masks = [place["action_mask"] for place in places if isinstance(place, Mapping) and "action_mask" in place]
    return np.array(masks[0], dtype=bool) if masks and masks[0] is not None else None
