"""Heat maps of groups of runs: a cell for each group, with the mean of its replicas' last values."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.image import AxesImage

from marl_torch.runs import text
from marl_torch.runs.plots import figures
from marl_torch.runs.plots.curves import DEPTH, FALLING
from marl_torch.runs.plots.figures import literal
from marl_torch.runs.plots.panels import LONGEST_ROW_NAME, add_colorbar, color_range, paint, set_ticks, write_in_cell
from marl_torch.runs.reading import StoredRun
from marl_torch.runs.report import spreadsheet
from marl_torch.runs.report.samples import Samples, estimates
from marl_torch.runs.tables import Runs

# Along an axis, so many cells have room for their numbers, and for a label each.
_MOST_WRITTEN = 12
# A gap that spans more than this factor gets logarithmic colours.
_LOGARITHMIC = 100


@dataclass(frozen=True)
class Cell:
    """One tag of one group.

    Attributes:
        settings: Those of the group's first run.
        mean: Over the replicas of its finished runs; NaN unless all of them have a value.
        error: The mean's standard error; NaN for one replica.
        count: How many replicas those are.
        left_out: How many of its runs have failed or not finished.
        note: Why there is no mean, or "approximate", or nothing.
    """

    settings: Mapping[str, Any]
    tag: str
    mean: float
    error: float
    count: int
    left_out: int
    note: str


@dataclass(frozen=True)
class Axis:
    """A name, and the label of each row or column by its value. All are drawn equally wide."""

    name: str
    labels: Mapping[Any, str]


@dataclass(frozen=True)
class Panel:
    """One heat map.

    Attributes:
        rows: From the top down.
        cells: By the values of their row and column. Some may be missing.
        scale: Panels with the same one share their colours.
    """

    title: str
    rows: Axis
    columns: Axis
    cells: Mapping[tuple[Any, Any], Cell]
    scale: str

    def means(self) -> np.ndarray:
        """[row, column], NaN where there is none."""
        found = {place: cell.mean for place, cell in self.cells.items()}
        return np.array([[found.get((y, x), math.nan) for x in self.columns.labels] for y in self.rows.labels])

    @property
    def is_written(self) -> bool:
        """Whether its cells have room for their numbers."""
        return max(len(self.rows.labels), len(self.columns.labels)) <= _MOST_WRITTEN


def cells_of(stored: Sequence[StoredRun], runs: Runs, samples: Samples) -> list[Cell]:
    """A cell for each group and tag."""
    by_name = {run.name: run for run in stored}
    found = {tag: estimates(samples.finals, ["group"], tag).to_dict("index") for tag in samples.tags}
    cells = []
    for group, names in runs.results.groupby("group", sort=False)["run"]:
        members = [by_name[name] for name in names.unique()]
        cells += [_cell(members, tag, found[tag].get(group)) for tag in samples.tags]
    return cells


def _cell(members: Sequence[StoredRun], tag: str, found: Mapping[str, float] | None) -> Cell:
    settings = members[0].settings
    finished = [run for run in members if run.status == "finished"]
    left_out = len(members) - len(finished)
    if found is None:
        status = "failed" if all(run.status == "failed" for run in members) else "unfinished"
        return Cell(settings, tag, math.nan, math.nan, 0, left_out, status)
    note = "approximate" if any(run.approximates(tag) for run in finished) else ""
    if not math.isfinite(found["mean"]):
        note = "undefined" if any(tag in run.curves for run in finished) else "not logged"
    return Cell(settings, tag, found["mean"], found["error"], int(found["size"]), left_out, note)


def write_cells(path: Path, cells: Sequence[Cell], keys: Mapping[str, str]) -> None:
    """A CSV file with a row for each cell. `keys` has the setting in each of its first columns."""
    header = [*keys, "tag", "mean", "standard_error", "count", "runs_left_out", "note"]
    rows = [
        [*map(cell.settings.get, keys.values()), cell.tag, cell.mean, cell.error, cell.count, cell.left_out, cell.note]
        for cell in cells
    ]
    spreadsheet.write_table(path, pd.DataFrame(rows, columns=header))


def draw(path: Path, panels: Sequence[Panel], abreast: int | None = None) -> float:
    """Save panels as `path` plus .png and plus .pdf, and give their width in inches.

    Each `scale` must have a mean somewhere. By default as many stand side by side as fit on a page.
    """
    width, height = np.max([_inches(panel) for panel in panels], axis=0).tolist()
    abreast = abreast or max(1, min(len(panels), int(figures.PAGE / width)))
    norms = {
        scale: _norm([cell for panel in panels if panel.scale == scale for cell in panel.cells.values()])
        for scale in {panel.scale for panel in panels}
    }
    with figures.drawing(path) as figure:
        for axes, panel in zip(figures.add_panels(figure, len(panels), abreast, [height]), panels, strict=True):
            image = _paint(axes, panel, norms[panel.scale])
            beyond = isinstance(image.norm, LogNorm) and (panel.means() < image.norm.vmin).any()
            add_colorbar(axes, image, extend="min" if beyond else "neither")
        figure.set_figwidth(max(figure.get_figwidth(), abreast * width))
        figures.add_caption(figure, _key(panels))
    return figure.get_figwidth()


def _inches(panel: Panel) -> tuple[float, float]:
    """The least size that keeps a panel legible."""
    labels = 0.055 * min(LONGEST_ROW_NAME, max(map(len, panel.rows.labels.values())))
    if not panel.is_written:
        return 3.0 + labels, 2.9
    return 1.1 + labels + max(1.6, 0.42 * len(panel.columns.labels)), 1.0 + max(1.1, 0.3 * len(panel.rows.labels))


def _norm(cells: Sequence[Cell]) -> Normalize:
    means = np.array([cell.mean for cell in cells if math.isfinite(cell.mean)])
    if cells[0].tag.startswith(FALLING) and means.max() > 0:
        least = means[means > DEPTH * means.max()].min()
        if means.max() > _LOGARITHMIC * least:
            return LogNorm(least, means.max())
    return color_range(means)


def _paint(axes: Axes, panel: Panel, norm: Normalize) -> AxesImage:
    means = np.maximum(panel.means(), norm.vmin or -np.inf)  # A gap of 0 has no logarithm.
    image = paint(axes, means, norm, origin="upper")
    axes.set(title=literal(panel.title), xlabel=literal(panel.columns.name), ylabel=literal(panel.rows.name))
    room = max(24, 6 * len(panel.columns.labels) * panel.is_written)
    for ticks, axis in ((axes.xaxis, panel.columns), (axes.yaxis, panel.rows)):
        set_ticks(ticks, dict(enumerate(axis.labels.values())), _MOST_WRITTEN, room)
    for row, y in enumerate(panel.rows.labels):
        for column, x in enumerate(panel.columns.labels):
            if words := _words(panel.cells.get((y, x)), panel.is_written):
                write_in_cell(axes, image, row, column, words)
    return image


def _words(cell: Cell | None, in_full: bool) -> str:
    if cell is None or not math.isfinite(cell.mean):
        return (cell.note if cell else "not run") if in_full else ""
    before, after = "≈" * bool(cell.note), "*" * bool(cell.left_out)
    if not in_full:
        return before + after
    mean, error = text.estimate(cell.mean, cell.error)
    return f"{before}{mean}{after}" + (f"\n±{error}" if error else "")


def _key(panels: Sequence[Panel]) -> str:
    cells = [cell for panel in panels for cell in panel.cells.values() if math.isfinite(cell.mean)]
    least = min(cell.count for cell in cells)
    most = max(cell.count for cell in cells)
    written = all(panel.is_written for panel in panels)
    counts = f"{most:,}" if least == most else f"{least:,} to {most:,}"
    sentences = [f"Mean{' ± standard error' * written} of {counts} replicas." if most > 1 else "One replica a cell."]
    if any(cell.left_out for cell in cells):
        sentences.append("* Without runs that failed or have not finished.")
    if any(cell.note for cell in cells):
        sentences.append("≈ Not computed exactly.")
    if not written and not all(np.isfinite(panel.means()).all() for panel in panels):
        sentences.append("A grey cell has no result.")
    return " ".join(sentences)
