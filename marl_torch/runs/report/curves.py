"""A figure for each tag: the mean curve of each group, with its confidence band."""

import math
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import NullFormatter, NullLocator

from marl_torch.runs.grouping import ONLY_GROUP
from marl_torch.runs.plots.curves import DEPTH, FALLING
from marl_torch.runs.plots.figures import drawing, file_name, literal
from marl_torch.runs.reading import StoredRun
from marl_torch.runs.report.layout import MOST_STYLES, Layout, arrange
from marl_torch.runs.report.samples import Samples, estimates

_GREY = ("#CCCCCC", "-")


@dataclass(frozen=True)
class Drawn:
    """One figure: its tag, its PNG file, whether it has several panels, and what its reader should know."""

    tag: str
    image: Path
    wide: bool
    remarks: list[str]


def draw_all(folder: Path, samples: Samples, stored: Sequence[StoredRun], varied: Sequence[str]) -> list[Drawn]:
    """Save each tag that is defined somewhere as PNG and PDF."""
    firsts = samples.curves.drop_duplicates("group").set_index("group")
    if firsts.empty:
        return []
    by_name = {run.name: run for run in stored}
    lead = samples.tags[0]
    ranking = estimates(samples.finals, ["group"], lead)["mean"].sort_values(ascending=lead.startswith(FALLING))
    layout = arrange(
        {group: by_name[run].settings for group, run in firsts["run"].items()}, varied, list(ranking.index)
    )
    remarks = []
    if any(name not in layout.styles for lines in layout.panels.values() for name in lines.values()):
        remarks.append(f"The {MOST_STYLES} lines that end best in {lead} have a colour; the others are grey.")
    if (firsts["status"] != "finished").any():
        remarks.append("A line that ends in a cross belongs to a group with no finished run.")
    folder.mkdir(exist_ok=True)
    drawn = []
    for tag in samples.tags:
        means = estimates(samples.curves, ["group", "step"], tag)
        # Stopped runs close on steps of their own, which the rest of their group has not logged.
        means = means[means["size"] == means.groupby("group")["size"].transform("max")]
        defined = {str(group): own for group, own in means.groupby("group") if np.isfinite(own["mean"]).any()}
        if defined:
            path, own = folder / file_name(tag), layout.only(defined)
            said = _draw(path, tag, defined, firsts, own)
            if any(by_name[run].approximates(tag) for run in firsts.loc[list(defined), "run"]):
                said.append("Some of these values are approximate: see the final figures.")
            if any(by_name[run].covers_some_players(tag) for run in firsts.loc[list(defined), "run"]):
                said.append("Some of these values cover only some players: see the final figures.")
            drawn.append(Drawn(tag, path.with_suffix(".png"), len(own.panels) > 1, remarks + said))
    return drawn


def _draw(path: Path, tag: str, means: dict[str, pd.DataFrame], firsts: pd.DataFrame, layout: Layout) -> list[str]:
    panels = layout.panels
    columns = min(len(panels), 2 if len(panels) == 4 else 3)
    rows, width = math.ceil(len(panels) / columns), 6.4 if columns == 1 else 4.0 * columns
    logged = {name for lines in panels.values() for name in lines.values()}
    named = [name for name in layout.styles if name in logged and name != ONLY_GROUP]
    labels = [textwrap.fill(literal(name), int(11 * width)) for name in named]
    abreast = max(1, min(len(labels), int(12 * width) // (8 + max(map(len, labels), default=0))))
    legend_lines = math.ceil(sum(label.count("\n") + 1 for label in labels) / abreast)
    cut = False
    with drawing(path, width, rows * (3.8 if columns == 1 else 3.2) + 0.2 * legend_lines) as figure:
        for place, (title, lines) in enumerate(panels.items(), 1):
            axes = figure.add_subplot(rows, columns, place)
            for group, name in lines.items():
                _line(axes, means[group], layout.styles.get(name), firsts.at[group, "status"] == "finished")
            axes.set_title(textwrap.fill(literal(title), 44), fontsize=10)
            axes.set(xlabel=literal(" or ".join(firsts.loc[list(lines), "unit"].unique())), ylabel=literal(tag))
            cut |= _scale(axes, tag, np.concatenate([means[group]["mean"] for group in lines]))
        if named:
            handles = [Line2D([], [], color=layout.styles[name][0], ls=layout.styles[name][1]) for name in named]
            figure.legend(handles, labels, loc="outside lower center", ncols=abreast, fontsize=9)
    return ["A line leaves the log axis where its mean is zero, or nearly."] if cut else []


def _line(axes: Axes, means: pd.DataFrame, style: tuple[str, str] | None, finished: bool) -> None:
    means = means.sort_index(level="step")
    steps, mean, margin = means.index.get_level_values("step"), means["mean"].to_numpy(), means["margin"].to_numpy()
    color, dashes = style or _GREY
    marker = "x" if not finished else "o" if np.isfinite(mean).sum() == 1 else ""
    axes.plot(steps, mean, color=color, ls=dashes, lw=1.5, marker=marker, markevery=[-1], zorder=3 if style else 1)
    if style:
        axes.fill_between(steps, mean - margin, mean + margin, color=color, alpha=0.18, lw=0)


def _scale(axes: Axes, tag: str, means: np.ndarray) -> bool:
    """Set the axes' scales, and return whether a line falls off the bottom."""
    means = means[np.isfinite(means)]
    axes.set_xscale("log")
    first, last = axes.get_xlim()
    axes.set_xlim(min(first, last / 12), last)  # At least one power of ten is on the axis.
    cut = False
    if tag.startswith(FALLING) and means.max() > 0:
        seen = means[means > DEPTH * means.max()]
        axes.set_yscale("log")
        axes.set_ylim(seen.min() / 2, seen.max() * 2)
        cut = len(seen) < len(means)
    # Minor ticks are most of the time that a log plot takes to draw. Only a short axis needs them.
    for axis, (low, high) in ((axes.xaxis, axes.get_xlim()), (axes.yaxis, axes.get_ylim())):
        if high > 100 * low:
            axis.set_minor_locator(NullLocator())
    axes.xaxis.set_minor_formatter(NullFormatter())  # Their labels would run into each other.
    return cut
