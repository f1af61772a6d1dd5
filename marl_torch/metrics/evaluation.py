"""All that the referee can say of one stationary profile or law."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import torch
from numpy.typing import ArrayLike
from torch import Tensor

from marl_torch._display import Overview
from marl_torch.errors import InputError
from marl_torch.games import Game, InducedMDPs, TabularGame
from marl_torch.games.induced import unbatched
from marl_torch.games.listings import Labelled
from marl_torch.games.policies import checked_law, checked_profiles
from marl_torch.games.pure import MDPs, PureMDPs, mdps_in_batches
from marl_torch.metrics.bellman import BestResponses, advantages, best_responses, values
from marl_torch.metrics.gaps import largest_gain
from marl_torch.metrics.long_run import long_run_states, long_runs
from marl_torch.metrics.tolerances import without_offsets

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False)
class Evaluation(Labelled):
    """A stationary policy's values and incentives, in the game's own units.

    Attributes:
        values: Discounted sums, [state, player].
        advantages: [state, player, action], zero at illegal actions.
        best_responses: Each player's best stationary reply.
        gap: The MPE gap of a profile, or the MCCE gap of a law.
        long_run: The share of steps at each state, from the start law and with a restart after each end, [state].
            None if the chain mixes too slowly for it to be computed.
        welfare: The players' total payoff a step in the long run. None with `long_run`.
    """

    values: Tensor
    advantages: Tensor
    best_responses: BestResponses
    gap: float
    long_run: Tensor | None
    welfare: float | None
    # What each best response gains, [state, player], from before an offset took the digits of the values.
    _gains: Tensor | None = field(default=None, repr=False)

    def to_frame(self) -> "pd.DataFrame":
        """A row for each `state`, `player` and legal `action`.

        The other columns are the action's `advantage`, whether it is the `best_response`, the player's `value` and
        `best_response_value`, and the state's `long_run` share.
        """
        return self._labels(self.advantages.shape).frame(self._columns())

    def _overview(self) -> Overview:
        welfare = "" if self.welfare is None else f", welfare {self.welfare:.4g}"
        heading = f"Evaluation: gap {self.gap:.4g}{welfare}"
        return self._labels(self.advantages.shape).overview(heading, self._columns())

    def _columns(self) -> dict[str, Tensor]:
        replies = self.best_responses
        actions = torch.arange(self.advantages.shape[-1], device=replies.actions.device)
        return {
            "advantage": self.advantages,
            "best_response": replies.actions.unsqueeze(-1) == actions,
            "value": self.values,
            "best_response_value": replies.values,
            "long_run": torch.full_like(self.values[:, 0], torch.nan) if self.long_run is None else self.long_run,
        }


def evaluate(game: Game, profile: ArrayLike | Tensor) -> Evaluation:
    """Check and judge one profile, [state, player, action]."""
    checked = checked_profiles(profile, game)
    if checked.ndim != 3:
        raise InputError(f"This is a stack of {len(checked)} profiles. Evaluate one at a time.")
    return assess_profiles(game, checked[None])[0]._labelled_by(game)


def evaluate_law(game: TabularGame, law: ArrayLike | Tensor) -> Evaluation:
    """Check and judge one joint law, [state, action 1, ..., action N]."""
    if not isinstance(game, TabularGame):
        raise InputError(f"A joint law needs a table of joint actions, and a {type(game).__name__} has none.")
    return assess_law(game, checked_law(law, game))._labelled_by(game)


def assess_profiles(game: Game, profiles: Tensor) -> list[Evaluation]:
    """Judge each of a stack, [profile, state, player, action]."""
    game, offsets = without_offsets(game)
    found: dict[int, Evaluation] = {}
    for indices, mdps in mdps_in_batches(game, profiles, 1):
        if isinstance(mdps, PureMDPs):
            shares = [None if own.isnan().any() else own for own in long_runs(mdps, game.start.repeat(len(indices), 1))]
        else:
            own = unbatched(mdps, 0)
            shares = [long_run_states(own, game.start, chances_of_ending(game, game.law(profiles[indices[0]]), own))]
        found |= zip(indices.tolist(), _evaluations(mdps, shares, offsets), strict=True)
    return [found[index] for index in range(len(profiles))]


def assess_law(game: Game, law: Tensor) -> Evaluation:
    """Judge a law in the game's own form, [state, law_size]."""
    game, offsets = without_offsets(game)
    mdps = game.induced_by_law(law[None])
    own = unbatched(mdps, 0)
    return _evaluations(mdps, [long_run_states(own, game.start, chances_of_ending(game, law, own))], offsets)[0]


def _evaluations(mdps: MDPs, long_run: list[Tensor | None], offsets: Tensor) -> list[Evaluation]:
    """Those of a batch, in a centered game."""
    lift = offsets * mdps.horizon
    on_path = values(mdps)
    replies = best_responses(mdps, on_path)
    gains = replies.values - on_path
    one_step = advantages(mdps, on_path)
    welfare = mdps.payoffs.sum(-1)
    gaps = largest_gain(mdps, gains).tolist()
    return [
        Evaluation(
            values=on_path[entry] + lift,
            advantages=one_step[entry],
            best_responses=BestResponses(replies.actions[entry], replies.values[entry] + lift),
            gap=gaps[entry],
            long_run=shares,
            welfare=None if shares is None else float(shares @ welfare[entry].clone() + offsets.sum()),
            _gains=gains[entry],
        )
        for entry, shares in enumerate(long_run)
    ]


def response_gains(evaluation: Evaluation) -> Tensor:
    """What each player's best response gains, [state, player]."""
    gains = evaluation.best_responses.values - evaluation.values if evaluation._gains is None else evaluation._gains
    return gains.clamp(min=0)


def chances_of_ending(game: Game, law: Tensor, mdps: InducedMDPs) -> Tensor:
    """The chance of an end at each state. Rounding must not count as one: it would open a closed class."""
    if isinstance(game, TabularGame):
        return (law * game.termination.flatten(1)).sum(-1)
    missing = 1 - game.start.new_zeros(game.num_states).index_add_(0, mdps.sources, mdps.chain)
    return missing * (missing > 1e-13) * game.ends
