"""Distributions over states and profiles, the paper's μ, and how far they are from an MBCCE."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from marl_torch._display import MOST_ROWS, Overview, count, frame
from marl_torch.games import Game
from marl_torch.games.listings import Labelled
from marl_torch.games.policies import checked_profiles, checked_weights
from marl_torch.metrics.gaps import positive_regrets, total_regret
from marl_torch.metrics.stacks import profiles_at_once
from marl_torch.metrics.tolerances import Tolerances, balanced_advantages, values_and_sizes, without_offsets

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False)
class Mixture(Labelled):
    """A finite distribution μ over states and profiles.

    Attributes:
        profiles: [profile, state, player, action].
        weights: The paper's x, [state, profile], summing to 1 in all.
        law: The averaged law σ_μ, [state, law_size], zero at states without weight.
        advantages: The mean advantage given each state, [state, player, action], zero at states without weight.
        violation: The objective of the paper's linear program at these weights. It is 0 exactly for an MBCCE.
    """

    profiles: Tensor
    weights: Tensor
    law: Tensor
    advantages: Tensor
    violation: float
    # Q(s, ·) for each of `weights.nonzero()`, [pair, player, joint action], where a solver has it in closed form.
    # It is that of the centered game.
    _joint_values: Tensor | None = field(default=None, repr=False)
    # The mean size of the centered values given each state, [state, player], which sets the tolerance there.
    _sizes: Tensor | None = field(default=None, repr=False)

    def to_frame(self) -> "pd.DataFrame":
        """For each `state` and `profile` that has a `weight`, what that profile plays at that state.

        There is a row for each `player` and legal `action`, with its `probability`.
        """
        return self._frame(None)

    def _overview(self) -> Overview:
        used = self.weights.cpu().numpy() != 0
        heading = f"Mixture of {count(int(used.any(0).sum()), 'profile')}: violation {self.violation:.4g}"
        rows = used.sum(1) @ self._labels(self.advantages.shape).legal.sum((1, 2))
        return Overview(heading, self._frame(MOST_ROWS), int(rows))

    def _frame(self, most: int | None) -> "pd.DataFrame":
        listing = self._labels(self.advantages.shape)
        weights = self.weights.cpu().numpy()
        pairs = np.argwhere(weights)[:most]
        pair, players, actions = (axis[:most] for axis in np.nonzero(listing.legal[pairs[:, 0]]))
        states, profiles = pairs[pair].T
        labels = listing.labels(states, players, actions)
        drawn = {"state": labels["state"], "profile": profiles, "weight": weights[states, profiles]}
        return frame(drawn | labels | {"probability": self.profiles.cpu().numpy()[profiles, states, players, actions]})


def mixture(game: Game, profiles: ArrayLike | Tensor, weights: ArrayLike | Tensor) -> Mixture:
    """Judge given weights [state, profile] on profiles [profile, state, player, action].

    With a path's empirical weights, the violation is that path's AMCR.
    """
    stack = checked_profiles(profiles, game, "profiles").reshape(-1, *game.legal.shape)
    masses = checked_weights(weights, (game.num_states, len(stack)), "[state, profile]", "weights").to(stack.device)
    law = stack.new_zeros((game.num_states, game.law_size))
    gains = torch.zeros_like(stack[0])
    game = without_offsets(game)[0]
    sizes = torch.zeros_like(gains[..., 0])
    for batch in batches(game, masses.any(0).nonzero().flatten()):
        laws = game.law(stack[batch])
        mdps = game.induced_by_law(laws)
        law += torch.einsum("sk,ksj->sj", masses[:, batch], laws)
        on_path, own_sizes = values_and_sizes(game, laws, mdps)
        gains += torch.einsum("sk,ksia->sia", masses[:, batch], balanced_advantages(mdps, on_path, stack[batch]))
        sizes += torch.einsum("sk,ksi->si", masses[:, batch], own_sizes)
    shares = masses.sum(-1, keepdim=True)
    found = replace(from_sums(game, stack, masses, law, gains), _sizes=sizes / shares.masked_fill(shares == 0, 1.0))
    return found._labelled_by(game)


def judged_violations(game: Game, found: Mixture) -> tuple[Tensor, Tensor]:
    """The violations given each state, with rounding shown as 0, and which exceed their tolerance, [state, player]."""
    tolerances = Tolerances.of(without_offsets(game)[0])
    violations = positive_regrets(found.advantages, game.legal)
    sizes = torch.zeros_like(violations) if found._sizes is None else found._sizes
    return violations * (violations > tolerances.noise(sizes)), violations > tolerances.violation(sizes)


def from_sums(
    game: Game, profiles: Tensor, weights: Tensor, law: Tensor, gains: Tensor, joint_values: Tensor | None = None
) -> Mixture:
    """A mixture from its weighted sums of laws, [state, law_size], and of advantages, [state, player, action]."""
    shares = weights.sum(-1, keepdim=True)
    shares = shares.masked_fill(shares == 0, 1.0)
    violation = float(total_regret(gains, game.legal))
    return Mixture(profiles, weights, law / shares, gains / shares.unsqueeze(-1), violation, joint_values)


def batches(game: Game, stack: Tensor) -> Iterator[Tensor]:
    """Split the first axis, which stands for profiles, into parts whose evaluation takes little memory."""
    yield from stack.split(profiles_at_once(game))
