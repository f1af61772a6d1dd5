"""What a call of `marl_torch.train` asks for: a trainer, and the same as a config."""

import difflib
import inspect
from os import PathLike
from typing import Any

from marl_torch import _checks
from marl_torch.errors import InputError
from marl_torch.games import Game
from marl_torch.games.policies import load_profile
from marl_torch.learners import ActorCritic, Learner, Lineup
from marl_torch.learners.base import checked_part
from marl_torch.learners.lineup import members_of
from marl_torch.referee.extras import checked_extras
from marl_torch.runs.library.description import Description
from marl_torch.trainers import ContinuingTrainer, EpisodicTrainer, Trainer
from marl_torch.trainers.presets import with_players

_CHECKPOINT_SECONDS = 60


def _defaults(kind: type) -> dict[str, Any]:
    parameters = inspect.signature(kind).parameters.values()
    return {each.name: each.default for each in parameters if each.default is not each.empty and each.name != "learner"}


class Request:
    """The checked arguments of a call.

    Attributes:
        game: What is played.
        learner: With the option `players` worked in.
        kind: The protocol: episodes for a learner that knows no other.
        horizon: Its total of rounds.
    """

    def __init__(self, game: Game, learner: Learner | None, steps: int, options: dict[str, Any]) -> None:
        if not isinstance(game, Game):
            raise InputError(
                f"The game is a {type(game).__name__}. Give one that marl_torch.games built, such as "
                "games.investment(), games.matrix(payoffs) or games.load_game(path)."
            )
        self.game = game
        self.horizon = _checks.whole("steps", steps)
        known = _defaults(Trainer) | _defaults(ContinuingTrainer) | {"checkpoint_seconds": _CHECKPOINT_SECONDS}
        for name in sorted(options.keys() - known.keys()):
            raise InputError(_unknown(name, list(known), learner))
        self._options: dict[str, Any] = known | options
        seconds = self._options.pop("checkpoint_seconds")
        self._checkpoint_seconds = _checks.number("checkpoint_seconds", seconds, "[0, inf)")
        self.learner = self._whole_learner(learner)
        self.kind: type[Trainer] = ContinuingTrainer
        if any(type(member).update is Learner.update for member in members_of(self.learner)):
            self._play_episodes()
        if isinstance(self._options["start_policy"], str | PathLike):
            self._options["start_policy"] = load_profile(str(self._options["start_policy"]), game)

    def _whole_learner(self, given: Learner | None) -> Learner:
        defaults = _defaults(ActorCritic)
        own = {name: self._options.pop(name) for name in defaults}
        for name in own:
            if given is not None and own[name] is not defaults[name] and own[name] != defaults[name]:
                raise InputError(f"The option {name} is for the default learner, and another is given. Set it there.")
        common = ActorCritic(**own) if given is None else checked_part("learner", given, Learner)
        learner = with_players(common, self._options.pop("players"), self.game.num_players)
        if type(learner) is Lineup and len(list(learner)) == self.game.num_players and len(learner.members) == 1:
            return learner[0]  # A config cannot tell the two apart.
        return learner

    def _play_episodes(self) -> None:
        self.kind = EpisodicTrainer
        for member in members_of(self.learner):
            if type(member).update_episode is Learner.update_episode:
                name = type(member).__name__
                if type(member).update is Learner.update:
                    raise InputError(f"{name} has neither update nor update_episode, so it cannot learn. Write one.")
                raise InputError(
                    f"{name} learns only in continuing play, and another learner of the lineup only from episodes. "
                    "Choose learners that share a protocol."
                )
        for name in ("restart", "patience"):
            if self._options.pop(name):
                raise InputError(f"The option {name} is for continuing play, and this learner needs episodes.")

    def trainer(self) -> Trainer:
        """A new trainer, which resets the learner."""
        return self.kind(self.game, learner=self.learner, **self._options)  # type: ignore[call-arg]

    def settings(self, description: Description) -> dict[str, Any]:
        """The config with which the command would do the same. It must be taken before the learner is reset."""
        options = self._options | {"device": str(self._options["device"])}

        def described(*names: str) -> dict[str, Any]:
            return {name: description.value(options[name]) for name in names if name in options}

        start = options["start_policy"]
        horizons = {"steps": None, "episodes": None} | {self.kind.unit: self.horizon}
        return {
            "game": description.game(),
            "actor": None,
            "critic": None,
            "trainer": {
                "_target_": f"marl_torch.trainers.{self.kind.__name__}",
                **horizons,
                **described("patience", "restart", "normalize", "batch"),
            },
            "metrics": {"level": description.value(options["metrics"]), **described("log_points", "tolerance")},
            **described("seed", "replicas", "threads", "device", "engine", "record"),
            "resume": None,
            "start_policy": None if start is None else description.profile("start_policy", start),
            "checkpoint_seconds": self._checkpoint_seconds,
            "objective": None,
            **description.learners(self.learner),
            "extra_metrics": {
                tag: description.metric(function) for tag, function in checked_extras(options["extra_metrics"]).items()
            },
        }


def _unknown(name: str, known: list[str], learner: object) -> str:
    if isinstance(learner, Learner) and name in _defaults(type(learner)):
        return f'train has no option "{name}". Give it to the learner, as in {type(learner).__name__}({name}=...).'
    if name in ("episodes", "resume"):
        return (
            f'train has no option "{name}". steps counts episodes for a learner that needs them, such as Reinforce, '
            "and a call with the same folder and more steps goes on with its run."
        )
    close = difflib.get_close_matches(name, [*known, "learner", "steps", "folder", "progress"], 1)
    hint = f'Did you mean "{close[0]}"?' if close else f"Its options are: {', '.join(sorted(known))}."
    return f'train has no option "{name}". {hint}'
