"""Shapley's iteration for two players with opposed payoffs, with policy evaluation between the matrix games."""

from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from marl_torch.games import TabularGame
from marl_torch.metrics import best_responses, values
from marl_torch.solvers.linear_programs import block_diagonal, block_groups, linear_program

_PATIENCE = 20


def is_strictly_competitive(game: TabularGame) -> bool:
    """Whether two players' payoffs have a constant sum once each is scaled to a range of 1. An end counts as a 0."""
    low, high = game.payoff_range
    if game.num_players != 2 or (low == high).any():
        return False

    def opposed(paid: Tensor) -> Tensor:
        first, second = ((paid[..., player] - low[player]) / (high[player] - low[player]) for player in (0, 1))
        return (first + second - 1).abs() <= 1e-12

    return bool((opposed(game.payoffs) | ~game.playable).all() and (not game.ends or opposed(torch.zeros_like(low))))


def shapley_profiles(game: TabularGame) -> Iterator[Tensor]:
    """Profiles that converge to an MPE, until they stop improving.

    Each solves the matrix games of the current values. The next values are the profile's own, which is Newton's method
    and can cycle. So while steps fail to narrow the bounds on the game's value, the bounds and their midpoint take
    turns with it. From a bound, a step gains at least as much as one of Shapley's iterates, so the bounds meet.
    """
    current = game.start.new_zeros((game.num_states, 1))
    floor = torch.full_like(current, -torch.inf)
    ceiling = torch.full_like(current, torch.inf)
    low, high = game.payoff_range
    slope = (high[0] - low[0]) / (high[1] - low[1])
    narrowest = torch.inf
    slow = 0
    stalled = 0
    while stalled < _PATIENCE:
        matrices = game.joint_values(current.expand(-1, 2))[:, 0].reshape(-1, *game.action_counts)
        profile = torch.from_numpy(minimax(matrices.cpu().numpy(), game.legal.cpu().numpy())).to(current.device)
        yield profile
        mdps = game.induced_mdps(profile)
        on_path = values(mdps)
        gains = best_responses(mdps, on_path).values - on_path
        floor = floor.maximum(on_path[:, :1] - slope * gains[:, 1:])
        ceiling = ceiling.minimum(on_path[:, :1] + gains[:, :1])
        width = float((ceiling - floor).sum())
        slow = 0 if width < 0.9 * narrowest else slow + 1
        current = (on_path[:, :1].clamp(floor, ceiling), floor, (floor + ceiling) / 2, ceiling)[slow % 4]
        stalled = 0 if 0 < width < narrowest * (1 - 1e-6) else stalled + 1
        narrowest = min(width, narrowest)


def minimax(matrices: np.ndarray, legal: np.ndarray) -> np.ndarray:
    """Optimal strategies, [state, player, action], of the row player's `matrices` [state, row, column]."""
    states, rows, columns = matrices.shape
    playable = legal[:, 0, :rows, None] & legal[:, 1, None, :columns]
    entries = np.where(playable, matrices, np.nan)
    low = np.nanmin(entries, (1, 2), keepdims=True)
    high = np.nanmax(entries, (1, 2), keepdims=True)
    # With entries in [1, 2], the column player maximizes Σ y subject to M·y ≤ 1, and the duals are the row player's.
    positive = np.where(playable, 1 + (matrices - low) / np.where(high > low, high - low, 1.0), 0.0)
    masses = np.zeros(legal.shape)
    for group in block_groups(states, rows * columns):
        constraints = block_diagonal(positive[group])
        result = linear_program(-1.0 * legal[group, 1, :columns], A_ub=constraints, b_ub=np.ones(constraints.shape[0]))
        masses[group, 0, :rows] = -result.ineqlin.marginals.reshape(-1, rows)
        masses[group, 1, :columns] = result.x.reshape(-1, columns)
    masses = np.where(legal & (masses > 0), masses, 0.0)
    return np.asarray(masses / masses.sum(-1, keepdims=True))
