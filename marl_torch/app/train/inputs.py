"""A run's game, policy and value files. Once the run's folder has its own copy of one, that copy is read."""

from pathlib import Path

import torch
from omegaconf import DictConfig
from torch import Tensor

from marl_torch.app.build import build_game
from marl_torch.app.train.trust import refuse_foreign_code
from marl_torch.errors import InputError
from marl_torch.games import Game, PricingGame, TabularGame, load_game
from marl_torch.games.markets.game import is_built_in
from marl_torch.games.policies import load_profile
from marl_torch.learners.q_learning.first_values import names_files, read_values


def game_for(config: DictConfig, folder: Path, resuming: bool) -> Game:
    stored = folder / "game.npz"
    if resuming:
        refuse_foreign_code(config, folder, builds_game=not stored.exists())
    if not stored.exists():
        return build_game(config, needs_model=False)
    return load_game(stored)


def is_kept(game: Game) -> bool:
    """Whether the folder gets a copy of the game. Any other is built again from its settings."""
    if type(game) is PricingGame:
        return game.market is not None and not is_built_in(game)
    return type(game) is TabularGame


def start_policy_for(config: DictConfig, folder: Path, game: Game) -> Tensor | None:
    """The first target profile, if the config names one."""
    return None if config.start_policy is None else _profile("start_policy", config.start_policy, folder, game)


def fixed_policy_for(key: str, path: object, folder: Path, game: Game, replicas: int) -> Tensor:
    """What a fixed learner plays. `key` is such as "players.1.policy"."""
    if path is None or game.observation_size:
        raise InputError(f"{key} must name a policy file, for a game whose states are numbered.")
    try:
        profile = _profile(key, path, folder, game)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    if profile.dim() == 4 and len(profile) not in (1, replicas):
        raise InputError(
            f"{key} holds {len(profile)} profiles, and the run has {replicas} replicas. "
            f"Give replicas={len(profile)}, or a file with one profile."
        )
    return profile


def first_values_for(key: str, given: object, folder: Path, game: Game) -> Tensor | None:
    """The Q-values that a key such as "trainer.init_values" takes from files; None if it names none."""
    if not names_files(given):
        return None
    stored = folder / f"{key}.npz"
    return torch.from_numpy(read_values(key, stored if stored.exists() else given, game.legal.shape))


def _profile(key: str, path: object, folder: Path, game: Game) -> Tensor:
    stored = folder / f"{key}.npz"
    return load_profile(stored if stored.exists() else str(path), game)
