"""The exact gap decides what counts as an MPE, whatever method proposed the profile."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import torch
from torch import Tensor

from marl_torch._display import MOST_ROWS, Overview, Shown, frame
from marl_torch.errors import RunError
from marl_torch.games import TabularGame
from marl_torch.games.induced import with_rewards
from marl_torch.games.listings import Labelled
from marl_torch.metrics import best_responses
from marl_torch.metrics.tolerances import Tolerances, balanced_advantages, values_and_sizes

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False)
class Equilibrium(Labelled):
    """A stationary MPE with its certificate.

    Attributes:
        profile: [state, player, action].
        values: Discounted sums, [state, player].
        gap: The exact MPE gap, in the game's own units.
    """

    profile: Tensor
    values: Tensor
    gap: float

    def to_frame(self) -> "pd.DataFrame":
        """A row for each `state`, `player` and legal `action`, with its `probability` and the player's `value`."""
        return self._labels(self.profile.shape).frame(self._columns())

    def _overview(self) -> Overview:
        return self._labels(self.profile.shape).overview(f"Equilibrium: gap {self.gap:.2g}", self._columns())

    def _columns(self) -> dict[str, Tensor]:
        return {"probability": self.profile, "value": self.values}


class Equilibria(Shown, list[Equilibrium]):
    """The list that `mpe` gives, which shows as one table."""

    def to_frame(self) -> "pd.DataFrame":
        """The tables of all, after a column `equilibrium` with the place of each in the list."""
        return _joined([each.to_frame() for each in self])

    def _overview(self) -> Overview:
        parts = [each._overview() for each in self]
        gap = max((each.gap for each in self), default=0.0)
        heading = f"A list of {len(self):,} {'equilibrium' if len(self) == 1 else 'equilibria'}: largest gap {gap:.2g}"
        table = _joined([part.table for part in parts]).head(MOST_ROWS)
        return Overview(heading, table, sum(part.rows for part in parts))


def _joined(tables: list["pd.DataFrame"]) -> "pd.DataFrame":
    import pandas as pd

    if not tables:
        return frame({})
    joined = pd.concat(dict(enumerate(tables)), names=["equilibrium", None])
    return joined.reset_index("equilibrium").reset_index(drop=True)


class ConvergenceError(RunError):
    """No equilibrium was found.

    Attributes:
        profile: The best profile that was tried, [state, player, action]. It is no equilibrium.
        gap: Its MPE gap.
    """

    def __init__(self, profile: Tensor, gap: float) -> None:
        super().__init__(profile, gap)
        self.profile, self.gap = profile, gap

    def __str__(self) -> str:
        return (
            f"The MPE solver did not converge: its best gap is {self.gap:.3g}, so it found no equilibrium. "
            "Raise solver.max_steps or solver.tolerance, or try another seed."
        )


class Certifier:
    """Certifies profiles, and remembers the best of those that fail.

    At each state, a player's gap may be `tolerance` times the size of her payoffs in play from there, plus rounding.
    So huge payoffs at another state, or on an unused action, loosen nothing.
    """

    def __init__(self, game: TabularGame, tolerance: float) -> None:
        self._game, self._tolerance = game, tolerance
        self.failure = ConvergenceError(game.uniform_profile(), torch.inf)

    @cached_property
    def _tolerances(self) -> Tolerances:
        return Tolerances.of(self._game)

    def certify(self, profile: Tensor) -> Equilibrium | None:
        """The profile as an equilibrium, if it is one."""
        game = self._game
        law = game.law(profile)
        mdps = game.induced_by_law(law)
        on_path, sizes = values_and_sizes(game, law, mdps)
        gains = balanced_advantages(mdps, on_path, profile)
        if (gains <= 0).all():
            return Equilibrium(profile, on_path, 0.0)
        noise = self._tolerances.noise(sizes)
        gains = gains.masked_fill(gains.abs() <= 0.1 * noise.unsqueeze(-1), 0.0)
        # A deviation gains the discounted sum of its advantages. Unlike a difference of values, that keeps its digits.
        gaps = best_responses(with_rewards(mdps, gains)).values.clamp(min=0) / mdps.horizon
        if (gaps <= self._tolerance * self._tolerances.scale(sizes) + noise).all():
            return Equilibrium(profile, on_path, float(gaps.max()))
        if gaps.max() < self.failure.gap:
            self.failure = ConvergenceError(profile, float(gaps.max()))
        return None
