"""Logarithmic tracing: a path of perturbed equilibria that ends at an MPE.

Given interior weights w, a point of the path is a profile π and a barrier μ > 0 at which

    advantage(s, i, a) + μ · (w(s, i, a) / π(s, i, a) - 1) = 0    for every legal action.

These are the first-order conditions when each player's action values gain μ · Σ_a w_a · log π_a. As μ → ∞ the one
solution is w, and every solution has GapMPE below μ. The coordinates are log π and the *depth* -log μ, in which the
path straightens as μ → 0, so that the steps grow. It is followed by arc length, since it can turn back in μ.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from marl_torch.solvers.perfect.stages import Stages

# Here μ is 1e-12, and a point of the path is itself as good as an equilibrium.
RESOLVED_DEPTH = 27.6
_DEEPEST = 70.0
_SHORTEST_STEP, _LONGEST_STEP = 1e-7, 3.0
_MOST_CORRECTIONS = 5
# In log-probabilities: how far a prediction should miss the path, and when a correction is the last.
_AIM, _CLOSE = 0.1, 3e-3
_FINISHING_STEPS = 12


@dataclass(frozen=True)
class Point:
    """A point of the path.

    Attributes:
        profile: [state, slot].
        depth: -log μ.
        drift: The derivative of log π in the depth, [state, slot].
        index: The sign of the Jacobian's determinant, which flips exactly where the path turns back in μ.
    """

    profile: np.ndarray
    depth: float
    drift: np.ndarray
    index: float


def origin(stages: Stages, weights: np.ndarray) -> Point | None:
    """A point so near the path's start that no other branch passes by."""
    play = stages.play(weights)
    pull = max(np.abs(play.advantages).max(), np.abs(play.slopes).max(), 1e-12)
    attempts = (_correct(stages, weights, weights, -np.log(pull * 10.0**power), 0.0, 1.0) for power in range(1, 6))
    return next((found[0] for found in attempts if found), None)


def beside(stages: Stages, weights: np.ndarray, equilibrium: np.ndarray) -> Point | None:
    """A point of the branch that ends at a regular equilibrium."""
    advantages = stages.play(equilibrium + 1e-20 * weights).advantages
    for barrier in (1e-4, 1e-6, 1e-8):
        guess = np.where(equilibrium > 0, equilibrium, barrier * weights / (barrier + np.abs(advantages)))
        if found := _correct(stages, weights, stages.normalized(guess), -np.log(barrier), 0.0, 1.0):
            return found[0]
    return None


def follow(stages: Stages, weights: np.ndarray, point: Point, heading: float) -> Iterator[Point]:
    """The point reached after each attempted step, starting deeper if `heading` is 1 and shallower if it is -1."""
    orientation = heading * point.index
    step = 0.5
    while step > _SHORTEST_STEP and abs(point.depth) < _DEEPEST:
        along, deeper = _tangent(point, orientation)
        guess = stages.normalized(point.profile * np.exp(step * along))
        found = _correct(stages, weights, guess, point.depth + step * deeper, along, deeper)
        # A jump to a branch that runs the other way shows as a tangent that points backwards.
        if found and _cosine((along, deeper), _tangent(found[0], orientation)) > 0.5:
            point, miss = found
            step = min(step * min(np.sqrt(_AIM / (miss + 1e-9)), 2.0), _LONGEST_STEP)
        else:
            step *= 0.4
        yield point


def finish(stages: Stages, profile: np.ndarray, support: np.ndarray) -> np.ndarray | None:
    """Newton's method on indifference among the actions of a support. None if it does not settle there."""
    with np.errstate(all="ignore"):
        profile = stages.normalized(profile * support)
        previous = np.inf
        try:
            for _ in range(_FINISHING_STEPS):
                play = stages.play(profile)
                sizes = stages.sizes(play)
                error = np.abs(play.advantages / sizes).max()
                if error <= 1e-15 or not error < 0.7 * previous:
                    break
                # A little friction picks a nearby solution where ties leave a continuum of them.
                change = stages.linearize(play, 1e-9 * sizes).solve(play.advantages)
                moved = stages.normalized(profile * (1 + change).clip(min=0))
                previous = error if ((moved > 0) == (profile > 0)).all() else np.inf
                profile = moved
        except np.linalg.LinAlgError:
            return None
    return profile if error <= 1e-11 and np.isfinite(profile).all() else None


def _tangent(point: Point, orientation: float) -> tuple[np.ndarray, float]:
    """The direction of travel in log π and in depth, scaled so that no coordinate moves by more than 1."""
    deeper = orientation * point.index / max(np.abs(point.drift).max(), 1.0)
    return point.drift * deeper, deeper


def _cosine(first: tuple[np.ndarray, float], second: tuple[np.ndarray, float]) -> float:
    one, other = np.append(*first), np.append(*second)
    return float(one @ other / np.sqrt((one @ one) * (other @ other)))


def _correct(
    stages: Stages, weights: np.ndarray, profile: np.ndarray, depth: float, along: np.ndarray | float, deeper: float
) -> tuple[Point, float] | None:
    """Newton's method at right angles to a direction. Gives the point and the size of the first correction."""
    sizes = [1.0]
    with np.errstate(all="ignore"):
        try:
            for _ in range(_MOST_CORRECTIONS):
                play = stages.play(profile)
                barrier = np.exp(-depth)
                friction = barrier * weights / np.where(stages.legal, profile, 1.0)
                factors = stages.linearize(play, friction)
                change = factors.solve(play.advantages + friction - barrier)
                drift = factors.solve(barrier - friction)
                descent = -(along * change).sum() / ((along * drift).sum() + deeper)
                change += descent * drift
                sizes.append(max(np.abs(change).max(), abs(descent)))
                if not sizes[-1] < 0.5 * sizes[-2]:
                    return None
                profile = stages.normalized(profile * np.exp(change))
                depth = depth + descent
                if sizes[-1] < _CLOSE:
                    return Point(profile, depth, drift, factors.sign()), sizes[1]
        except np.linalg.LinAlgError:
            pass
    return None
