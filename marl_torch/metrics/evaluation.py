"""All that the referee can say of one stationary profile or law."""

from dataclasses import dataclass, field, replace

from numpy.typing import ArrayLike
from torch import Tensor

from marl_torch.errors import InputError
from marl_torch.games import Game, InducedMDPs, TabularGame
from marl_torch.games.policies import checked_law, checked_profiles
from marl_torch.metrics.bellman import BestResponses, advantages, best_responses, values
from marl_torch.metrics.long_run import long_run_states
from marl_torch.metrics.tolerances import without_offsets


@dataclass(frozen=True)
class Evaluation:
    """A stationary policy's values and incentives, in the game's own units.

    Attributes:
        values: Discounted sums, [state, player].
        advantages: [state, player, action], zero at illegal actions.
        best_responses: Each player's best stationary reply.
        gap: GapMPE of a profile, or GapMCCE of a law.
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


def evaluate(game: Game, profile: ArrayLike | Tensor) -> Evaluation:
    """Check and judge one profile, [state, player, action]."""
    checked = checked_profiles(profile, game)
    if checked.ndim != 3:
        raise InputError(f"This is a stack of {len(checked)} profiles. Evaluate one at a time.")
    return assess_law(game, game.law(checked))


def evaluate_law(game: TabularGame, law: ArrayLike | Tensor) -> Evaluation:
    """Check and judge one joint law, [state, action 1, ..., action N]."""
    if not isinstance(game, TabularGame):
        raise InputError(f"A joint law needs a table of joint actions, and a {type(game).__name__} has none.")
    return assess_law(game, checked_law(law, game))


def assess_law(game: Game, law: Tensor) -> Evaluation:
    """Judge a law in the game's own form, [state, law_size]."""
    game, offsets = without_offsets(game)
    mdps = game.induced_by_law(law)
    lift = offsets * mdps.horizon
    on_path = values(mdps)
    replies = best_responses(mdps, on_path)
    shares = long_run_states(mdps, game.start, _ending(game, law, mdps))
    return Evaluation(
        values=on_path + lift,
        advantages=advantages(mdps, on_path),
        best_responses=replace(replies, values=replies.values + lift),
        gap=float((replies.values - on_path).max().clamp(min=0)) / mdps.horizon,
        long_run=shares,
        welfare=None if shares is None else float(shares @ mdps.payoffs.sum(-1) + offsets.sum()),
        _gains=replies.values - on_path,
    )


def response_gains(evaluation: Evaluation) -> Tensor:
    """What each player's best response gains, [state, player]."""
    gains = evaluation.best_responses.values - evaluation.values if evaluation._gains is None else evaluation._gains
    return gains.clamp(min=0)


def _ending(game: Game, law: Tensor, mdps: InducedMDPs) -> Tensor:
    """The chance of an end at each state. Rounding must not count as one: it would open a closed class."""
    if isinstance(game, TabularGame):
        return (law * game.termination.flatten(1)).sum(-1)
    missing = 1 - game.start.new_zeros(game.num_states).index_add_(0, mdps.sources, mdps.chain)
    return missing * (missing > 1e-13) * game.ends
