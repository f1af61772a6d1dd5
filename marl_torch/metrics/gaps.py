"""The paper's distances to equilibrium. Leading axes are batch axes, and results are in the game's own units."""

import torch
from torch import Tensor

from marl_torch.games import Game, InducedMDPs, TabularGame
from marl_torch.games.centering import centered
from marl_torch.games.induced import with_rewards
from marl_torch.games.pure import MDPs, are_pure
from marl_torch.metrics.bellman import advantages, best_responses, values
from marl_torch.metrics.repeated import is_large_repetition, repeated_gap
from marl_torch.metrics.stacks import judge_each, profiles_at_once


def deviation_gains(mdps: MDPs, on_path: Tensor) -> Tensor:
    """What each player's best reply adds to the profile's values `on_path`; both are [..., state, player]."""
    return best_responses(mdps, on_path).values - on_path


def largest_gain(mdps: MDPs, gains: Tensor) -> Tensor:
    """The gap that the `deviation_gains` make."""
    return gains.amax((-2, -1)).clamp(min=0) / mdps.horizon


def start_gap(start: Tensor, gains: Tensor) -> Tensor:
    """The players' `deviation_gains`, summed, and averaged over the start law [state]. It is in units of value."""
    return (start.unsqueeze(-1) * gains.clamp(min=0)).flatten(-2).contiguous().sum(-1)


def deviation_gap(mdps: MDPs) -> Tensor:
    """The most that one player gains, from any state, by another stationary policy, over H: 1 - γ times it."""
    return largest_gain(mdps, deviation_gains(mdps, values(mdps)))


def mpe_gap(game: Game, profile: Tensor) -> Tensor:
    """GapMPE of a profile, [..., state, player, action]."""
    game, stack = centered(game)[0], profile.reshape(-1, *game.legal.shape)
    if not are_pure(game, stack).any():
        return deviation_gap(game.induced_mdps(profile))
    return judge_each(game, stack, lambda _, mdps: {"gap": deviation_gap(mdps)})["gap"].reshape(profile.shape[:-3])


def mcce_gap(game: Game, law: Tensor) -> Tensor:
    """GapMCCE of a stationary law, [..., state, law_size]. For a table, that is [..., state, joint action]."""
    game = centered(game)[0]
    if isinstance(game, TabularGame) and is_large_repetition(game) and law.numel() and not law.requires_grad:
        return torch.stack([repeated_gap(game, own) for own in law.reshape(-1, *law.shape[-2:])]).view(law.shape[:-2])
    return deviation_gap(game.induced_by_law(law))


def positive_regrets(gains: Tensor, legal: Tensor) -> Tensor:
    """The best fixed action's gain, or 0, from `gains` [..., state, player, action]; gives [..., state, player]."""
    return gains.masked_fill(~legal, 0.0).amax(-1).clamp(min=0)


def total_regret(gains: Tensor, legal: Tensor) -> Tensor:
    """Positive regrets, summed over states and players. On a path's summed advantages, this is T times its AMCR."""
    return positive_regrets(gains, legal).flatten(-2).contiguous().sum(-1)


def amcr(game: Game, states: Tensor, profiles: Tensor) -> Tensor:
    """The adaptive Markov coarse regret of a stored path.

    Args:
        game: The game.
        states: The state at each step, [step].
        profiles: The profile in force at each step, [step, state, player, action].
    """
    game = centered(game)[0]
    sums = torch.zeros_like(profiles[0])
    batch = profiles_at_once(game)
    for visited, block in zip(states.split(batch), profiles.split(batch), strict=True):
        mdps = game.induced_mdps(block)
        sums.index_add_(0, visited, advantages(mdps, values(mdps))[torch.arange(len(block)), visited])
    return total_regret(sums, game.legal) / len(states)


def continuation_gap(mdps: InducedMDPs, mean_advantages: Tensor) -> Tensor:
    """The continuation discrepancy C(μ) of a distribution μ over states and profiles.

    γ times the inner term of its definition is the one-step gain under σ_μ less the mean advantage.
    Its largest occupancy-weighted sum is the value of an MDP with that reward.
    At a discount of 0 the advantages say nothing of it, and the result is NaN.

    Args:
        mdps: The MDPs that the averaged law σ_μ induces.
        mean_advantages: The mean advantage under μ given each state, [..., state, player, action].
    """
    return continuation_gap_at(mdps, values(mdps), mean_advantages)


def continuation_gap_at(mdps: InducedMDPs, on_path: Tensor, mean_advantages: Tensor) -> Tensor:
    """`continuation_gap`, given the values of σ_μ, [..., state, player]."""
    if mdps.discount == 0:
        return torch.full_like(mean_advantages[..., 0, 0, 0], torch.nan)
    inner = (advantages(mdps, on_path) - mean_advantages) / mdps.discount
    return largest_gain(mdps, best_responses(with_rewards(mdps, inner)).values)
