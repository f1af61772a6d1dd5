"""A run's answer in plain words. docs/how-to/read-the-answer.md explains each line, and gives the thresholds."""

import torch

from marl_torch._threads import serial_arithmetic
from marl_torch.errors import InputError
from marl_torch.games import Game, Simulator
from marl_torch.referee.results import Result
from marl_torch.runs.verdict import findings, policies
from marl_torch.runs.verdict.advice import Command, next_step
from marl_torch.runs.verdict.outcomes import outcomes


class _Text(str):
    """It shows in a notebook as it prints."""

    def __repr__(self) -> str:
        return str(self)


def verdict(result: Result, command: Command | None = None) -> str:
    """The verdict, with its next step in Python's words unless the run is a `command`."""
    game = result.game
    if game is None:
        raise InputError("This result does not hold its game, which a verdict needs. Take it from a trainer.")
    # A market's own tags follow the long run at every level.
    may_solve = result.level != "none" or "collusion/profit_gain" in result.metrics
    with serial_arithmetic(), torch.no_grad():
        learned = "" if game.observation_size else policies.learned(result, game, may_solve)
        play = None if result.regrets is None else findings.play_over_time(result, game, result.regrets)
        last = findings.last_policy(result, game) if "gap/mpe" in result.metrics else None
        advice = next_step(result, game, play, last, command)
    ending = f"Next: {advice}"
    if command and not command.finished:
        ending = f"Stopped early. To go on: marl-torch train resume={command.folder}"
    opening = "\n".join(filter(None, [learned, *outcomes(result, game)]))
    parts = [opening, *(finding.text for finding in (play, last) if finding), _unmeasured(result, game), ending]
    return _Text("\n\n".join(filter(None, parts)))


def _unmeasured(result: Result, game: Game) -> str:
    if isinstance(game, Simulator):
        return "The distance from an equilibrium is unknown: it takes the game's model, and a simulator has none."
    if result.level == "none":
        return "The distance from an equilibrium was not measured, as the metrics level is none."
    if result.regrets is None:
        return f"Play over time (MBCCE) was not judged, as the metrics level {result.level} keeps no AMCR."
    return ""
