"""One running PettingZoo environment, held to the rules of a stochastic game."""

import operator
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from marl_torch.errors import InputError
from marl_torch.games.adapters.pettingzoo.observations import Viewer, space_of
from marl_torch.games.adapters.pettingzoo.spaces import is_mapping, kinds
from marl_torch.games.simulator import Outcome

GIVE_THE_RANGE = "Give the least and the most that a step can pay, as in game.payoff_range=[0,1]."
_FAR = 2  # In widths of the range.
_USUAL_REWARDS = frozenset({float, int, np.float64, np.float32, np.int64})
_KEEP_EVERYONE = (
    "A stochastic game has the same players throughout. Wrap the environment so that all agents stay until the "
    "episode is over, as SuperSuit's black_death wrapper does."
)


class RangeWatch:
    """Warns, once for all sessions, of a payoff far outside those that random play met.

    Args:
        extremes: Those of random play, [2, player].
    """

    def __init__(self, extremes: np.ndarray) -> None:
        self._ranges = extremes.T.tolist()
        self._has_warned = False

    def check(self, player: int, agent: Any, payoff: float) -> None:
        low, high = self._ranges[player]
        if low <= payoff <= high or self._has_warned:
            return
        if max(low - payoff, payoff - high) > _FAR * (high - low):
            self._has_warned = True
            warnings.warn(
                f'"{agent}" was paid {payoff:g}, but her steps are scaled for payoffs from '
                f"{low:g} to {high:g}, the extremes of random play. {GIVE_THE_RANGE}",
                stacklevel=2,
            )


def begin(env: Any, seed: int) -> tuple[Mapping[Any, Any], Mapping[Any, Any]]:
    """Reset an environment, and give its observations and infos."""
    begun = env.reset(seed=seed)
    if not (isinstance(begun, tuple | list) and len(begun) == 2 and all(isinstance(part, Mapping) for part in begun)):
        raise InputError(
            f"The environment's reset returns {begun!r:.200}. It must return two dicts: observations and infos."
        )
    return begun[0], begun[1]


def action_spaces(env: Any) -> list[Any]:
    """Each agent's `Discrete` actions. Some environments know them only after a reset."""
    if not getattr(env, "possible_agents", None):
        raise InputError("The environment lists no possible_agents. A stochastic game needs a fixed set of players.")
    spaces = [space_of(env, "action", agent) for agent in env.possible_agents]
    for agent, space in zip(env.possible_agents, spaces, strict=True):
        if not isinstance(space, kinds().Discrete):
            raise InputError(
                f'The actions of "{agent}" are a {space}, and the learners need a Discrete space. '
                "Use the environment's own switch, often continuous_actions=false, or wrap it with a list of actions."
            )
    return spaces


class PettingZooSession:
    """A `Session` on a `ParallelEnv`.

    Args:
        env: The environment, which this takes over.
        viewer: Reads its states.
        actions: Each agent's space of actions.
        replace_masked: Whether a masked action stands for the first one allowed. If not, a mask is refused.
        watch: Sees each step's payoffs.
    """

    _checks_itself = True

    def __init__(
        self,
        env: Any,
        viewer: Viewer,
        actions: Mapping[Any, Any],
        replace_masked: bool,
        watch: RangeWatch | None = None,
    ) -> None:
        self._env = env
        self._viewer = viewer
        self._replace_masked = replace_masked
        self._agents = list(actions)
        self._spaces = list(actions.values())
        self._first_actions = [int(space.start) for space in self._spaces]
        self._counts = [int(space.n) for space in self._spaces]
        self._watch = watch
        self._masks: dict[int, list[bool]] = {}  # By player, those that forbid something.

    def reset(self, seed: int) -> np.ndarray:
        return self.start_at(*begin(self._env, seed))

    def start_at(self, observations: Mapping[Any, Any], infos: Mapping[Any, Any]) -> np.ndarray:
        """The first view of an episode that the environment has just begun."""
        if absent := [agent for agent in self._agents if agent not in self._env.agents or agent not in observations]:
            raise InputError(f'The agent "{absent[0]}" is absent when an episode begins. {_KEEP_EVERYONE}')
        for agent, space in zip(self._agents, self._spaces, strict=True):
            if (now := space_of(self._env, "action", agent)) != space:
                raise InputError(
                    f'The actions of "{agent}" were a {space}, and in another episode are a {now}. Keep one space, '
                    "and forbid actions with an action_mask."
                )
        self._look(observations, infos)
        return self._view

    def step(self, actions: Sequence[int]) -> Outcome:
        agents = self._agents
        if self._masks:
            actions = [_allowed(action, self._masks.get(player)) for player, action in enumerate(actions)]
        moves = dict(zip(agents, map(operator.add, self._first_actions, actions), strict=True))
        observations, rewards, terminations, truncations, infos = self._env.step(moves)
        ended = all(map(terminations.get, agents))
        stopped = all(map(truncations.get, agents))
        if not ended:
            present = self._env.agents
            for agent in agents:
                gone = truncations.get(agent) or agent not in present
                if terminations.get(agent) or agent not in observations or (gone and not stopped):
                    raise InputError(f'The agent "{agent}" left in the middle of an episode. {_KEEP_EVERYONE}')
            self._look(observations, infos, acting=not stopped)
        return Outcome(self._payoffs(rewards), self._view, ended, stopped and not ended)

    def close(self) -> None:
        self._env.close()

    def _look(self, observations: Mapping[Any, Any], infos: Mapping[Any, Any], acting: bool = True) -> None:
        self._view = self._viewer.read(self._env, observations)
        self._masks = {}
        for player, agent in enumerate(self._agents if acting else ()):
            if (mask := _mask(observations[agent], infos.get(agent))) is not None:
                self._keep_mask(player, mask)

    def _keep_mask(self, player: int, mask: list[bool]) -> None:
        agent = self._agents[player]
        if len(mask) != (count := self._counts[player]):
            raise InputError(
                f'The action_mask of "{agent}" has {len(mask)} entries. Give one for each of her {count} actions.'
            )
        if all(mask):
            return
        if not self._replace_masked:
            raise InputError(
                f'The environment masks some actions of "{agent}", and learners must know the legal actions '
                "before play. With game.replace_masked=true a masked action stands for the first one allowed."
            )
        self._masks[player] = mask

    def _payoffs(self, rewards: Mapping[Any, Any]) -> np.ndarray:
        payoffs = []
        for player, agent in enumerate(self._agents):
            payoffs.append(_payoff(agent, rewards.get(agent)))
            if self._watch:
                self._watch.check(player, agent, payoffs[-1])
        return np.array(payoffs)


def _payoff(agent: Any, given: Any) -> float:
    if type(given) in _USUAL_REWARDS and -1e18 < given < 1e18:
        return float(given)
    reward = np.asarray(given).ravel()
    if reward.shape != (1,) or reward.dtype.kind not in "biuf" or not np.isfinite(reward[0]):
        raise InputError(f'The reward of "{agent}" is {given!r}. It must be one finite number.')
    return float(reward[0])


def _mask(observation: Any, info: Any) -> list[bool] | None:
    for place in (observation, info):
        if is_mapping(place) and "action_mask" in place:
            mask = place["action_mask"]
            return None if mask is None else np.array(mask, dtype=bool).ravel().tolist()
    return None


def _allowed(action: int, mask: list[bool] | None) -> int:
    return action if mask is None or mask[action] else int(np.argmax(mask))
