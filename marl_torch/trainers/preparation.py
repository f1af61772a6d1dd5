"""What a trainer settles before play: its engine, what its learners are told, and their first policy."""

from collections.abc import Mapping, Sequence

import torch
from torch import Tensor

from marl_torch.errors import InputError
from marl_torch.games import Game, Setting
from marl_torch.games.units import Units
from marl_torch.trainers.fused_games import fused_game


def choose_engine(asked: str, game: Game, without_kernel: str | None) -> tuple[str, str | None]:
    """The engine that runs, and why "auto" could not take the fused one. `without_kernel` names a part with none."""
    obstacle, device = without_kernel, game.legal.device
    if device.type != "cpu":
        obstacle = f"device={device}"
    elif fused_game(game) is None:
        obstacle = f"a {type(game).__name__}"
    if obstacle and asked == "fused":
        raise InputError(
            f"engine=fused cannot run {obstacle}: it has compiled loops for the built-in tabular parts on the "
            "CPU alone. Use engine=torch or engine=auto."
        )
    note = f"the fused engine cannot run {obstacle}" if obstacle and asked == "auto" else None
    return "torch" if obstacle or asked == "torch" else "fused", note


def require_numbered_states(game: Game, learners: Sequence[object], options: Mapping[str, object]) -> None:
    """Where states are not numbered, refuse the learners that need that, and the `options` that are set."""
    if not game.observation_size:
        return
    why = "This simulator's states are continuous, or more than game.max_states, and"
    for learner in learners:
        if not getattr(learner, "reads_observations", False):
            raise InputError(
                f"{why} {type(learner).__name__} needs numbered states. Use networks: actor=neural, and in continuing "
                "play also critic=neural."
            )
    for name, value in options.items():
        if value is not None:
            raise InputError(f"{why} {name} needs numbered states. Leave it out.")


def setting_for(game: Game, units: Units, seeds: Sequence[int]) -> Setting:
    """What the learners are told."""
    # An optimistic start drives exploration, but in a game that ends it teaches players never to finish.
    best = units.horizon * units.seen(game.payoff_range[1]).clamp(min=1)
    return Setting(
        seeds=tuple(seeds),
        legal=game.legal,
        action_counts=game.action_counts,
        features=game.features,
        discount=game.discount,
        end_values=units.end_values(),
        start_values=units.end_values() if game.ends else best,
        num_cells=game.num_cells,
        cells=game.cells,
        observation_size=game.observation_size,
    )


def checked_start(given: Tensor, game: Game, replicas: int) -> Tensor:
    """A first profile for each replica, [replica, state, player, action]."""
    profiles, shape = torch.as_tensor(given, dtype=torch.float64, device=game.legal.device), game.legal.shape
    if profiles.shape not in (shape, (1, *shape), (replicas, *shape)):
        raise InputError(
            f"start_policy has shape {list(profiles.shape)}. Give one profile, {list(shape)}, "
            f"or one for each of the {replicas} replicas."
        )
    sums = profiles.masked_fill(~game.legal, 0.0).sum(-1)
    if not ((profiles >= 0).all() and ((sums - 1).abs() < 1e-6).all() and (profiles.sum(-1) == sums).all()):
        raise InputError("start_policy must give each player, at each state, a distribution over her legal actions.")
    return (profiles / sums.unsqueeze(-1)).expand(replicas, *shape)
