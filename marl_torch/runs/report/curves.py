"""A figure for each tag: the mean curve of each group, with its standard error."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from marl_torch.runs.grouping import ONLY_GROUP
from marl_torch.runs.labels import label
from marl_torch.runs.plots import curves, figures
from marl_torch.runs.plots.figures import MOST_STYLES, literal
from marl_torch.runs.reading import StoredRun
from marl_torch.runs.report.layout import Layout, arrange
from marl_torch.runs.report.samples import Samples, estimates

_GREY: dict[str, Any] = {"color": "#CCCCCC", "zorder": 0.5}


@dataclass(frozen=True)
class Drawn:
    """One figure: what it is of, its files without their suffix, its width in inches, and what a reader should know."""

    tag: str
    path: Path
    width: float
    remarks: list[str]


def draw_all(folder: Path, samples: Samples, stored: Sequence[StoredRun], varied: Sequence[str]) -> list[Drawn]:
    """Save each tag that is defined somewhere as PNG and PDF."""
    firsts = samples.curves.drop_duplicates("group").set_index("group")
    if firsts.empty or not samples.tags:
        return []
    by_name = {run.name: run for run in stored}
    lead = samples.tags[0]
    ranking = estimates(samples.finals, ["group"], lead)["mean"].sort_values(ascending=lead.startswith(curves.FALLING))
    layout = arrange(
        {group: by_name[run].settings for group, run in firsts["run"].items()}, varied, list(ranking.index)
    )
    remarks = []
    if any(name not in layout.styles for lines in layout.panels.values() for name in lines.values()):
        remarks.append(f"The {MOST_STYLES} lines that end best in {lead} have a colour; the others are grey.")
    if (firsts["status"] != "finished").any():
        remarks.append("A line with crosses belongs to a group with no finished run.")
    folder.mkdir(exist_ok=True)
    drawn = []
    for tag in samples.tags:
        means = estimates(samples.curves, ["group", "step"], tag)
        # Stopped runs close on steps of their own, which the rest of their group has not logged.
        means = means[means["size"] == means.groupby("group")["size"].transform("max")].sort_index(level="step")
        defined = {str(group): own for group, own in means.groupby("group") if np.isfinite(own["mean"]).any()}
        if defined:
            path = folder / figures.file_name(tag)
            width, said = _draw(path, tag, defined, firsts, layout.only(defined))
            members = [by_name[run] for run in samples.curves["run"][samples.curves["group"].isin(defined)].unique()]
            if any(run.approximates(tag) for run in members):
                said.append("Some of these values are approximate: see the final figures.")
            if any(run.covers_some_players(tag) for run in members):
                said.append("Some of these values cover only some players: see the final figures.")
            drawn.append(Drawn(tag, path, width, remarks + said))
    return drawn


def _draw(
    path: Path, tag: str, means: dict[str, pd.DataFrame], firsts: pd.DataFrame, layout: Layout
) -> tuple[float, list[str]]:
    """Save the figure, and give its width and any remark."""
    remarks = []
    with figures.drawing(path) as figure:
        places = figures.add_panels(figure, len(layout.panels))
        for axes, (title, lines) in zip(places, layout.panels.items(), strict=True):
            styles = {group: layout.styles.get(name) for group, name in lines.items()}
            unfinished = {group for group in lines if firsts.at[group, "status"] != "finished"}
            remarks += _panel(axes, tag, {group: means[group] for group in lines}, styles, unfinished)
            unit = " or ".join(firsts.loc[list(lines), "unit"].unique())
            axes.set(title=literal(title), xlabel=literal(unit), ylabel=literal(label(tag)))
        logged = {name for lines in layout.panels.values() for name in lines.values()} - {ONLY_GROUP}
        styled = [(name, figures.line_style(index)) for name, index in layout.styles.items() if name in logged]
        caption = "Mean ± standard error over replicas." * any(own["size"].max() > 1 for own in means.values())
        figures.add_key(figure, [figures.key_entry(literal(name), **style) for name, style in styled], caption)
    return figure.get_figwidth(), list(dict.fromkeys(remarks))


def _panel(
    axes: Axes, tag: str, means: dict[str, pd.DataFrame], styles: dict[str, int | None], unfinished: set[str]
) -> list[str]:
    """Draw each group's line and band, and give any remark on the scales."""
    bands = []
    for group, own in means.items():
        steps = own.index.get_level_values("step")
        index = styles[group]
        style = _GREY if index is None else figures.line_style(index)
        curves.draw_line(axes, steps, own["mean"], style | {"marker": "x"} if group in unfinished else style)
        if index is not None:
            bands.append((steps, own["mean"].to_numpy(), own["error"].to_numpy(), style["color"]))
    values = np.concatenate([own["mean"] for own in means.values()])
    curves.set_scales(axes, tag, values)
    for band in bands:
        curves.draw_errors(axes, *band)
    return curves.scale_remarks(tag, values)
