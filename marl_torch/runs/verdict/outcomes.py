"""What the players got: payoffs, returns, and in a market the profit gain. Each line is "" where it does not apply."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from marl_torch.games import Game
from marl_torch.referee.results import Result
from marl_torch.runs import text
from marl_torch.runs.verdict.trends import last_stretch

_MOST_PLAYERS = 4


def outcomes(result: Result, game: Game) -> list[str]:
    """The lines under the table of policies."""
    return [_earnings(result, game), _returns(result), _stops(result), market(result.metrics)]


def _earnings(result: Result, game: Game) -> str:
    if not result.payoffs.size:
        return ""
    means = result.payoffs.mean(0)
    if game.num_players > _MOST_PLAYERS:
        least = text.figure(float(means.min()))
        most = text.figure(float(means.max()))
        return f"Over the whole run, the players earned from {least} to {most} a step."
    earned = [
        f"{text.name(name)} {text.figure(float(mean))}" for name, mean in zip(game.names.players, means, strict=True)
    ]
    return f"Mean payoff a step, over the whole run: {', '.join(earned)}."


def _returns(result: Result) -> str:
    if not np.isfinite(result.metrics.get("return/total", np.nan)).all():
        return ""
    total = text.figure(float(result.metrics["return/total"].mean()))
    line = f"The last episodes returned {total} to all players together"
    rounds, means = last_stretch(result, "return/total")
    if not len(rounds):
        return f"{line}."
    return f"{line}, against {text.figure(float(means[0]))} at {rounds[0]:,} {result._setup.unit}."


def _stops(result: Result) -> str:
    stopped = result.stages[result.stages < result.rounds]
    if not len(stopped):
        return ""
    return (
        f"The policy stood still in {len(stopped):,} of {text.count(len(result.stages), 'replica')}, "
        f"which stopped after {stopped.mean():,.0f} steps{' on average' * (len(stopped) > 1)}."
    )


def market(metrics: Mapping[str, ArrayLike]) -> str:
    """Where a market's long-run profits stand, from each replica's collusion tags; "" without them."""
    gains = np.asarray(metrics.get("collusion/profit_gain", []), float)
    known = gains[np.isfinite(gains)]
    if not len(known):
        return ""
    least = f"{known.min():.2f}"
    most = f"{known.max():.2f}"
    spread = f" ({least} to {most} by replica)" * (least != most)
    tempted = int((np.asarray(metrics["collusion/one_step"]) == 0).sum())
    where = f" in {tempted:,} of {len(gains):,} replicas" * (tempted > 0 and len(gains) > 1)
    lines = [
        f"In the long run the profit gain is {known.mean():.2f}{spread}, where one-shot Nash is 0 and monopoly 1.",
        f"{'A' if tempted else 'No'} firm gains by deviating from that play once{where}.",
    ]
    if len(known) < len(gains):
        lines.append(f"That leaves out {text.count(len(gains) - len(known), 'replica')} without a profit gain.")
    return "\n".join(lines)
