"""The public forms of the metrics that take policies: they accept any array, and refuse what is no policy.

A run checks nothing at each step, so it calls the functions of the same names in `bellman` and `gaps`.
"""

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from marl_torch.errors import InputError
from marl_torch.games import Game, InducedMDPs, PricingGame, Simulator, TabularGame
from marl_torch.games.indexing import sum_into
from marl_torch.games.policies import as_distributions, as_floats, as_profiles
from marl_torch.games.simulator import NO_MODEL
from marl_torch.games.validation import SUM_TOLERANCE, real_array
from marl_torch.metrics import bellman, collusion, gaps


def mpe_gap(game: Game, profile: ArrayLike | Tensor) -> Tensor:
    """The MPE gap of a profile, [..., state, player, action]. It is 0 exactly at a Markov perfect equilibrium.

    It is the most that a best response adds to any player's value at any state, over the effective horizon H.
    """
    require_model(game)
    return gaps.mpe_gap(game, as_profiles(profile, game.legal, "The profile"))


def mcce_gap(game: Game, law: ArrayLike | Tensor) -> Tensor:
    """The MCCE gap of a stationary law, [..., state, law_size]. For a table, that is [..., state, joint action].

    It is the most that any player gains at any state by a policy of her own, over the effective horizon H.
    """
    require_model(game)
    if isinstance(game, TabularGame):
        playable = game.playable.flatten(1)
        return gaps.mcce_gap(game, as_distributions(law, playable, "The law", ("state", "joint action")))
    return gaps.mcce_gap(game, _summarized_law(law, game))


def amcr(game: Game, states: ArrayLike | Tensor, profiles: ArrayLike | Tensor) -> Tensor:
    """The adaptive Markov coarse regret of a stored path.

    Args:
        game: The game.
        states: The state at each step, [step].
        profiles: The profile in force at each step, [step, state, player, action].
    """
    require_model(game)
    stack = as_profiles(profiles, game.legal, "profiles")
    path = real_array("states", states)
    if stack.ndim != 4 or path.shape != stack.shape[:1] or not path.size:
        raise InputError(
            f"states has shape {list(path.shape)}, and profiles {list(stack.shape)}. "
            "They must be [step] and [step, state, player, action], with at least one step."
        )
    for step in np.flatnonzero(~np.isin(path, np.arange(game.num_states)))[:1]:
        raise InputError(f"states holds {path[step]:g} at step {step}. Give indices from 0 to {game.num_states - 1}.")
    return gaps.amcr(game, torch.from_numpy(path).to(stack.device, torch.int64), stack)


def deviation_values(mdps: InducedMDPs, policies: ArrayLike | Tensor) -> Tensor:
    """Each player's values when she alone switches to her part of `policies` [..., state, player, action].

    Returns:
        [..., state, player].
    """
    own = as_profiles(policies, mdps.legal, "policies")
    try:
        np.broadcast_shapes(own.shape, mdps.rewards.shape)
    except ValueError:
        raise InputError(
            f"policies has shape {list(own.shape)}, whose batch axes do not fit the MDPs', {list(mdps.rewards.shape)}."
        ) from None
    return bellman.deviation_values(mdps, own)


def collusion_measures(
    game: PricingGame, profiles: ArrayLike | Tensor, states: ArrayLike | Tensor
) -> dict[str, Tensor]:
    """The `collusion/` tags of one profile or a stack, each played on from its entry of `states`; each [profile]."""
    return collusion.collusion_metrics(game, *collusion.checked_play(game, profiles, states), with_gap=True)


def require_model(game: Game) -> None:
    """Refuse a simulator, and whatever is no game at all."""
    if not isinstance(game, Game):
        raise InputError(f"game is a {type(game).__name__}. Give a game, such as the env.game of to_pettingzoo.")
    if isinstance(game, Simulator):
        raise InputError(NO_MODEL)


def _summarized_law(given: ArrayLike | Tensor, game: Game) -> Tensor:
    """A law that lists no joint actions shows that it comes from a distribution only by the chain that it induces."""
    law = as_floats(given, (game.num_states, game.law_size), "The law", ("state", "law_size")).to(game.legal.device)
    fix = "Give game.law(profile), or a mean of such laws."
    if not law.isfinite().all():
        raise InputError(f"The law holds a value that is not finite. {fix}")
    mdps = game.induced_by_law(law.detach())
    totals = sum_into(mdps.chain, mdps.sources, game.num_states)
    least = 0.0 if game.ends else 1 - SUM_TOLERANCE
    if (mdps.chain < -SUM_TOLERANCE).any() or (totals < least).any() or (totals > 1 + SUM_TOLERANCE).any():
        raise InputError(f"The law is not that of a distribution over joint actions. {fix}")
    return law
