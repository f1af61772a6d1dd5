"""A tag's mean over replicas as learning goes on, with its band and its scales."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from marl_torch.errors import InputError
from marl_torch.runs.plots import KINDS

# The tags that tell most of a run, in the order in which they are shown.
MAIN_TAGS = ("amcr/behavior", "gap/mpe", "collusion/profit_gain", "return/total", "welfare/mean")
# The beginnings of the tags that fall by powers of ten.
FALLING = ("amcr/", "gap/", "regret/", "critic/", "bound/", "policy/movement")
# Below this share of the largest value, a gap is rounding error, and would flatten the rest of a log scale.
DEPTH = 1e-9
# On a log axis a band ends at this share of its line. One that came near zero would fill all below it.
_LOWEST_EDGE = 0.25
_MARKERS_A_LINE = 6


def chosen_tags(wanted: Sequence[str], logged: Sequence[str]) -> list[str]:
    """The tags that were asked for, where "gap/" or "gap" stands for all that begin so."""
    chosen: list[str] = []
    for name in wanted:
        family = [tag for tag in logged if tag.startswith(f"{name.removesuffix('/')}/")]
        if name not in logged and not family:
            raise InputError(f'There is no tag or picture "{name}" here. Choose from: {", ".join([*logged, *KINDS])}.')
        chosen += [name] if name in logged else family
    return list(dict.fromkeys(chosen))


def draw_line(axes: Axes, rounds: ArrayLike, means: ArrayLike, style: Mapping[str, Any]) -> None:
    """A curve with a few markers, the last at its end. A value with no neighbour gets one too."""
    defined = np.pad(np.isfinite(np.asarray(means, float)), 1)
    marked = defined[1:-1] & ~defined[:-2] & ~defined[2:]
    marked[:: -max(1, len(marked) // _MARKERS_A_LINE)] = True
    axes.plot(rounds, means, **{"markevery": np.flatnonzero(marked).tolist(), **style})


def draw_spread(axes: Axes, places: ArrayLike, spread: Sequence[ArrayLike], style: Mapping[str, Any]) -> None:
    """A curve in a band, from its `spread`: the lower edge, the curve and the upper edge. Set a log scale first."""
    low, means, high = (np.asarray(part, float) for part in spread)
    if axes.get_yscale() == "log":  # It cannot show a 0, and a band down to that would fill all below it.
        low = np.where(low > 0, low, means)
        means = np.where(means > 0, means, np.nan)
    draw_line(axes, places, means, style)
    _draw_band(axes, places, np.where(np.isnan(means), np.nan, low), high, style["color"])


def _draw_band(axes: Axes, places: ArrayLike, low: ArrayLike, high: ArrayLike, color: str) -> None:
    axes.fill_between(places, low, high, color=color, alpha=0.16, linewidth=0, zorder=1)


def draw_errors(axes: Axes, rounds: ArrayLike, means: np.ndarray, errors: np.ndarray, color: str) -> None:
    """One standard error on either side of a curve, on axes that have their scales."""
    floor = _LOWEST_EDGE * means if axes.get_yscale() == "log" else -np.inf
    _draw_band(axes, rounds, np.maximum(means - errors, floor), means + errors, color)


def set_scales(axes: Axes, tag: str, means: np.ndarray) -> None:
    """Scale the axes to the lines that they hold."""
    axes.set_xscale("log")
    first, last = axes.get_xlim()
    axes.set_xlim(min(first, last / 12), last)  # At least one power of ten is on the axis.
    if len(seen := _on_a_log_axis(tag, means)):
        axes.set_yscale("log")
        axes.set_ylim(seen.min() / 2, seen.max() * 2)


def scale_remarks(tag: str, means: np.ndarray) -> list[str]:
    """What a reader must know of the scales that `set_scales` gives these lines."""
    is_cut = 0 < len(_on_a_log_axis(tag, means)) < np.isfinite(means).sum()
    return ["A line leaves a log axis where it is zero, or nearly."] * bool(is_cut)


def _on_a_log_axis(tag: str, means: np.ndarray) -> np.ndarray:
    """The values that a log axis shows; none if the tag gets a linear one."""
    defined = means[np.isfinite(means) & tag.startswith(FALLING)]
    return np.asarray(defined[defined > DEPTH * defined.max(initial=0)])
