"""Welfare beside the paper's bound, for `solve` and `evaluate`."""

import math
from dataclasses import dataclass, fields

import torch
from torch import Tensor

from marl_torch.app.findings import Findings, Request
from marl_torch.app.findings.policies import short_table
from marl_torch.games import Game, TabularGame
from marl_torch.games.pure import are_pure, pure_payoffs
from marl_torch.metrics import Evaluation, Mixture, Smoothness, best_smoothness, is_smooth, welfare_bound
from marl_torch.metrics.mixtures import from_sums
from marl_torch.metrics.smoothness import LARGEST_PENALTY, WelfareBound, payoff_lift, pure_welfare_bounds
from marl_torch.runs import text
from marl_torch.solvers.joint_actions import as_table

_MOST_LISTED_ROWS = 200_000
_LEAST_MARGIN = 1e-6
_SLOW_CHAIN = "The long-run shares and welfare are left out: the chain mixes too slowly to compute them reliably."
_COLUMNS = {"welfare": "welfare", "bound": "bound", "optimum": "optimum", "residual": "mean ξ"}


@dataclass(frozen=True)
class Play:
    """What one policy does to welfare.

    Attributes:
        shares: The weight of each state, [state], or None if unknown.
        welfare: The mean total stage payoff at each state, [state].
        mixture: The distribution over profiles, or None for a joint law, which has none.
        pure: In place of the mixture, a pure profile's actions [state, player] and its advantages.
    """

    shares: Tensor | None
    welfare: Tensor
    mixture: Mixture | None = None
    pure: tuple[Tensor, Tensor] | None = None


def profile_play(game: Game, profile: Tensor, evaluation: Evaluation) -> Play:
    """One profile, as the distribution that holds it at every state."""
    if isinstance(game, TabularGame) and are_pure(game, profile[None]):
        actions = profile.argmax(-1)
        return Play(evaluation.long_run, pure_payoffs(game, actions).sum(-1), pure=(actions, evaluation.advantages))
    law = game.law(profile)
    share = 1 / game.num_states
    weights = profile.new_full((game.num_states, 1), share)
    mixture = from_sums(game, profile[None], weights, share * law, share * evaluation.advantages)
    return Play(evaluation.long_run, game.induced_by_law(law).payoffs.sum(-1), mixture)


def welfare_findings(request: Request, plays: list[Play], shown: int, weighting: str) -> Findings:
    """Each play's welfare and bound, with a table for the one `shown`. `weighting` names the states' shares."""
    table, smoothness, note = _smoothness(request)
    bounds: list[WelfareBound] = []
    metrics = {"welfare/mean": [_mean(play.shares, play.welfare) for play in plays]}
    if table and smoothness:
        bounds = _bounds(table, plays, smoothness)
        for name in ("share", "penalty", "ratio"):
            metrics[f"smoothness/{name}"] = [getattr(smoothness, name)] * len(plays)
    arrays = {}
    if bounds:
        metrics["bound/welfare"] = [_mean(play.shares, side.bound) for play, side in zip(plays, bounds, strict=True)]
        metrics["smoothness/residual"] = [float(side.largest_residual.nan_to_num().max()) for side in bounds]
        arrays = {f"stage_{part.name}": getattr(bounds[shown], part.name) for part in fields(WelfareBound)}
    elif smoothness:
        note += "\nThe welfare bound is left out: it is for distributions over profiles, and a joint law is none."
    mean = metrics["welfare/mean"][shown]
    play = plays[shown]
    line = _SLOW_CHAIN if mean is None else f"Welfare is {text.figure(mean)} a step, by the {weighting}."
    bound = metrics["bound/welfare"][shown] if bounds else None
    tells = bool(bounds) and (request.smoothness is not None or _exceeds_the_worst(table, bound))
    if bound is not None and tells:
        line += f" The paper's bound, less any violations, is {text.figure(bound)}."
    if note and (tells or not bounds):
        line += f"\n{note}"
    states = _state_table(request, play, bounds[shown] if tells else None, weighting)
    facts = {"smooth": is_smooth(table, smoothness)} if table and smoothness else {}
    return Findings([states, line], metrics, arrays, facts)


def _exceeds_the_worst(table: TabularGame | None, bound: float | None) -> bool:
    """A bound that every joint action meets says nothing, and neither does the pair behind it."""
    if table is None or bound is None:
        return False
    totals = table.payoffs.sum(-1)[table.playable]
    return bool(bound > totals.min() + _LEAST_MARGIN * (totals.max() - totals.min()))


def _bounds(table: TabularGame, plays: list[Play], smoothness: Smoothness) -> list[WelfareBound]:
    found = {at: welfare_bound(table, play.mixture, smoothness) for at, play in enumerate(plays) if play.mixture}
    if pure := {at: play.pure for at, play in enumerate(plays) if play.pure}:
        actions, advantages = zip(*pure.values(), strict=True)
        found |= zip(pure, pure_welfare_bounds(table, torch.stack(actions), advantages, smoothness), strict=True)
    return [found[at] for at in sorted(found)]


def _smoothness(request: Request) -> tuple[TabularGame | None, Smoothness | None, str]:
    """The game's table and the pair to use, where there are such, and a note on them."""
    game = request.game
    if not isinstance(game, TabularGame) and game.num_states * math.prod(game.action_counts) > _MOST_LISTED_ROWS:
        return None, None, "Smoothness and the welfare bound are left out: they need a list of all joint actions."
    table = as_table(game)
    smoothness = request.smoothness or best_smoothness(table)
    if smoothness is None:
        return table, None, "No (λ, ν) makes the stage games smooth. For a bound through ξ, give 'smoothness=[λ,ν]'."
    pair = f"λ = {text.figure(float(smoothness.share))}, ν = {text.figure(float(smoothness.penalty))}"
    note = f"The stage games are {'' if is_smooth(table, smoothness) else 'not '}smooth for {pair}"
    note += f": λ/(1+ν) = {text.figure(smoothness.ratio)}{'' if request.smoothness else ', the best'}."
    if not request.smoothness and smoothness.penalty > LARGEST_PENALTY / 2:
        note = (
            f"The stage games are smooth, and the best λ/(1+ν) approaches {text.figure(smoothness.ratio)} as ν grows."
        )
    if lift := payoff_lift(table):
        note += f"\nFor λ and ν, payoffs were raised by {text.figure(lift)} in total, so that none is negative."
    return table, smoothness, note


def _mean(shares: Tensor | None, stagewise: Tensor) -> float | None:
    return None if shares is None else float(shares[shares > 0] @ stagewise[shares > 0])


def _state_table(request: Request, play: Play, bound: WelfareBound | None, weighting: str) -> str:
    shares = torch.full_like(play.welfare, torch.nan) if play.shares is None else play.shares
    columns = {weighting: shares, "welfare": play.welfare}
    if bound:
        columns |= {label: getattr(bound, name) for name, label in _COLUMNS.items()}

    def row(state: int) -> list[object]:
        return [request.game.names.states[state], *(float(column[state]) for column in columns.values())]

    return short_table(["state", *columns], row, shares, request.rows, "with the largest share")
