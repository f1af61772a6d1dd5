"""Building a run's game and trainer from its config, and keeping in its folder the inputs that could change."""

import inspect
import os
import warnings
from pathlib import Path
from typing import Any

import torch
from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, OmegaConf

from marl_torch._arrays import write_arrays
from marl_torch.actors import GradientActor
from marl_torch.app.build import build, build_game, locate
from marl_torch.app.jobs import in_sweep
from marl_torch.app.summary import FORMAT
from marl_torch.app.trust import refuse_foreign_code
from marl_torch.errors import InputError
from marl_torch.games import Game, TabularGame, load_game, save_game
from marl_torch.games.policies import load_profile
from marl_torch.trainers import ContinuingTrainer, Trainer
from marl_torch.trainers.resources import available_cores


def game_for(config: DictConfig, folder: Path, resuming: bool) -> Game:
    """The folder's own copy of the game if it has one, else the game that the config names."""
    stored = folder / "game.npz"
    if resuming:
        refuse_foreign_code(config, folder, builds_game=not stored.exists())
    if not stored.exists():
        return build_game(config, needs_model=False)
    return load_game(stored)


def start_policy_for(config: DictConfig, folder: Path, game: Game) -> torch.Tensor | None:
    """The first target profile, likewise."""
    if config.start_policy is None:
        return None
    stored = folder / "start_policy.npz"
    return load_profile(stored if stored.exists() else str(config.start_policy), game)


def keep_inputs(folder: Path, game: Game, start_policy: torch.Tensor | None) -> None:
    """Copy the inputs into the folder, once. A game that is not a table is built again from the config."""
    if type(game) is TabularGame and not (folder / "game.npz").exists():
        save_game(game, folder / "game.npz")
    if start_policy is not None and not (folder / "start_policy.npz").exists():
        write_arrays(folder / "start_policy.npz", {"format": FORMAT, "profile": start_policy.cpu()})


def trainer_for(config: DictConfig, game: Game, start_policy: torch.Tensor | None) -> Trainer:
    """The trainer, with the learners that it takes."""
    kind = locate(config.trainer._target_)
    if not (isinstance(kind, type) and issubclass(kind, Trainer)):
        raise InputError(f"trainer._target_ is {config.trainer._target_}, which is not a marl_torch.trainers.Trainer.")
    options = {key: config[key] for key in ("replicas", "seed", "engine", "device", "record")}
    options |= {"metrics": config.metrics.level, "log_points": config.metrics.log_points, "start_policy": start_policy}
    # Reading each key resolves its interpolations, which a masked copy would cut off from the rest of the config.
    own = OmegaConf.create({key: config.trainer[key] for key in config.trainer if key not in ("steps", "episodes")})
    trainer: Trainer = build(own, game=game, threads=_threads(config), **_learners(config, kind), **options)
    return trainer


def _learners(config: DictConfig, kind: type[Trainer]) -> dict[str, Any]:
    learners = {name: build(config[name]) for name in ("actor", "critic") if name in inspect.signature(kind).parameters}
    if not issubclass(kind, ContinuingTrainer) and not isinstance(learners.get("actor"), GradientActor):
        learners.pop("actor", None)
    typed = [override.lstrip("+").partition("=")[0] for override in HydraConfig.get().overrides.task]
    if unused := [key for key in typed if key.partition(".")[0] in {"actor", "critic"} - learners.keys()]:
        warnings.warn(f"This trainer has its own update, and does not use {', '.join(unused)}.", stacklevel=1)
    return learners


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
