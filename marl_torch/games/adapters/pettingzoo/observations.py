"""What learners see of a PettingZoo environment: a numbered state, or a vector for each player."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from marl_torch.errors import InputError, import_extra


@dataclass(frozen=True)
class Viewer:
    """Reads an environment.

    Attributes:
        read: From the environment and its observations to a state's number, [], or vectors, [player, feature].
        num_states: 1 if states are not numbered.
        observation_size: 0 if they are.
    """

    read: Callable[[Any, Mapping[Any, Any]], np.ndarray]
    num_states: int = 1
    observation_size: int = 0


def viewer_for(env: Any, view: str, max_states: int) -> Viewer:
    """Numbered states if there are at most `max_states` of them, else vectors. See `from_pettingzoo` for `view`."""
    agents, shared = list(env.possible_agents), getattr(env, "state_space", None)
    if view == "state" and shared is None:
        raise InputError("game.view is state, and this environment has no state_space. Use game.view=observations.")
    if view == "state" or (view == "auto" and shared is not None and _count([shared]) <= max_states):
        spaces, places = [shared], ["The state"]

        def parts(env: Any, observations: Mapping[Any, Any]) -> list[Any]:
            return [env.state()]
    else:
        spaces = [_unmasked(env.observation_space(agent)) for agent in agents]
        places = [f'The observation of "{agent}"' for agent in agents]

        def parts(env: Any, observations: Mapping[Any, Any]) -> list[Any]:
            return [_unmasked(observations[agent]) for agent in agents]

    if (count := _count(spaces)) <= max_states:
        return Viewer(lambda *seen: _number(spaces, parts(*seen), places), num_states=int(count))
    widest = max(_length(space, place) for space, place in zip(spaces, places, strict=True))

    def read(env: Any, observations: Mapping[Any, Any]) -> np.ndarray:
        vectors = np.zeros((len(spaces), widest))
        for row, space, value, place in zip(vectors, spaces, parts(env, observations), places, strict=True):
            vector = _vector(space, value, place)
            row[: len(vector)] = vector
        return np.broadcast_to(vectors, (len(agents), widest))

    return Viewer(read, observation_size=widest)


def _spaces() -> Any:
    return import_extra("gymnasium.spaces", "pettingzoo")


def _unmasked(given: Any) -> Any:
    """An observation, or its space, without the action mask that PettingZoo's convention puts beside it."""
    masked = isinstance(given, Mapping) and set(given.keys()) == {"observation", "action_mask"}
    return given["observation"] if masked else given


def _digits(space: Any) -> tuple[list[int], Any] | None:
    """How many values each entry of a discrete space takes, and the least of them."""
    kinds = _spaces()
    if isinstance(space, kinds.Discrete):
        return [int(space.n)], space.start
    if isinstance(space, kinds.MultiDiscrete):
        return space.nvec.ravel().tolist(), space.start.ravel()
    if isinstance(space, kinds.MultiBinary):
        return [2] * math.prod(space.shape), 0
    return None


def _count(spaces: list[Any]) -> float:
    digits = [_digits(space) for space in spaces]
    return math.inf if None in digits else math.prod(size for own in digits if own for size in own[0])


def _number(spaces: list[Any], values: list[Any], places: list[str]) -> np.ndarray:
    number = 0
    for space, value, place in zip(spaces, values, places, strict=True):
        sizes, least = _digits(space) or ([], 0)
        entries = np.ravel(value)
        if len(entries) != len(sizes) or not _within(entries - least, sizes):
            raise InputError(f"{place} is {value!r}, which is not in its space, {space}. Fix the environment.")
        for entry, size in zip(entries - least, sizes, strict=True):
            number = number * size + int(entry)
    return np.array(number)


def _within(entries: np.ndarray, sizes: list[int]) -> bool:
    return bool(((entries >= 0) & (entries < sizes) & (entries % 1 == 0)).all())


def _length(space: Any, place: str) -> int:
    try:
        return int(_spaces().flatdim(space))
    except (ValueError, NotImplementedError):
        raise InputError(f"{place} is a {space}, which has no fixed length. Wrap it into a Box.") from None


def _vector(space: Any, value: Any, place: str) -> np.ndarray:
    try:
        vector = _spaces().flatten(space, value)
    except (ValueError, TypeError, IndexError, KeyError):
        vector = None
    if vector is None or vector.shape != (_length(space, place),):
        raise InputError(f"{place} does not have the shape of its space, {space}. Fix the environment.")
    if not np.isfinite(vector).all():
        raise InputError(f"{place} holds a number that is not finite. Fix the environment, or clip its observations.")
    return np.asarray(vector)
