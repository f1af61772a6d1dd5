"""What a run says of its learners' settings, in the config's keys. A learner does not know where it stands there."""

import warnings
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager

from omegaconf import DictConfig

from marl_torch.app.train.learners import ChosenLearner
from marl_torch.engines.streams import replica_keys
from marl_torch.errors import InputError, RunError, TheoryWarning
from marl_torch.games import Game
from marl_torch.games.units import Units
from marl_torch.learners.lineup import blame, members_of
from marl_torch.trainers import Trainer
from marl_torch.trainers.preparation import setting_for
from marl_torch.trainers.presets import trainers_words


def in_the_users_keys(
    construct: Callable[[], Trainer], chosen: list[ChosenLearner], config: DictConfig, game: Game
) -> Trainer:
    """Construct a trainer, and reword the errors and cautions of the learners that it resets."""
    if not chosen:
        return construct()
    try:
        with warnings.catch_warnings(record=True) as caught:
            trainer = construct()
    except InputError as error:
        raise _reworded(error, chosen, config, game) from None
    rewordings = {entry.learner: entry.place.reworded for entry in chosen}
    cautions = [(member, caution) for member in members_of(trainer.learner) for caution in member.cautions()]
    as_warned = {trainers_words(caution) for _, caution in cautions}
    for warning in caught:
        if trainers_words(str(warning.message)) not in as_warned:
            warnings.warn(warning.message, stacklevel=1)
    for message in dict.fromkeys(rewordings.get(member, trainers_words)(caution) for member, caution in cautions):
        warnings.warn(message, TheoryWarning, stacklevel=1)
    return trainer


def _reworded(error: InputError, chosen: list[ChosenLearner], config: DictConfig, game: Game) -> InputError:
    """An error that names a setting, in the keys of the learner that raises it when it starts alone."""
    if not any(f"{group}." in str(error) for group in ("learner", "trainer", "actor", "critic")):
        return error
    setting = setting_for(game, Units.of(game, True), replica_keys(config.seed, 1))
    for entry in chosen:
        try:
            entry.learner.reset(setting)
            if config.start_policy is not None:
                entry.learner.start_from(setting.uniform_profiles())
        except InputError as own:
            if trainers_words(str(own)) == trainers_words(str(error)):
                return InputError(entry.place.reworded(str(own)))
    return error


@contextmanager
def failures_in_the_users_keys(chosen: list[ChosenLearner]) -> Iterator[None]:
    """Reword the error of a lineup's member that fails during the run, as a network does that diverges."""
    try:
        yield
    except RunError as error:
        for entry in chosen:
            if str(error).startswith(tuple(map(blame, entry.players))):
                raise RunError(entry.place.reworded(str(error))) from None
        raise


def warn_of_unused(asked: Iterable[str], idle: Collection[str], chosen: list[ChosenLearner]) -> None:
    """Name the `asked` keys that reach no player: those at or under the `idle` keys that no learner inherits."""
    inherited = {key for entry in chosen for key in entry.place.inherited}
    places = {key: key.rpartition("@")[2] for key in asked if key not in inherited}
    unused = ", ".join(key for key, place in places.items() if place in idle or place.partition(".")[0] in idle)
    if not unused:
        return
    message = f"This trainer has its own update, and does not use {unused}."
    if chosen:
        keys = " and ".join(entry.place.key for entry in chosen)
        message = f"This run does not use {unused}. Its learners have their own settings, under {keys}."
    warnings.warn(message, stacklevel=1)
