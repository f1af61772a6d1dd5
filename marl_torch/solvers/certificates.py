"""The exact gap decides what counts as an MPE, whatever method proposed the profile."""

from dataclasses import dataclass

import torch
from torch import Tensor

from marl_torch.errors import RunError
from marl_torch.games import TabularGame
from marl_torch.metrics import best_responses, values


@dataclass(frozen=True)
class Equilibrium:
    """A stationary MPE with its certificate.

    Attributes:
        profile: [state, player, action].
        values: Discounted sums, [state, player].
        gap: The exact GapMPE, in the game's own units.
    """

    profile: Tensor
    values: Tensor
    gap: float


class ConvergenceError(RunError):
    """No equilibrium was found.

    Attributes:
        profile: The best profile that was tried, [state, player, action]. It is no equilibrium.
        gap: Its GapMPE.
    """

    def __init__(self, profile: Tensor, gap: float) -> None:
        super().__init__(profile, gap)
        self.profile, self.gap = profile, gap

    def __str__(self) -> str:
        return (
            f"The MPE solver did not converge: its best gap is {self.gap:.3g}, so it found no equilibrium. "
            "Raise solver.max_steps or solver.tolerance, or try another seed."
        )


class Judge:
    """Certifies profiles, and remembers the best of those that fail.

    A player's allowance is `tolerance` times the size of her payoffs, plus rounding. That size is at most their
    range, and counts only the payoffs in play, so that a huge penalty on an unused action loosens nothing.
    """

    def __init__(self, game: TabularGame, tolerance: float) -> None:
        self._game, self._tolerance = game, tolerance
        self._sizes = game.payoffs.abs().flatten(1, -2)
        self._smallest = self._sizes.masked_fill(self._sizes == 0, torch.inf).amin((0, 1))
        self.failure = ConvergenceError(game.uniform_profile(), torch.inf)

    def certify(self, profile: Tensor) -> Equilibrium | None:
        """The profile as an equilibrium, if it is one."""
        game = self._game
        law = game.law(profile)
        mdps = game.induced_by_law(law)
        on_path = values(mdps)
        gaps = (1 - game.discount) * (best_responses(mdps, on_path).values - on_path).amax(0).clamp(min=0)
        in_play = (law.unsqueeze(-1) * self._sizes).sum(1).amax(0)
        scale = in_play.maximum(self._smallest).minimum(game.payoff_range[1] - game.payoff_range[0])
        if (gaps <= self._tolerance * scale + 2e-15 * in_play / (1 - game.discount)).all():
            return Equilibrium(profile, on_path, float(gaps.max()))
        if gaps.max() < self.failure.gap:
            self.failure = ConvergenceError(profile, float(gaps.max()))
        return None
