"""Building a run's trainer from its config, with the parts that the trainer's class takes."""

import inspect
import os
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from typing import Any

import torch
from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, OmegaConf

from marl_torch.actors import GradientActor
from marl_torch.app.build import build, locate
from marl_torch.app.cli import config_folder
from marl_torch.app.jobs import in_sweep
from marl_torch.app.train.learners import ChosenLearner
from marl_torch.app.train.origin import typed_keys
from marl_torch.app.train.wording import in_the_users_keys, warn_of_unused
from marl_torch.errors import InputError
from marl_torch.games import Game
from marl_torch.learners import ActorCritic, QLearner, Reinforce
from marl_torch.referee.effort import TOLERANCE
from marl_torch.runs.settings import LATER_KEYS
from marl_torch.trainers import ContinuingTrainer, EpisodicTrainer, QLearningTrainer, Trainer
from marl_torch.trainers.resources import available_cores

_DEFAULT_PARTS = {"actor": "hedge", "critic": "tabular"}
_OWN_LEARNERS = {QLearningTrainer: QLearner, ContinuingTrainer: ActorCritic, EpisodicTrainer: Reinforce}
_REPORT_COLUMNS = ("run", "status", "group", "seed", "unit")
_REFUSED_KEYWORD = re.compile(r"got (?:multiple values for|an unexpected) (?:keyword )?argument '(\w+)'")


def offered_parts(config: DictConfig, record: Mapping[str, Any] | None) -> list[str]:
    """Which of the config's actor and critic are for its trainer.

    Args:
        config: The run's config.
        record: The content of `run.json` if the run goes on, since it must keep the parts that it began with.
    """
    if config.learner is not None:
        return []
    if record is not None and "parts" in record:
        return [name for name in _DEFAULT_PARTS if name in record["parts"]]
    kind = _trainer_class(config)
    parameters = inspect.signature(kind).parameters
    offered = [name for name in _DEFAULT_PARTS if name in parameters]
    if record is not None:
        # A run that lists no parts began when only those named were given, and Hedge only to Algorithm 1.
        needs_gradients = not issubclass(kind, ContinuingTrainer)
    else:
        needs_gradients = issubclass(kind, EpisodicTrainer)
        is_users = not kind.__init__.__module__.startswith("marl_torch.")
        if is_users and _takes_any_keyword(kind) and not issubclass(kind, QLearningTrainer):
            # Behind **kwargs the class may have a part of its own, which a mere default must not displace.
            offered = [name for name in _DEFAULT_PARTS if name in parameters or _is_chosen(config, name)]
    if needs_gradients and "actor" in offered and not isinstance(build(config.actor), GradientActor):
        offered.remove("actor")
    return offered


def trainer_for(
    config: DictConfig,
    game: Game,
    start_policy: torch.Tensor | None,
    first_values: torch.Tensor | None,
    offered: Sequence[str],
    chosen: list[ChosenLearner],
) -> tuple[Trainer, list[str]]:
    """The trainer, and those of the `offered` parts that it took."""
    options = {key: config[key] for key in ("replicas", "seed", "engine", "device", "record")}
    options |= {"metrics": config.metrics.level, "log_points": config.metrics.log_points, "start_policy": start_policy}
    later = _learner_options(config, chosen)
    if (tolerance := config.metrics.get("tolerance", TOLERANCE)) != TOLERANCE:
        later["tolerance"] = tolerance
    if first_values is not None and "learner" not in later:
        later["init_values"] = first_values
    if config.extra_metrics:
        later["extra_metrics"] = {str(tag): _metric(str(tag), name) for tag, name in config.extra_metrics.items()}
    parts = {name: build(config[name]) for name in offered}
    defaults = _own_learners_defaults(config)
    settings = _own_settings(config, left_out=defaults if "learner" in later else ())
    construct = partial(build, settings, game=game, threads=_threads(config), **parts, **options, **later)
    try:
        trainer = in_the_users_keys(construct, chosen, config, game)
    except TypeError as error:
        # No signature shows whether a class passes **kwargs on beside a part of its own. Only the call does.
        refused = _REFUSED_KEYWORD.search(str(error))
        if refused is None or refused[1] not in (*offered, *later):
            raise
        if refused[1] in later:
            raise InputError(f"The trainer {config.trainer._target_} does not take {refused[1]}.") from None
        return trainer_for(
            config, game, start_policy, first_values, [name for name in offered if name != refused[1]], chosen
        )
    preset = [f"trainer.{name}" for name, default in defaults.items() if config.trainer.get(name, default) != default]
    warn_of_unused([*typed_keys(), *preset], _idle_keys(config, game, offered, chosen), chosen)
    return trainer, list(offered)


