"""A trainer's own learner, which it builds from its arguments when it is given none."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from marl_torch import _checks
from marl_torch.errors import InputError
from marl_torch.learners import Learner, Lineup
from marl_torch.learners.base import checked_part


def given_or_preset(given: Learner | None, preset: Callable[..., Learner], **settings: Any) -> Learner:
    """The learner that was given, or else the preset with these settings. Beside a learner they would be ignored."""
    if given is None:
        with as_trainer_settings():
            return preset(**settings)
    defaults = inspect.signature(preset).parameters
    for name, value in settings.items():
        if type(value) not in (int, float, bool, str, type(None)) or value != defaults[name].default:
            raise InputError(f"trainer.{name} is for the trainer's own learner, and another is given. Set it there.")
    learner: Learner = checked_part("learner", given, Learner)
    return learner


def with_players(common: Learner, players: object, count: int) -> Learner:
    """The common learner, with others in the places that the option `players` names."""
    if players is None or players == {}:
        return common
    if not isinstance(players, Mapping):
        raise InputError("players must map a player's index to her learner, as in {1: QLearner()}.")
    seats = list(common) if isinstance(common, Lineup) else [common] * count
    for player, learner in players.items():
        if _checks.whole("A key of players", player, least=0) >= len(seats):
            raise InputError(f"There is no player {player}. This game's players count from 0 to {count - 1}.")
        seats[int(player)] = learner
    return Lineup(seats)


def trainers_words(message: str) -> str:
    """A learner's message about its settings, for a user who gave them to the trainer."""
    return message.replace("learner.", "trainer.")


@contextmanager
def as_trainer_settings(applies: bool = True) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise (InputError(trainers_words(str(error))) if applies else error) from None
