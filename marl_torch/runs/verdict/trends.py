"""Whether a figure is still falling."""

from dataclasses import dataclass

import numpy as np

from marl_torch.referee.results import Result
from marl_torch.runs import text

# The last figure is set beside the one logged at about this part of the run.
_EARLIER = 1 / 3
# The least factors that count as a change, and as a swing.
_CHANGE = 1.2
_SWING = 1.3


@dataclass(frozen=True)
class Trend:
    """How a tag's mean over the replicas went in the last two thirds of a run."""

    sentence: str
    falling: bool = False


def last_stretch(result: Result, tag: str) -> tuple[np.ndarray, np.ndarray]:
    """The logged rounds from about a third of the run on, and the tag's means there. Empty if none is that early."""
    rounds = result.history.rounds
    means = result.history.metrics[tag].mean(1)
    known = np.isfinite(means)
    earlier = rounds[known & (rounds <= _EARLIER * result.rounds)]
    kept = known & (rounds >= (earlier[-1] if len(earlier) else np.inf))
    return rounds[kept], means[kept]


def trend(result: Result, tag: str) -> Trend | None:
    """None if too little was logged, or if every replica has stopped."""
    rounds, means = last_stretch(result, tag)
    if len(rounds) < 2 or result.stages.max() < result.rounds:
        return None
    then = f"{rounds[0]:,} {result._setup.unit}"
    was = f"it was {text.figure(float(means[0]))} at {then}"
    rises = (means > _SWING * np.minimum.accumulate(means)).any()
    falls = (_SWING * means < np.maximum.accumulate(means)).any()
    if rises and falls:
        least = text.figure(float(means.min()))
        most = text.figure(float(means.max()))
        return Trend(f"It goes up and down: between {least} and {most} since {then}.")
    if _CHANGE * means[-1] < means[0]:
        return Trend(f"It is still falling: {was}.", falling=True)
    return Trend(f"It has risen: {was}." if means[-1] > _CHANGE * means[0] else f"It has hardly changed: {was}.")