def _learner_options(config: DictConfig, chosen: list[ChosenLearner]) -> dict[str, Any]:
    """The trainer's options `learner` and `players`. One that takes no `learner` is given it for each player."""
    kind = _trainer_class(config)
    takes_learner = "learner" in _keywords(kind) and not issubclass(kind, QLearningTrainer)
    options: dict[str, Any] = {}
    for entry in chosen:
        if entry.place.key == "learner" and takes_learner:
            options["learner"] = entry.learner
        else:
            options.setdefault("players", {}).update(dict.fromkeys(entry.players, entry.learner))
    return options


def _metric(tag: str, name: object) -> Callable[..., Any]:
    key = f"extra_metrics.{tag}"
    if tag in _REPORT_COLUMNS:
        raise InputError(f'{key} has the name of a column of the report. Rename it, as in "own/{tag}".')
    function = locate(name, key) if isinstance(name, str) else None
    if not callable(function):
        raise InputError(f"{key} is {name!r}. Give the name of a function, as in {key}=module.name.")
    return function


def _own_learners_defaults(config: DictConfig) -> dict[str, Any]:
    """The keys of the trainer's node that are for its own learner, with their defaults."""
    kind = _trainer_class(config)
    own = next((learner for base, learner in _OWN_LEARNERS.items() if issubclass(kind, base)), None)
    return {name: each.default for name, each in inspect.signature(own).parameters.items()} if own else {}


def _idle_keys(config: DictConfig, game: Game, offered: Sequence[str], chosen: list[ChosenLearner]) -> set[str]:
    """The keys and groups that the trainer passes to no player."""
    idle = _DEFAULT_PARTS.keys() - offered
    if sum(len(entry.players) for entry in chosen) == game.num_players:
        idle = {*_DEFAULT_PARTS, *(f"trainer.{name}" for name in _own_learners_defaults(config))}
    if config.learner is not None and all(entry.place.key != "learner" for entry in chosen):
        idle.add("learner")
    return idle


def _trainer_class(config: DictConfig) -> type[Trainer]:
    kind = locate(config.trainer._target_)
    if not (isinstance(kind, type) and issubclass(kind, Trainer)):
        raise InputError(f"trainer._target_ is {config.trainer._target_}, which is not a marl_torch.trainers.Trainer.")
    return kind


def _own_settings(config: DictConfig, left_out: Collection[str]) -> DictConfig:
    """The trainer's node, less the horizon, `left_out`, and later keys that ask nothing of a class without them."""
    # Reading each key resolves its interpolations, which a masked copy would cut off from the rest of the config.
    own = {key: config.trainer[key] for key in config.trainer if key not in ("steps", "episodes", *left_out)}
    keywords = _keywords(_trainer_class(config))
    for later in LATER_KEYS:
        group, _, name = later.key.partition(".")
        if group == "trainer" and name in own and name not in keywords and own[name] in (later.released, later.default):
            del own[name]
    return OmegaConf.create(own)


def _is_chosen(config: DictConfig, name: str) -> bool:
    """Whether the command line or a preset says anything of this part."""
    default = OmegaConf.load(config_folder() / name / f"{_DEFAULT_PARTS[name]}.yaml")
    return config.get(name) != default or any(key.partition(".")[0] == name for key in typed_keys())


def _takes_any_keyword(function: Callable[..., Any]) -> bool:
    return any(parameter.kind is parameter.VAR_KEYWORD for parameter in inspect.signature(function).parameters.values())


def _keywords(kind: type[Trainer]) -> set[str]:
    """The arguments that a constructor names, with those of the bases that its **kwargs can reach."""
    keywords: set[str] = set()
    for constructor in (vars(base)["__init__"] for base in kind.__mro__ if "__init__" in vars(base)):
        keywords |= inspect.signature(constructor).parameters.keys()
        if not _takes_any_keyword(constructor):
            break
    return keywords


def _threads(config: DictConfig) -> int | None:
    """A job that shares a machine with its sweep's other jobs takes only its share of the cores."""
    if config.threads is not None or not in_sweep():
        return config.threads
    launcher = HydraConfig.get().launcher
    if "joblib" in launcher._target_:
        jobs = launcher.n_jobs if launcher.n_jobs > 0 else available_cores() + 1 + launcher.n_jobs
        return max(1, available_cores() // max(1, int(jobs)))
    if "submitit" in launcher._target_:
        return int(launcher.cpus_per_task or os.environ.get("SLURM_CPUS_PER_TASK", 1))
    return None
