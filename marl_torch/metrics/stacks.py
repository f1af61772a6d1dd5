"""Judging a stack of profiles, of which some may be pure and some mixed."""

from collections.abc import Callable

import numpy as np
import torch
from scipy import sparse
from torch import Tensor

from marl_torch.games import Game
from marl_torch.games.pure import MDPs, PureMDPs, mdps_in_batches

_MIXED_NUMBERS = 10**6


def profiles_at_once(game: Game) -> int:
    """How many mixed profiles take little memory to judge together."""
    return max(1, _MIXED_NUMBERS // (game.model_size + max(game.num_states, 8) ** 2))


def judge_each(
    game: Game, profiles: Tensor, judge: Callable[[Tensor, MDPs], dict[str, Tensor]], most_mixed: int | None = None
) -> dict[str, Tensor]:
    """What `judge` makes of each profile, from the indices and the MDPs of a batch of them.

    Args:
        game: The game.
        profiles: [profile, state, player, action].
        judge: Gives tensors with a leading batch axis.
        most_mixed: How many mixed profiles to judge at once; by default `profiles_at_once`.
    """
    found: dict[str, Tensor] = {}
    for indices, mdps in mdps_in_batches(game, profiles, most_mixed or profiles_at_once(game)):
        for name, part in judge(indices, mdps).items():
            if name not in found:
                found[name] = part.new_empty((len(profiles), *part.shape[1:]))
            found[name][indices] = part
        del mdps  # A large game has room for one set of them.
    return found


def joined_chain(mdps: MDPs, player: int = 0, policy: Tensor | None = None) -> sparse.csr_array:
    """The chains of a batch side by side, [batch × state, batch × state].

    Args:
        mdps: With one batch axis.
        player: Who alone switches to `policy`.
        policy: [batch, state, action], pure if the MDPs are; None if nobody deviates.
    """
    count, size = mdps.rewards.shape[:2]
    if isinstance(mdps, PureMDPs):
        actions = mdps.actions if policy is None else policy.argmax(-1, keepdim=True).expand_as(mdps.actions)
        own = mdps.restricted_to(actions)
        sources = torch.arange(size).repeat_interleave(own.successors.shape[-1])
        targets = own.next_states(player).flatten(1) % size
        chances = torch.ones(targets.shape).double() if own.chances is None else own.chances[:, :, player]
    else:
        chances = mdps.chain
        if policy is not None:
            chances = mdps.chains_under(policy.unsqueeze(-2).expand_as(mdps.rewards))[:, player]
        sources, targets = mdps.sources, mdps.targets
    firsts = size * np.arange(count)[:, None]
    edges = ((firsts + sources.cpu().numpy()).ravel(), (firsts + targets.cpu().numpy()).ravel())
    chain = sparse.csr_array((chances.cpu().numpy().ravel(), edges), shape=(count * size, count * size))
    chain.eliminate_zeros()
    return chain
