"""Whether a figure is still falling."""

import math
from dataclasses import dataclass

import numpy as np

from marl_torch.referee.results import Result
from marl_torch.runs import text

# The last figure is set beside the one logged at about this part of the run.
_EARLIER = 1 / 3
# A figure moves if it changes by this power of the rounds, or more: by about 15% while they triple.
_LEAST_SLOPE = 0.15
_SWING = 1.3


@dataclass(frozen=True)
class Trend:
    """How a tag's mean over the replicas went in the last two thirds of a run."""

    sentence: str
    falling: bool = False


def last_stretch(result: Result, tag: str) -> tuple[np.ndarray, np.ndarray]:
    """The logged rounds from about a third of the run on, and the tag's means there. Empty if none is that early."""
    rounds, means = result.history.rounds, result.history.metrics[tag].mean(1)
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
        least, most = text.figure(float(means.min())), text.figure(float(means.max()))
        return Trend(f"It goes up and down: between {least} and {most} since {then}.")
    first, last = np.log(means[[0, -1]].clip(min=1e-300))
    slope = (last - first) / math.log(rounds[-1] / rounds[0])
    if slope <= -_LEAST_SLOPE:
        return Trend(f"It is still falling: {was}.", falling=True)
    return Trend(f"It has risen: {was}." if slope >= _LEAST_SLOPE else f"It has hardly changed: {was}.")
