"""A run's answer in plain words. docs/how-to/read-the-answer.md explains each line, and gives the thresholds."""

from collections.abc import Mapping

import numpy as np
import torch
from numpy.typing import ArrayLike

from marl_torch._threads import serial_arithmetic
from marl_torch.errors import InputError
from marl_torch.games import Game, Simulator
from marl_torch.referee.results import Result
from marl_torch.runs import text
from marl_torch.runs.verdict import findings, policies
from marl_torch.runs.verdict.advice import Command, next_step
from marl_torch.runs.verdict.trends import last_stretch

_MOST_PLAYERS = 4


class _Text(str):
    """It shows in a notebook as it prints."""

    def __repr__(self) -> str:
        return str(self)


def verdict(result: Result, command: Command | None = None) -> str:
    """The verdict, with its next step in Python's words unless the run is a `command`."""
    game = result.game
    if game is None:
        raise InputError("This result does not hold its game, which a verdict needs. Take it from a trainer.")
    in_market = "collusion/profit_gain" in result.metrics
    with serial_arithmetic(), torch.no_grad():
        # A market's own tags follow the long run at every level.
        may_solve = result.level != "none" or in_market
        learned = "" if game.observation_size else policies.learned(result, game, may_solve)
        play = None if result.regrets is None else findings.play_over_time(result, game, result.regrets)
        last = findings.last_policy(result, game) if "gap/mpe" in result.metrics else None
        advice = next_step(result, game, play, last, command)
    parts = [
        "\n".join(
            filter(None, [learned, _earnings(result, game), _returns(result), _stops(result), market(result.metrics)])
        ),
        *(finding.text for finding in (play, last) if finding),
        _unmeasured(result, game),
        f"Stopped early. To go on: marl-torch train resume={command.folder}"
        if command and not command.finished
        else f"Next: {advice}",
    ]
    return _Text("\n\n".join(filter(None, parts)))


def _earnings(result: Result, game: Game) -> str:
    if not result.payoffs.size:
        return ""
    means = result.payoffs.mean(0)
    if game.num_players > _MOST_PLAYERS:
        least, most = text.figure(float(means.min())), text.figure(float(means.max()))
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
    spread = f" ({known.min():.2f} to {known.max():.2f} by replica)" * (len(known) > 1)
    tempted = int((np.asarray(metrics["collusion/one_step"]) == 0).sum())
    where = f" in {tempted:,} of {len(gains):,} replicas" * (tempted > 0 and len(gains) > 1)
    lines = [
        f"In the long run the profit gain is {known.mean():.2f}{spread}, where one-shot Nash is 0 and monopoly 1.",
        f"{'A' if tempted else 'No'} firm gains by deviating from that play once{where}.",
    ]
    if len(known) < len(gains):
        lines.append(f"That leaves out {text.count(len(gains) - len(known), 'replica')} without a profit gain.")
    return "\n".join(lines)


def _unmeasured(result: Result, game: Game) -> str:
    if isinstance(game, Simulator):
        return "The distance from an equilibrium is unknown: it takes the game's model, and a simulator has none."
    if result.level == "none":
        return "The distance from an equilibrium was not measured, as the metrics level is none."
    if result.regrets is None:
        return f"Play over time (MBCCE) was not judged, as the metrics level {result.level} keeps no AMCR."
    return ""
