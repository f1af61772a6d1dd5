"""The learners that a config names: `learner` for all players, and `players.INDEX` for single ones."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

from omegaconf import DictConfig, OmegaConf
from torch import Tensor

from marl_torch.actors import GradientActor
from marl_torch.app.build import build, locate
from marl_torch.app.train.inputs import first_values_for, fixed_policy_for
from marl_torch.app.train.origin import typed_keys
from marl_torch.errors import InputError
from marl_torch.games import Game
from marl_torch.learners import ActorCritic, Fixed, Learner, QLearner, Reinforce
from marl_torch.runs.settings import LIKE, flattened
from marl_torch.trainers.presets import trainers_words

_LEARNERS_KEY = re.compile(r"(?<![\w.])(learner|actor|critic)\.\w+")


@dataclass(frozen=True)
class Place:
    """Where a learner stands in the config.

    Attributes:
        key: "learner", or such as "players.1".
        inherited: The keys under `trainer`, `actor` and `critic` whose values it has.
    """

    key: str
    inherited: frozenset[str]

    def reworded(self, message: str) -> str:
        """A learner's message about its settings, with the keys by which the user sets them."""

        def users_key(found: re.Match[str]) -> str:
            own = f"{self.key}.{found[0].removeprefix('learner.')}"
            shared = trainers_words(found[0])
            return shared if shared in self.inherited and own not in typed_keys() else own

        return _LEARNERS_KEY.sub(users_key, message)


@dataclass(frozen=True)
class ChosenLearner:
    """One learner of the config, built.

    Attributes:
        players: For whom it plays.
        inputs: What it has read from files, by key.
    """

    learner: Learner
    place: Place
    players: list[int]
    inputs: dict[str, Tensor]


def learners_for(config: DictConfig, folder: Path, game: Game) -> list[ChosenLearner]:
    """The chosen learners that play. A player who is in none of them has the trainer's own."""
    single = {_player(key, game): node for key, node in config.players.items()}
    likes = {player: node[LIKE] for player, node in single.items() if isinstance(node, DictConfig) and LIKE in node}
    entries = [
        (f"players.{player}", node, [player, *(other for other in likes if likes[other] == player)])
        for player, node in single.items()
        if player not in likes
    ]
    others = [player for player in range(game.num_players) if player not in single]
    if config.learner is not None and others:
        entries.insert(0, ("learner", config.learner, others))
    return [_chosen(key, node, players, config, folder, game) for key, node, players in entries]


def _player(key: object, game: Game) -> int:
    if str(key) not in map(str, range(game.num_players)):
        raise InputError(f"players.{key} names no player. This game's players count from 0 to {game.num_players - 1}.")
    return int(str(key))


def _chosen(key: str, node: Any, players: list[int], config: DictConfig, folder: Path, game: Game) -> ChosenLearner:
    choice = "learner=NAME" if key == "learner" else f"+learner@{key}=NAME"
    if not isinstance(node, DictConfig) or "_target_" not in node:
        raise InputError(f"{key} names no learner. Choose one with {choice}, and then give its keys.")
    kind = locate(node._target_)
    settings = _plain(node)
    parts = sorted(settings.keys() & {"actor", "critic"}) if _is_a(kind, ActorCritic, Reinforce) else []
    for part in parts:
        settings[part] = _part(f"{key}.{part}", settings[part], config[part], _is_a(kind, Reinforce))
    place = Place(key, _inherited(config, settings, OmegaConf.to_yaml(node)))
    given = {}
    inputs = {}
    if _is_a(kind, Fixed) and "policy" in settings:
        given["profile"] = fixed_policy_for(f"{key}.policy", settings.pop("policy"), folder, game, config.replicas)
        inputs[f"{key}.policy"] = given["profile"]
    if (
        _is_a(kind, QLearner)
        and (values := first_values_for(f"{key}.init_values", settings.get("init_values"), folder, game)) is not None
    ):
        given["init_values"] = inputs[f"{key}.init_values"] = values
    try:
        given |= {part: build(OmegaConf.create(settings.pop(part))) for part in parts if settings[part]}
        learner = build(OmegaConf.create(settings), **given)
    except InputError as error:
        raise InputError(place.reworded(str(error))) from None
    if not isinstance(learner, Learner):
        raise InputError(f"{key} is a {type(learner).__name__}, which is not a learner. Choose one with {choice}.")
    return ChosenLearner(learner, place, players, inputs)


def _is_a(kind: object, *bases: type) -> bool:
    return isinstance(kind, type) and issubclass(kind, bases)


def _plain(node: DictConfig) -> dict[str, Any]:
    return cast(dict[str, Any], OmegaConf.to_container(node, resolve=True))


def _part(key: str, own: Any, common: DictConfig | None, needs_gradients: bool) -> Any:
    """A learner's actor or critic: the one that it names, or else the run's with the learner's changes."""
    group = key.rpartition(".")[2]
    if not isinstance(own, dict | None):
        raise InputError(f"{key} is {own!r}. Choose one with +{group}@{key}=NAME.")
    if common is None or (own and "_target_" in own):
        return own
    if not own and needs_gradients and not isinstance(build(common), GradientActor):
        return None
    return OmegaConf.to_container(OmegaConf.merge(_plain(common), own or {}))


def _inherited(config: DictConfig, settings: Mapping[str, Any], source: str) -> frozenset[str]:
    """The run's keys whose values are also those of a learner, or that its `source` text interpolates."""
    own = flattened(settings)
    found = set(re.findall(r"\$\{([\w.]+)}", source))
    run = flattened(_plain(config))
    for key, value in run.items():
        group = key.partition(".")[0]
        name = key.removeprefix("trainer.")
        same_part = group in ("actor", "critic") and own.get(f"{group}._target_") == run.get(f"{group}._target_")
        if (same_part or group == "trainer") and name in own and own[name] == value:
            found |= {key, group}
    return frozenset(found)
