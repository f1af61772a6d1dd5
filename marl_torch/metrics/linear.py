"""The linear system of policy evaluation, (I - γP) V = r, for small and for large chains."""

import numpy as np
import torch
from torch import Tensor

from marl_torch._memory import release_freed
from marl_torch._sparse import solve_sparse
from marl_torch._threads import serial_torch
from marl_torch.games import InducedMDPs
from marl_torch.games.induced import edge_matrix
from marl_torch.games.pure import PureMDPs, looked_up
from marl_torch.games.tabular import MOST_DENSE_STATES

_MANY_EDGES = 10**6
_NEGLIGIBLE = 1e-40


def discounted_sums(mdps: InducedMDPs, chain: Tensor, rewards: Tensor, guess: Tensor | None = None) -> Tensor:
    """The expected discounted sum of rewards from each state.

    Args:
        mdps: Gives the edges and the discount.
        chain: The chance of each edge, [..., edge].
        rewards: [..., state, column], with the same leading axes.
        guess: Sums of that shape from which a large game's solve starts. They only save time.

    Returns:
        [..., state, column].
    """
    if len(mdps.legal) <= MOST_DENSE_STATES:
        return _dense(mdps, chain, rewards)
    if len(mdps.sources) > _MANY_EDGES:
        release_freed()
    sums = rewards.new_empty(rewards.shape)
    for index in np.ndindex(*rewards.shape[:-2]):
        start = None if guess is None else guess[index].cpu().numpy()
        solution = solve_sparse(edge_matrix(mdps, chain[index]), rewards[index].cpu().numpy(), start)
        sums[index] = torch.from_numpy(solution)
    return sums


def sums_along(mdps: PureMDPs) -> Tensor:
    """`discounted_sums` of MDPs that leave each player one action, [batch, state, player]."""
    rewards = mdps.rewards.squeeze(-1)
    if mdps.chances is None:
        return _doubling(mdps.successors.view_as(rewards), rewards, mdps.discount)
    sums = torch.empty_like(rewards)
    for entry, player in np.ndindex(len(rewards), rewards.shape[-1]):
        moves = mdps._moves(rewards.shape[:1], (entry,), player)
        own = rewards[entry, :, player, None].cpu().numpy()
        sums[entry, :, player] = torch.from_numpy(solve_sparse(moves, own)[:, 0])
    return sums


def _doubling(following: Tensor, sums: Tensor, discount: float) -> Tensor:
    """Along a sure path, the sum of 2n steps is that of n steps, and of n more from where those end."""
    steps = 1
    while discount**steps > _NEGLIGIBLE:
        sums = sums + looked_up(sums, following).mul_(discount**steps)
        following = looked_up(following, following)
        steps *= 2
    return sums


def _dense(mdps: InducedMDPs, chain: Tensor, rewards: Tensor) -> Tensor:
    # LAPACK rounds by memory alignment. Padding aligns every matrix of a batch alike, whatever the batch's size.
    size = len(mdps.legal)
    padded = -(-size // 8) * 8
    system = chain.new_zeros((*chain.shape[:-1], padded * padded))
    system[..., mdps.sources * padded + mdps.targets] = -mdps.discount * chain
    system[..., :: padded + 1] += 1.0
    sides = torch.nn.functional.pad(rewards, (0, 0, 0, padded - size))
    with serial_torch():  # Once torch's thread count has been set, MKL garbles a batch of large factorizations.
        factors, pivots, _ = torch.linalg.lu_factor_ex(system.unflatten(-1, (padded, padded)))
        return torch.linalg.lu_solve(factors, pivots, sides)[..., :size, :].contiguous()
