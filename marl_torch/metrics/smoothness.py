"""Smoothness of the stage games, and the paper's welfare bound for MBCCE.

Ratios of welfare need payoffs that are not negative. A player whose payoffs go below 0 has them raised until the least
is 0, and λ and ν describe that game. Welfare and its bound are given back in the game's own units.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from marl_torch import _checks
from marl_torch.games import TabularGame
from marl_torch.games.centering import centered
from marl_torch.games.pure import pure_payoffs
from marl_torch.games.tabular import new_stages
from marl_torch.metrics.bellman import values
from marl_torch.metrics.gaps import positive_regrets
from marl_torch.metrics.mixtures import Mixture, batches

LARGEST_PENALTY = 1e9
_ROUNDING = 1e-12
_ALL = slice(None)


@dataclass(frozen=True)
class Smoothness:
    """A pair (λ, ν) for the smoothness of the stage games: Σ_i u_i(a*_i, a_-i) ≥ λ·W(a*) - ν·W(a).

    Attributes:
        share: The paper's λ, above 0.
        penalty: The paper's ν, at least 0.
    """

    share: float
    penalty: float

    def __post_init__(self) -> None:
        _checks.number("The smoothness share λ", self.share, "(0, inf)")
        _checks.number("The smoothness penalty ν", self.penalty, "[0, inf)")

    @property
    def ratio(self) -> float:
        """λ / (1 + ν), the fraction of the best stage welfare that the pair promises."""
        return self.share / (1 + self.penalty)


@dataclass(frozen=True)
class WelfareBound:
    """Both sides of the paper's welfare bound at each state, [state]. All but `optimum` are NaN without weight.

    Attributes:
        welfare: The mean total stage payoff, given the state.
        bound: Its lower bound. Where the distribution is no MBCCE, the players' violations at the state are taken off
            with ξ, so that it still holds.
        optimum: The greatest total stage payoff.
        residual: The mean of the smallest ξ(s, Π, a) that makes the paper's Markov-smoothness inequality true.
        largest_residual: The largest such ξ on the support.
    """

    welfare: Tensor
    bound: Tensor
    optimum: Tensor
    residual: Tensor
    largest_residual: Tensor


def payoff_lift(game: TabularGame) -> float:
    """What is added to the players' total payoff so that none of their payoffs is negative."""
    return float((-game.payoff_range[0]).clamp(min=0).sum())


def is_smooth(game: TabularGame, smoothness: Smoothness) -> bool:
    """Whether every stage game is (λ, ν)-smooth, with a* the first joint action of greatest welfare."""
    optimum, welfare, deviating = _stage_terms(game)
    slack = deviating + smoothness.penalty * welfare - smoothness.share * optimum
    return bool((slack >= -_ROUNDING * (1 + smoothness.penalty) * optimum).all())


def best_smoothness(game: TabularGame) -> Smoothness | None:
    """The pair with the greatest λ / (1 + ν) for which every stage game is smooth, or None if there is no pair.

    With t = 1 / (1 + ν), the ratio is the least of functions linear in t, so bisection on the slope finds its peak.
    Among equally good pairs this is the one with the least ν. If the peak is only approached as ν grows, ν is 1e9.
    """
    optimum, welfare, deviating = _stage_terms(game)
    paying = optimum > 0
    if not paying.any():
        return Smoothness(1.0, 0.0)
    levels = (welfare / optimum)[paying]
    slopes = ((deviating - welfare) / optimum)[paying]
    low = 1 / (1 + LARGEST_PENALTY)
    high = 1.0
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (middle, high) if slopes[(levels + middle * slopes).argmin()] >= -1e-15 else (low, middle)
    low = 1.0 if low > 1 - _ROUNDING else low
    ratio = float((levels + low * slopes).min())
    return Smoothness(ratio / low, 1 / low - 1) if ratio > _ROUNDING else None


def welfare_bound(game: TabularGame, mixture: Mixture, smoothness: Smoothness) -> WelfareBound:
    """The paper's bound with the smallest residual ξ. It holds for any (λ, ν), since ξ makes up what they lack."""
    welfare = _lifted_welfare(game)
    switches = _switches(game)
    optimum = welfare.amax(-1)
    scale = 1 + smoothness.penalty
    shares = mixture.weights.sum(-1)
    mean, residual, largest = optimum.new_zeros((3, len(optimum)))
    for states, entries, joint in _support_values(game, mixture):
        gains = (joint.gather(-1, switches[states]) - joint).sum(-2)
        law = game.law(mixture.profiles[entries, states])
        needed = smoothness.share * optimum[states, None] - scale * welfare[states] - gains
        needed = needed.clamp(min=0).masked_fill(law == 0, 0.0)
        chances = law * (mixture.weights[states, entries] / shares[states]).unsqueeze(-1)
        mean.index_add_(0, states, (chances * game.payoffs[states].sum(-1).flatten(1)).sum(-1))
        residual.index_add_(0, states, (chances * needed).sum(-1))
        largest.scatter_reduce_(0, states, needed.amax(-1), "amax")
    violations = positive_regrets(mixture.advantages, game.legal).sum(-1)
    undefined = torch.zeros_like(shares).masked_fill(shares == 0, torch.nan)
    lift = payoff_lift(game)
    return WelfareBound(
        welfare=mean + undefined,
        bound=(smoothness.share * optimum - residual - violations) / scale - lift + undefined,
        optimum=optimum - lift,
        residual=residual + undefined,
        largest_residual=largest + undefined,
    )


