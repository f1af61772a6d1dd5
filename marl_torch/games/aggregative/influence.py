"""How far one player moves the transitions of an aggregative game, and what the paper concludes from that."""

from dataclasses import dataclass, replace

import numpy as np


@dataclass(frozen=True)
class Influence:
    """The constants and bounds of the paper's transition-aggregative games, with w_i = 1/N and the ℓ1 norm.

    An action's φ is its loads over the heaviest load. The paper's payoffs lie in [0, 1]. Bounds here are in the game's
    own units, like the metrics: each player's term is multiplied by the range of her payoffs.

    Attributes:
        lipschitz: L, the largest L_s.
        diameter: Δ, the largest ‖φ(b) - φ(a)‖.
        minorization: η, or 0 if no next state is always possible.
        mcce_bound: 2γ·L·Δ / (N·(1 - γ)). It bounds γ·C(μ) at every horizon, and Algorithm 2's limiting MCCE gap.
            Algorithm 1's bound has a further κ·ε.
        minorized_mcce_bound: The same with 1 - γ·(1 - η) in place of 1 - γ.
        welfare_loss: γ·H·L_s·Σ w_i·Δ, which the welfare corollary takes off, over 1 + ν, at each state.
        minorized_welfare_loss: The same with 1 / (1 - γ·(1 - η)) in place of H.
        smoothness: A pair (λ, ν) for which every stage game is smooth, or None if none is known.
        optimal_welfare: The greatest stage welfare at each state, or None if the game was not told its optimum.
        guaranteed_welfare: The least stage welfare of an MBCCE at each state, by the corollary with minorization.
            None without `smoothness`.
    """

    lipschitz: float
    diameter: float
    minorization: float
    mcce_bound: float
    minorized_mcce_bound: float
    welfare_loss: tuple[float, ...]
    minorized_welfare_loss: tuple[float, ...]
    smoothness: tuple[float, float] | None = None
    optimal_welfare: tuple[float, ...] | None = None
    guaranteed_welfare: tuple[float, ...] | None = None


def transition_influence(transitions: np.ndarray, loads: np.ndarray, spans: np.ndarray, discount: float) -> Influence:
    """All that needs no smoothness.

    Args:
        transitions: [state, resource, total load, next state].
        loads: [action, resource].
        spans: The range of each player's payoffs, [player].
        discount: The paper's γ.
    """
    # One more unit of load moves the aggregate by 1 / (N·m), and there are N·m such steps.
    lipschitz = np.abs(np.diff(transitions, axis=2)).sum(-1).max((1, 2)) / 2 * (transitions.shape[2] - 1)
    diameter = float(np.abs(loads[:, None] - loads).sum(-1).max() / loads.max())
    minorization = min(float(transitions.min(2).sum(1).min(0).sum()), 1.0)
    horizons = (1 / (1 - discount), 1 / (1 - discount * (1 - minorization)))
    pulls = discount * lipschitz * diameter / len(spans)
    plain, minorized = (float(2 * horizon * pulls.max() * spans.max()) for horizon in horizons)
    loss, minorized_loss = (tuple((horizon * pulls * spans.sum()).tolist()) for horizon in horizons)
    return Influence(float(lipschitz.max()), diameter, minorization, plain, minorized, loss, minorized_loss)


def with_smoothness(influence: Influence, optimal: np.ndarray, secured: np.ndarray) -> Influence:
    """Add the welfare guarantee for ν = 0.

    Args:
        influence: The constants.
        optimal: Σ_i u_i(s, a*), [state].
        secured: A lower bound on Σ_i u_i(s, (a*_i, a_-i)) for every a, [state].
    """
    influence = replace(influence, optimal_welfare=tuple(optimal.tolist()))
    if not (secured > 0).all():
        return influence
    factor = float((secured / optimal).min())
    guaranteed = factor * optimal - influence.minorized_welfare_loss
    return replace(influence, smoothness=(factor, 0.0), guaranteed_welfare=tuple(guaranteed.tolist()))
