"""The learners that a config names: `learner` for all players, and `players.INDEX` for single ones."""

import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

from omegaconf import DictConfig, OmegaConf
from torch import Tensor

from marl_torch.actors import GradientActor
from marl_torch.app.build import build, locate
from marl_torch.app.train.origin import typed_keys
from marl_torch.engines.streams import replica_keys
from marl_torch.errors import InputError
from marl_torch.games import Game
from marl_torch.games.policies import load_profile
from marl_torch.games.units import Units
from marl_torch.learners import ActorCritic, Fixed, Learner, Reinforce
from marl_torch.runs.settings import flattened
from marl_torch.trainers.preparation import setting_for
from marl_torch.trainers.presets import trainers_words

_LEARNERS_KEY = re.compile(r"(?<![\w.])(learner|actor|critic)\.\w+")


@dataclass(frozen=True)
class Seat:
    """One learner of the config.

    Attributes:
        key: "learner", or such as "players.1".
        learner: What was built from it.
        players: For whom it plays.
        inherited: The keys under `trainer`, `actor` and `critic` whose values it has.
        profile: What a fixed learner plays, else None.
    """

    key: str
    learner: Learner
    players: list[int]
    inherited: frozenset[str]
    profile: Tensor | None

    def reworded(self, message: str) -> str:
        """A message of the learner's, with the keys that the user has for it."""
        return _reworded(message, self.key, self.inherited)


def seats_for(config: DictConfig, folder: Path, game: Game) -> list[Seat]:
    """The learners that play. A fixed policy comes from the folder's own copy, if it has one."""
    nodes = {_player(key, game): node for key, node in config.players.items()}
    seats = [_seat(f"players.{player}", node, [player], config, folder, game) for player, node in nodes.items()]
    others = [player for player in range(game.num_players) if player not in nodes]
    if config.learner is not None and others:
        seats.insert(0, _seat("learner", config.learner, others, config, folder, game))
    return seats


def _player(key: object, game: Game) -> int:
    if str(key) not in map(str, range(game.num_players)):
        raise InputError(f"players.{key} names no player. This game's players count from 0 to {game.num_players - 1}.")
    return int(str(key))


def _seat(key: str, node: Any, players: list[int], config: DictConfig, folder: Path, game: Game) -> Seat:
    choose = "learner=NAME" if key == "learner" else f"+learner@{key}=NAME"
    if not isinstance(node, DictConfig) or "_target_" not in node:
        raise InputError(f"{key} names no learner. Choose one with {choose}, and then give its keys.")
    kind = locate(node._target_)
    settings = cast(dict[str, Any], OmegaConf.to_container(node, resolve=True))
    if _is_a(kind, ActorCritic, Reinforce):
        for part in sorted(settings.keys() & {"actor", "critic"}):
            settings[part] = _part(f"{key}.{part}", settings[part], config[part], _is_a(kind, Reinforce))
    inherited = _inherited(config, settings, OmegaConf.to_yaml(node))
    given = {}
    if _is_a(kind, Fixed) and "policy" in settings:
        given["profile"] = _profile(f"{key}.policy", settings.pop("policy"), folder, game, config.replicas)
    try:
        learner = build(OmegaConf.create(settings), **given)
    except InputError as error:
        raise InputError(_reworded(str(error), key, inherited)) from None
    if not isinstance(learner, Learner):
        raise InputError(f"{key} is a {type(learner).__name__}, which is not a learner. Choose one with {choose}.")
    return Seat(key, learner, players, inherited, given.get("profile"))


def _is_a(kind: object, *bases: type) -> bool:
    return isinstance(kind, type) and issubclass(kind, bases)


def _part(key: str, own: Any, common: DictConfig, needs_gradients: bool) -> Any:
    """A learner's actor or critic: the one that it names, or else the run's with the learner's changes."""
    group = key.rpartition(".")[2]
    if not isinstance(own, dict | None):
        raise InputError(f"{key} is {own!r}. Choose one with +{group}@{key}=NAME.")
    if own and "_target_" in own:
        return own
    if not own and needs_gradients and not isinstance(build(common), GradientActor):
        return None
    shared = cast(dict[str, Any], OmegaConf.to_container(common, resolve=True))
    return OmegaConf.to_container(OmegaConf.merge(shared, own or {}))


def _inherited(config: DictConfig, settings: Mapping[str, Any], source: str) -> frozenset[str]:
    """The run's keys whose values are also those of a learner, or that its `source` text interpolates."""
    own = flattened(settings)
    found = set(re.findall(r"\$\{([\w.]+)}", source))
    for key, value in flattened(cast(dict[str, Any], OmegaConf.to_container(config, resolve=True))).items():
        group = key.partition(".")[0]
        name = key.removeprefix("trainer.")
        same_part = group in ("actor", "critic") and own.get(f"{group}._target_") == config[group].get("_target_")
        if (same_part or group == "trainer") and name in own and own[name] == value:
            found |= {key, group}
    return frozenset(found)


def _profile(key: str, path: object, folder: Path, game: Game, replicas: int) -> Tensor:
    stored = folder / f"{key}.npz"
    if path is None or game.observation_size:
        raise InputError(f"{key} must name a policy file, for a game whose states are numbered.")
    try:
        profile = load_profile(stored if stored.exists() else str(path), game)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    if profile.dim() == 4 and len(profile) not in (1, replicas):
        raise InputError(
            f"{key} holds {len(profile)} profiles, and the run has {replicas} replicas. "
            f"Give replicas={len(profile)}, or a file with one profile."
        )
    return profile


def _reworded(message: str, seat: str, inherited: frozenset[str]) -> str:
    def typed_form(found: re.Match[str]) -> str:
        own = f"{seat}.{found[0].removeprefix('learner.')}"
        shared = trainers_words(found[0])
        return shared if shared in inherited and own not in typed_keys() else own

    return _LEARNERS_KEY.sub(typed_form, message)


@contextmanager
def in_the_users_keys(seats: list[Seat], config: DictConfig, game: Game) -> Iterator[None]:
    """Reword what the learners say while a trainer resets them, since they do not know where they sit."""
    if not seats:
        yield
        return
    try:
        with warnings.catch_warnings(record=True) as caught:
            yield
    except InputError as error:
        if _LEARNERS_KEY.search(str(error).replace("trainer.", "learner.")):
            _blame(seats, config, game, str(error))
        raise
    cautions = [(caution, seat.reworded(caution)) for seat in seats for caution in seat.learner.cautions()]
    for warning in caught:
        said = str(warning.message)
        ours = [reworded for caution, reworded in cautions if said in (caution, trainers_words(caution))]
        for message in dict.fromkeys(ours or [said]):
            warnings.warn(message, warning.category, stacklevel=1)


def _blame(seats: list[Seat], config: DictConfig, game: Game, message: str) -> None:
    """Raise the message in the keys of the learner whose reset gives it, if there is one."""
    units = Units.of(game, True)
    setting = setting_for(game, units, replica_keys(config.seed, config.replicas))
    for seat in seats:
        try:
            seat.learner.reset(setting)
        except InputError as error:
            if trainers_words(str(error)) == trainers_words(message):
                raise InputError(seat.reworded(str(error))) from None
