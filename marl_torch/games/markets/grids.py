"""Settings that may differ by firm, and each firm's grid of prices or quantities."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from marl_torch import _checks
from marl_torch.errors import InputError
from marl_torch.games.markets.stages import Stage
from marl_torch.games.validation import real_array


def for_each_firm(name: str, given: ArrayLike, firms: int, interval: str = "(-inf, inf)") -> np.ndarray:
    """One number for all firms, or one for each, as [firm]."""
    listed = given.tolist() if hasattr(given, "tolist") else given
    if isinstance(listed, str) or not isinstance(listed, Sequence):
        listed = [listed] * firms
    if len(listed) != firms:
        raise InputError(f"{name} is a list of {len(listed)} for {firms} firms. Give a number, or a list of {firms}.")
    return np.array([_checks.number(name, own, interval) for own in listed])


def even_grids(name: str, given: ArrayLike, firms: int, actions: int) -> np.ndarray:
    """Even steps over [lowest, highest], which is given once or for each firm; [firm, action]."""
    ends = real_array(name, given)
    if ends.shape not in ((2,), (firms, 2)) or not np.isfinite(ends).all() or (np.diff(ends) <= 0).any():
        raise InputError(f"{name} is {given!r}. Give [lowest, highest] with lowest < highest, once or for each firm.")
    low, high = np.broadcast_to(ends, (firms, 2)).T
    grids = np.linspace(low, high, actions, axis=-1)
    if (np.diff(grids) <= 0).any():
        raise InputError(f"{name} is {given!r}, which is too narrow for {actions} different values. Widen it.")
    return grids


def around_benchmarks(name: str, stages: Sequence[Stage], margin: float) -> np.ndarray:
    """Each firm's range over her benchmarks at all shocks, and a `margin` of their distance beyond; [firm, 2]."""
    benchmarks = np.array([choices for stage in stages for choices in (stage.nash, stage.monopoly)])
    low = benchmarks.min(0)
    high = benchmarks.max(0)
    if (high - low).min() < 1e-6:
        raise InputError(
            f"The Nash and monopoly benchmarks of firm {(high - low).argmin()} coincide, so no grid lies between "
            f"them. If demand is weak, raise game.quality. Otherwise give {name}."
        )
    return np.stack([low - margin * (high - low), high + margin * (high - low)], -1)
