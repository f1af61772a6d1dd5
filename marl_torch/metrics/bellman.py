"""Bellman values, deviation advantages and best responses, all from the induced MDPs."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from marl_torch.games import InducedMDPs
from marl_torch.games.induced import pruned, with_rewards
from marl_torch.games.pure import MDPs, PureMDPs
from marl_torch.games.tabular import MOST_DENSE_STATES
from marl_torch.metrics.linear import discounted_sums, sums_along
from marl_torch.metrics.replies import NOISE, best_reply, turns


@dataclass(frozen=True)
class BestResponses:
    """Each player's best stationary reply to the others.

    Attributes:
        actions: A deterministic optimal policy, [..., state, player].
        values: Its values, [..., state, player].
    """

    actions: Tensor
    values: Tensor


def values(mdps: MDPs) -> Tensor:
    """The V of the paper's canonical Bellman pair, [..., state, player]: discounted sums, not scaled by 1 - γ."""
    if isinstance(mdps, PureMDPs):
        return _reply_values(mdps, mdps.actions.unsqueeze(-1))
    return discounted_sums(mdps, mdps.chain, mdps.payoffs)


def advantages(mdps: MDPs, values: Tensor) -> Tensor:
    """Each player's gain from one action now, with the profile followed afterwards.

    Args:
        mdps: What each player faces while the others keep to the profile.
        values: The profile's Bellman values, [..., state, player].

    Returns:
        The paper's deviation advantage, [..., state, player, action], zero at illegal actions.
    """
    return _unless_legal(mdps, mdps.action_values(values) - values.unsqueeze(-1), 0.0)


def deviation_values(mdps: InducedMDPs, policies: Tensor, guess: Tensor | None = None) -> Tensor:
    """Each player's values when she alone switches to her part of `policies` [..., state, player, action].

    Returns:
        [..., state, player]. A `guess` of them only saves time.
    """
    rewards = (mdps.rewards * policies).contiguous().sum(-1)
    start = None if guess is None else guess.mT.unsqueeze(-1)
    return discounted_sums(mdps, mdps.chains_under(policies), rewards.mT.unsqueeze(-1), start).squeeze(-1).mT


def _unless_legal(mdps: MDPs, scores: Tensor, filler: float) -> Tensor:
    return scores if mdps.legal.all() else scores.masked_fill(~mdps.legal, filler)


def _reply_values(mdps: MDPs, actions: Tensor) -> Tensor:
    """`deviation_values` of pure policies, [..., state, player, 1]."""
    if isinstance(mdps, PureMDPs):
        return sums_along(mdps.restricted_to(actions.squeeze(-1)))
    return deviation_values(mdps, torch.zeros_like(mdps.rewards).scatter_(-1, actions, 1.0))


def _magnitudes(mdps: MDPs, reached: Tensor, actions: Tensor) -> Tensor:
    """The action values of `actions` [..., state, player, 1] if no reward and no value had a sign."""
    if isinstance(mdps, PureMDPs):
        own = mdps.restricted_to(actions.squeeze(-1))
        return replace(own, rewards=own.rewards.abs()).action_values(reached.abs())
    return with_rewards(mdps, mdps.rewards.abs()).action_values(reached.abs()).gather(-1, actions)


def best_responses(mdps: MDPs, guess: Tensor | None = None) -> BestResponses:
    """Solve each player's MDP by policy iteration.

    Args:
        mdps: What each player faces.
        guess: Values from which to take the first greedy policy, [..., state, player]. They only save time.
    """
    if _are_sparse(mdps):
        return _sparse_responses(mdps, torch.zeros_like(mdps.rewards[..., 0]) if guess is None else guess)
    mdps = mdps if isinstance(mdps, PureMDPs) else pruned(mdps)
    scores = mdps.rewards if guess is None else mdps.action_values(guess)
    actions = _unless_legal(mdps, scores, -torch.inf).argmax(-1, keepdim=True)
    for share in turns():
        reached = _reply_values(mdps, actions)
        scores = _unless_legal(mdps, mdps.action_values(reached), -torch.inf)
        best, greedy = scores.max(-1, keepdim=True)
        own = _magnitudes(mdps, reached, actions)
        largest = reached.abs().amax(-2, keepdim=True).unsqueeze(-1)
        improves = best - scores.gather(-1, actions) > NOISE * torch.maximum(own, share * largest)
        if not improves.any():
            break
        actions = torch.where(improves, greedy, actions)
    return BestResponses(actions.squeeze(-1), reached)


def _are_sparse(mdps: MDPs) -> bool:
    """Whether each player's MDP is best solved alone, as a sparse matrix, and not with the whole batch."""
    if isinstance(mdps, InducedMDPs):
        return len(mdps.legal) > MOST_DENSE_STATES
    return type(mdps) is PureMDPs and mdps.chances is not None


def _sparse_responses(mdps: MDPs, guess: Tensor) -> BestResponses:
    rewards, guess = torch.broadcast_tensors(_unless_legal(mdps, mdps.rewards, -torch.inf), guess.unsqueeze(-1))
    batch = rewards.shape[:-3]
    reached = rewards.new_empty(rewards.shape[:-1])
    actions = torch.empty_like(reached, dtype=torch.int64)
    for index in np.ndindex(*batch):
        for player in range(rewards.shape[-2]):
            paid = rewards[index][:, player].T.contiguous().cpu().numpy()
            start = guess[index][:, player, 0].cpu().numpy()
            found = best_reply(mdps._moves(batch, index, player), paid, start)
            actions[index][:, player], reached[index][:, player] = map(torch.from_numpy, found)
    return BestResponses(actions, reached)
