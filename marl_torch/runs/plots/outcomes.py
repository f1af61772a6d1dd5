"""What one replica's profile leads to: each player's values, and the long-run shares of the states."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize

from marl_torch.runs.plots import panels
from marl_torch.runs.plots.figures import literal
from marl_torch.runs.plots.panels import LONGEST_NAME, Picture
from marl_torch.runs.plots.policies import MOST_LISTED, MOST_PLAYERS
from marl_torch.runs.plots.subject import Subject


def values(subject: Subject) -> Picture:
    """Each player's values. Of many players, the highest, the mean and the lowest at each state."""
    table = subject.values()
    players = subject.names.players
    if len(players) > MOST_PLAYERS:
        series = [("highest", table.max(1)), (f"mean of {len(players):,}", table.mean(1)), ("lowest", table.min(1))]
    else:
        series = [(literal(player, LONGEST_NAME), own) for player, own in zip(players, table.T, strict=True)]
    caption = [*subject.caption(), "A value is the expected discounted sum of payoffs if all keep to this profile."]
    shown, remark = subject.most_visited(MOST_LISTED)
    return _picture(subject, "value", series, panels.color_range(table), shown, caption, remark)


def shares(subject: Subject) -> Picture:
    """The share of steps at each state in the long run."""
    found, origin = subject.shares()
    caption = [*subject.caption(), f"The shares are those of steps if all keep to this profile, from {origin}."]
    shown = np.arange(len(found))
    remark = []
    if len(found) > MOST_LISTED:
        shown = np.argsort(-found, kind="stable")[: min(MOST_LISTED, np.count_nonzero(found))]
        remark = [f"Of {len(found):,} states, those shown take {100 * found[shown].sum():.3g}% of the steps."]
    return _picture(subject, "long-run share", [("", found)], Normalize(0, found.max()), shown, caption, remark)


def _picture(
    subject: Subject,
    quantity: str,
    series: list[tuple[str, np.ndarray]],
    norm: Normalize,
    shown: np.ndarray,
    caption: list[str],
    remark: list[str],
) -> Picture:
    """Heat maps, lines, or else bars for the states `shown`, on which there is a `remark`."""
    found = subject.arrangement
    states = subject.names.states

    def heat_map(name: str, numbers: np.ndarray, axes: Axes) -> None:
        assert found is not None
        panels.add_colorbar(axes, panels.heat_map(axes, found, states, numbers, norm))
        axes.set_title(f"{name}: {quantity}" if name else quantity)

    def lines_or_bars(axes: Axes) -> None:
        if found:
            panels.lines(axes, found, states, series)
        else:
            panels.bars(axes, [states[state] for state in shown], [(name, own[shown]) for name, own in series])
        axes.set_title(quantity)
        if len(series) > 1 and found:
            axes.legend()
        elif len(series) > 1:
            panels.add_legend(axes)

    if found and len(found.sides) == 2:
        return Picture([partial(heat_map, *each) for each in series], caption)
    if found:
        return Picture([lines_or_bars], caption)
    return Picture([lines_or_bars], caption + remark, height=panels.list_height(len(shown), len(series)))