def pure_welfare_bounds(
    game: TabularGame, actions: Tensor, advantages: Sequence[Tensor], smoothness: Smoothness
) -> list[WelfareBound]:
    """`welfare_bound` of each pure profile, whose advantages hold all the differences of Q that ξ needs.

    Args:
        game: The game.
        actions: [profile, state, player].
        advantages: For each profile, [state, player, action].
        smoothness: The pair.
    """
    is_new = new_stages(game)
    optimum, best = (part[is_new.cumsum(0) - 1] for part in _lifted_welfare(game, is_new).max(-1))
    scale = 1 + smoothness.penalty
    lift = payoff_lift(game)
    best_actions = best.new_tensor(np.stack(np.unravel_index(best.cpu().numpy(), game.action_counts), -1))
    gains = torch.stack([own.gather(-1, best_actions.unsqueeze(-1)) for own in advantages]).sum((-2, -1))
    paid = pure_payoffs(game, actions)
    lifted = (paid - game.payoff_range[0].clamp(max=0)).sum(-1)
    residuals = (smoothness.share * optimum - scale * lifted - gains).clamp(min=0)
    violations = torch.stack([own.amax(-1) for own in advantages]).clamp(min=0).sum(-1)
    bounds = (smoothness.share * optimum - residuals - violations) / scale - lift
    optimum = optimum - lift
    rows = zip(paid.sum(-1), bounds, residuals, strict=True)
    return [WelfareBound(welfare, bound, optimum, residual, residual) for welfare, bound, residual in rows]


def _lifted_payoffs(game: TabularGame, states: Tensor | slice) -> Tensor:
    """[state, player, joint action]."""
    return (game.payoffs[states] - game.payoff_range[0].clamp(max=0)).flatten(1, -2).mT


def _lifted_welfare(game: TabularGame, states: Tensor | slice = _ALL) -> Tensor:
    """[state, joint action], and -∞ where the joint action cannot be played."""
    return _lifted_payoffs(game, states).sum(-2).masked_fill(~game.playable[states].flatten(1), -torch.inf)


def _switches(game: TabularGame, states: Tensor | slice = _ALL) -> Tensor:
    """The joint action (a*_i(s), a_-i) for each joint action a, [state, player, joint action]."""
    joints = torch.arange(game.law_size, device=game.legal.device)
    actions = joints.new_tensor(np.indices(game.action_counts).reshape(game.num_players, -1))
    strides = game.law_size // joints.new_tensor(game.action_counts).cumprod(0)
    best = actions.T[_lifted_welfare(game, states).argmax(-1)]
    return joints + (best.unsqueeze(-1) - actions) * strides.unsqueeze(-1)


def _stage_terms(game: TabularGame) -> tuple[Tensor, Tensor, Tensor]:
    """Σ_i u_i at a*, at a, and at (a*_i, a_-i), for each stage game and playable joint action a."""
    states = new_stages(game)
    welfare = _lifted_welfare(game, states)
    playable = game.playable[states].flatten(1)
    deviating = _lifted_payoffs(game, states).gather(-1, _switches(game, states)).sum(-2)
    return welfare.amax(-1, keepdim=True).expand_as(welfare)[playable], welfare[playable], deviating[playable]


def _support_values(game: TabularGame, mixture: Mixture) -> Iterator[tuple[Tensor, Tensor, Tensor]]:
    """Batches of the support: states, indices of profiles, and Q at those states, [pair, player, joint action]."""
    if mixture._joint_values is not None:
        states, entries = mixture.weights.nonzero().T
        yield states, entries, mixture._joint_values
        return
    game = centered(game)[0]  # Only differences of Q count. The stage payoffs keep their offsets, as λ and ν need.
    for batch in batches(game, mixture.weights.any(0).nonzero().flatten()):
        joint = game.joint_values(values(game.induced_mdps(mixture.profiles[batch])))
        states, places = mixture.weights[:, batch].nonzero().T
        yield states, batch[places], joint[places, states]
