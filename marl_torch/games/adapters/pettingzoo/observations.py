"""What learners see of a PettingZoo environment: a numbered state, or a vector for each player."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from marl_torch._memory import require_memory
from marl_torch.errors import InputError
from marl_torch.games.adapters.pettingzoo.flattening import Flattening
from marl_torch.games.adapters.pettingzoo.spaces import Layout, is_mapping


@dataclass(frozen=True)
class Source:
    """What is read of an environment: its state, or each agent's observation.

    Attributes:
        layouts: The space of the state, or those of the observations.
        agents: Whose observations are read; None for the state.
    """

    layouts: list[Layout]
    agents: list[Any] | None

    @classmethod
    def state_of(cls, env: Any) -> "Source | None":
        space = getattr(env, "state_space", None)
        return None if space is None else cls([Layout(space, "The state")], None)

    @classmethod
    def observations_of(cls, env: Any) -> "Source":
        agents = list(env.possible_agents)
        spaces = [_unmasked(space_of(env, "observation", agent)) for agent in agents]
        return cls([Layout(s, f'The observation of "{a}"') for s, a in zip(spaces, agents, strict=True)], agents)

    @property
    def count(self) -> float:
        """How many values the parts take jointly."""
        counts = [layout.count for layout in self.layouts]
        return math.inf if math.inf in counts else math.prod(counts)

    @property
    def is_plain(self) -> bool:
        return all(layout.is_plain for layout in self.layouts)

    @property
    def shared_count(self) -> float:
        """How many values the parts take, if all are always equal."""
        first = self.layouts[0]
        return first.count if all(layout.space == first.space for layout in self.layouts) else math.inf

    def read(self, env: Any, observations: Mapping[Any, Any]) -> list[Any]:
        """The value of each part."""
        return [env.state()] if self.agents is None else [_unmasked(observations[agent]) for agent in self.agents]


class Numbers:
    """Reads a state's number, [].

    Args:
        source: What is numbered.
        shared: Whether all agents observe the same, which is then numbered once and not jointly.
    """

    observation_size = 0

    def __init__(self, source: Source, shared: bool = False) -> None:
        self._source, self._shared = source, shared
        self.num_states = int(source.shared_count if shared else source.count)

    def read(self, env: Any, observations: Mapping[Any, Any]) -> np.ndarray:
        numbers = list(map(Layout.number, self._source.layouts, self._source.read(env, observations)))
        if not self._shared:
            joint = 0
            for layout, number in zip(self._source.layouts, numbers, strict=True):
                joint = joint * int(layout.count) + number
            return np.array(joint)
        if len(set(numbers)) > 1:
            raise InputError(
                "The agents' observations were the same throughout random play, and were numbered as one state, but "
                f"now they differ. To number them jointly give game.max_states={self._source.count}, or use networks."
            )
        return np.array(numbers[0])


class Vectors:
    """Reads what each player's networks see, [player, feature]. Shorter vectors are padded with zeros."""

    num_states = 1

    def __init__(self, source: Source, num_players: int) -> None:
        self._source, self._num_players = source, num_players
        self.observation_size = max(layout.length() for layout in source.layouts)
        self._shape = (len(source.layouts), self.observation_size)
        self._flattening = Flattening(source.layouts, self.observation_size)
        self._has_warned = False

    def read(self, env: Any, observations: Mapping[Any, Any]) -> np.ndarray:
        values = self._source.read(env, observations)
        require_memory(32 * math.prod(self._shape), "One observation as a vector", "Give it a smaller space.")
        vectors = self._flattening(values, within_bounds=not self._has_warned)
        if vectors is None:
            vectors = self._one_by_one(values)
        return vectors if len(vectors) == self._num_players else vectors.repeat(self._num_players, 0)

    def _one_by_one(self, values: list[Any]) -> np.ndarray:
        """This takes any space, and says what is wrong with a value."""
        vectors = np.zeros(self._shape)
        for row, layout, value in zip(vectors, self._source.layouts, values, strict=True):
            vector, strays = layout.vector(value)
            row[: len(vector)] = vector
            if strays and not self._has_warned:
                self._has_warned = True
                warnings.warn(
                    f"{layout.place} is {value!r:.200}, which is outside the bounds of its space, "
                    f"{layout.space!s:.200}. Networks see it as it is, without clipping.",
                    stacklevel=2,
                )
        return vectors


Viewer: TypeAlias = Numbers | Vectors


def sources_for(env: Any, view: str, max_states: int) -> tuple[Source | None, Source]:
    """What can be numbered, if anything, and what networks read. See `from_pettingzoo` for `view`."""
    state = None if view == "observations" else Source.state_of(env)
    if view == "state" and state is None:
        raise InputError("game.view is state, and this environment has no state_space. Use game.view=observations.")
    if state and (view == "state" or (state.is_plain and state.count <= max_states)):
        return state if state.count <= max_states else None, state
    observations = Source.observations_of(env)
    fitting = [source for source in (state, observations) if source and source.count <= max_states]
    return max(fitting, key=lambda source: source.is_plain, default=None), observations


def space_of(env: Any, kind: str, agent: Any) -> Any:
    """An agent's "observation" or "action" space."""
    try:
        return getattr(env, f"{kind}_space")(agent)
    except (AttributeError, LookupError, TypeError, NotImplementedError) as error:
        raise InputError(
            f'The environment gives no {kind} space for "{agent}", even after reset ({error!r}). '
            f"Give it the method {kind}_space(agent)."
        ) from None


def _unmasked(given: Any) -> Any:
    """An observation, or its space, without the action mask that PettingZoo's convention puts beside it."""
    masked = is_mapping(given) and set(given.keys()) == {"observation", "action_mask"}
    return given["observation"] if masked else given
