"""The heat maps of a sweep over two numeric settings. Any further setting makes panels."""

import itertools
import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from marl_torch.runs import labels
from marl_torch.runs.grouping import as_typed, label
from marl_torch.runs.plots.figures import file_name
from marl_torch.runs.reading import StoredRun
from marl_torch.runs.report import heat_maps
from marl_torch.runs.report.curves import Drawn
from marl_torch.runs.report.heat_maps import Axis, Cell, Panel
from marl_torch.runs.report.layout import MOST_PANELS
from marl_torch.runs.report.samples import Samples
from marl_torch.runs.tables import Runs

# The beginnings of the tags that get a figure, in their order. A user's own tags and objective come before them.
_DRAWN = (
    "collusion/profit_gain",
    "amcr/behavior",
    "gap/mpe",
    "gap/start",
    "collusion/",
    "welfare/mean",
    "return/total",
    "q_learning/steps",
)
# A tuner's trials are scattered, and fill less than this share of the cells that their values span.
_LEAST_FILLED = 0.25


@dataclass(frozen=True)
class Grid:
    """The keys of the settings that make the rows, the columns and the panels."""

    rows: str
    columns: str
    panels: tuple[str, ...]

    def split(self, cells: Sequence[Cell]) -> dict[str, dict[tuple[Any, Any], Cell]]:
        """One tag's cells, by their panel's title and their place. A group that lacks either setting has none."""
        found: dict[str, dict[tuple[Any, Any], Cell]] = {}
        for cell in cells:
            if self.rows in cell.settings and self.columns in cell.settings:
                place = (cell.settings[self.rows], cell.settings[self.columns])
                found.setdefault(label(dict(cell.settings), self.panels), {})[place] = cell
        return found


def draw_all(
    folder: Path, stored: Sequence[StoredRun], runs: Runs, samples: Samples, tags: Sequence[str] | None = None
) -> list[Drawn]:
    """If the runs form a grid, write `heat_maps.csv`, and under `figures` a map of each tag, or of the main ones."""
    if len(runs.varied) < 2 or samples.finals.empty or not samples.tags:
        return []
    cells = heat_maps.cells_of(stored, runs, samples)
    grid = find_grid([cell for cell in cells if cell.tag == samples.tags[0]], runs.varied)
    if grid is None:
        return []
    heat_maps.write_cells(folder / "heat_maps.csv", cells, {key: key for key in runs.varied})
    (folder / "figures").mkdir(exist_ok=True)
    drawn = [
        _draw(folder / "figures" / f"heat-{file_name(tag)}", tag, [cell for cell in cells if cell.tag == tag], grid)
        for tag in tags or _tags_that_matter(stored, samples.tags)
    ]
    return [figure for figure in drawn if figure]


def find_grid(cells: Sequence[Cell], varied: Sequence[str]) -> Grid | None:
    """Of the pairs of numeric settings that were crossed with each other, the one with the most values."""
    counts = {key: len({cell.settings[key] for cell in cells if _is_number(cell.settings.get(key))}) for key in varied}
    numeric = [key for key in varied if counts[key] > 1 and not key.endswith("seed")]
    pairs = sorted(itertools.combinations(numeric, 2), key=lambda pair: -counts[pair[0]] * counts[pair[1]])
    grids = (Grid(*pair, panels=tuple(key for key in varied if key not in pair)) for pair in pairs)
    return next((grid for grid in grids if any(map(_is_crossed, grid.split(cells).values()))), None)


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)


def _is_crossed(places: Collection[tuple[Any, Any]]) -> bool:
    rows, columns = (len(set(values)) for values in zip(*places, strict=True))
    return len(places) > max(rows, columns) and len(places) >= _LEAST_FILLED * rows * columns


def _tags_that_matter(stored: Sequence[StoredRun], logged: Sequence[str]) -> list[str]:
    objectives = [str(run.settings.get("objective")).removeprefix("-") for run in stored]
    own = [tag for tag in logged if tag in objectives or any(f"extra_metrics.{tag}" in run.settings for run in stored)]
    return list(dict.fromkeys([*own, *(tag for start in _DRAWN for tag in logged if tag.startswith(start))]))


def _draw(path: Path, tag: str, cells: Sequence[Cell], grid: Grid) -> Drawn | None:
    games = [key for key in grid.panels if key.partition(".")[0] == "game"]  # Each game has its own units.
    split = grid.split(cells)
    panels = []
    for title, placed in split.items():
        if any(math.isfinite(cell.mean) for cell in placed.values()):
            rows, columns = zip(*placed, strict=True)
            axes = _axis(grid.rows, rows, falling=True), _axis(grid.columns, columns, falling=False)
            scale = label(dict(next(iter(placed.values())).settings), games)
            panels.append(Panel(f"{labels.label(tag)}, {title}" if title else labels.label(tag), *axes, placed, scale))
    if not panels:
        return None
    remarks = []
    if len(panels) < len(split):
        remarks.append("A panel with no value of this tag is left out.")
    if len(panels) > MOST_PANELS:
        remarks.append(f"These are the first {MOST_PANELS} of {len(panels):,} panels.")
    if sum(map(len, split.values())) < len(cells):
        remarks.append("Runs that lack one of the two settings are left out.")
    return Drawn(tag, path, heat_maps.draw(path, panels[:MOST_PANELS]), remarks)


def _axis(key: str, values: Collection[Any], falling: bool) -> Axis:
    """The numbers in order, and beyond the largest any other value, such as null."""
    numbers = sorted(filter(_is_number, set(values)))
    ticks = {number: f"{number:.4g}" for number in numbers}
    if len(set(ticks.values())) < len(ticks):
        ticks = {number: as_typed(number) for number in numbers}
    ticks |= {value: as_typed(value) for value in values if not _is_number(value)}
    return Axis(key + _spacing(numbers), dict(reversed(ticks.items())) if falling else ticks)


def _spacing(numbers: Sequence[float]) -> str:
    """What a reader must know of an axis whose values are all drawn equally far apart."""

    def is_even(points: Any, slack: float) -> bool:
        steps = np.diff(points)
        return len(steps) < 2 or bool(steps.max() <= slack * steps.min())

    if is_even(numbers, 1.1):
        return ""
    logarithmic = numbers[0] > 0 and is_even(np.log(numbers), 1.35)  # The slack admits 1, 2, 5, 10.
    return " (log scale)" if logarithmic else " (uneven steps)"
