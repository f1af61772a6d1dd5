"""Panels that show numbers over a game's states, and the figure that several of them make."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import Normalize, to_rgb
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.ticker import MaxNLocator

from marl_torch.runs.plots import curves, figures
from marl_torch.runs.plots.figures import COLORS, literal
from marl_torch.runs.plots.states import Arrangement

LONGEST_NAME, LONGEST_ROW_NAME = 22, 30
_MOST_MARKED, _MOST_WRITTEN = 25, 5
# Lines between more states would fill the panel, unless their numbers change smoothly, which dots show as well.
_MOST_JOINED = 200


@dataclass(frozen=True)
class Picture:
    """Some panels that belong together. Their text has passed through `literal`.

    Attributes:
        panels: Each fills the axes that it is given.
        caption: Sentences that say what they show.
        abreast: How many should share a row, if they are alone in a figure.
        height: What a panel needs, in inches, if that is not the usual.
    """

    panels: list[Callable[[Axes], None]]
    caption: list[str]
    abreast: int | None = None
    height: float | None = None


def fill(figure: Figure, pictures: Sequence[Picture]) -> None:
    """Draw these pictures, and their captions with no sentence twice."""
    panels = [panel for picture in pictures for panel in picture.panels]
    abreast = pictures[0].abreast if len(pictures) == 1 else None
    places = figures.add_panels(figure, len(panels), abreast, [picture.height for picture in pictures])
    for panel, axes in zip(panels, places, strict=True):
        panel(axes)
    figures.add_caption(figure, " ".join(dict.fromkeys(line for picture in pictures for line in picture.caption)))


def set_ticks(axis: Axis, labels: Mapping[int, str] | Mapping[float, str], most: int, room: int = 28) -> None:
    """Label at most so many places, evenly chosen. Labels along the bottom slant if they exceed `room` letters."""
    shown = list(labels.items())[:: math.ceil(len(labels) / most)]
    texts = [literal(label, LONGEST_NAME if axis is axis.axes.xaxis else LONGEST_ROW_NAME) for _, label in shown]
    axis.set_ticks([place for place, _ in shown], texts)
    if axis is axis.axes.xaxis and max(map(len, texts)) * len(texts) > room:
        for label in axis.get_ticklabels():
            label.set(rotation=35, horizontalalignment="right", rotation_mode="anchor")


def ink_on(color: Any) -> str:
    """The colour of text on this one."""
    return "white" if np.dot(to_rgb(color), (0.3, 0.6, 0.1)) < 0.5 else "black"


def color_range(numbers: np.ndarray) -> Normalize:
    """From the least to the largest, unless they differ only by rounding, of which colours would make much."""
    low = np.nanmin(numbers)
    high = np.nanmax(numbers)
    margin = (0.1 * abs(high) or 1.0) if high - low <= curves.DEPTH * max(abs(low), abs(high)) else 0.0
    return Normalize(low - margin, high + margin)


def paint(axes: Axes, cells: np.ndarray, norm: Normalize, origin: str = "lower") -> AxesImage:
    """A heat map of [row, column], grey where a cell is NaN."""
    image = axes.imshow(cells, norm=norm, aspect="auto", interpolation="none", origin=origin)  # type: ignore[arg-type]
    axes.set_facecolor(figures.EMPTY)
    axes.grid(False)
    axes.spines[:].set_visible(False)
    return image


def write_in_cell(axes: Axes, image: AxesImage, row: int, column: int, words: str) -> None:
    """Small print on a heat map."""
    number = np.ma.asarray(image.get_array()).filled(np.nan)[row, column]
    ink = ink_on(image.cmap(image.norm(number)) if np.isfinite(number) else figures.EMPTY)
    axes.text(column, row, words, color=ink, size=6, ha="center", va="center", in_layout=False)


def heat_map(axes: Axes, grid: Arrangement, states: Sequence[str], numbers: np.ndarray, norm: Normalize) -> AxesImage:
    """`numbers` [state] in their grid. The states apart from it have a cell each to its right."""
    across, up = grid.sides
    width, height = across.places.max() + 1, up.places.max() + 1
    step = math.ceil(width / 10)
    cells = np.full((height, width + 2 * step * len(grid.apart)), np.nan)
    cells[up.places, across.places] = numbers[grid.regular]
    for index, state in enumerate(grid.apart):
        left = width + step * (2 * index + 1)
        cells[: math.ceil(height / 10), left : left + step] = numbers[state]
        name = literal(states[state], LONGEST_NAME)
        axes.text(left + (step - 1) / 2, math.ceil(height / 10) - 0.5, f" {name}", size=7, rotation=90, ha="center")
    image = paint(axes, cells, norm)
    if max(cells.shape) <= _MOST_WRITTEN:
        for (row, column), number in np.ndenumerate(cells):
            if np.isfinite(number):
                written = f"{number:.2f}" if abs(norm.vmax or 0) <= 1 and norm.vmin == 0 else f"{number:.3g}"
                write_in_cell(axes, image, row, column, written)
    set_ticks(axes.xaxis, across.ticks, 6)
    set_ticks(axes.yaxis, up.ticks, 8)
    axes.set(xlabel=literal(across.name), ylabel=literal(up.name))
    return image


def add_colorbar(axes: Axes, image: AxesImage, extend: str = "neither") -> Axis:
    """A thin scale beside a heat map, and its axis."""
    bar = axes.figure.colorbar(image, ax=axes, extend=extend, aspect=25, pad=0.03)
    bar.outline.set_visible(False)
    return bar.ax.yaxis


def line_places(axes: Axes, line: Arrangement, states: Sequence[str]) -> np.ndarray:
    """Label the horizontal axis, and give each state's place on it, [state]. Those apart come after the others."""
    (side,) = line.sides
    low = side.places.min()
    high = side.places.max()
    places = np.empty(len(states))
    places[line.regular] = side.places
    places[line.apart] = high + (high - low) / 5 * np.arange(1, len(line.apart) + 1)
    locator = MaxNLocator(7, integer=bool((side.places % 1 == 0).all()), steps=[1, 2, 5, 10])
    axes.xaxis.set_major_locator(locator)
    if len(line.apart):
        ticks = {tick: f"{tick:g}" for tick in locator.tick_values(low, high) if low <= tick <= high}
        ticks |= {float(places[state]): states[state] for state in line.apart}
        set_ticks(axes.xaxis, ticks, len(ticks))
    axes.set_xlabel(literal(side.name))
    return places


def lines(axes: Axes, line: Arrangement, states: Sequence[str], series: Sequence[tuple[str, np.ndarray]]) -> None:
    """Named numbers, each [state], against the states' own numbers."""
    places = line_places(axes, line, states)
    order = line.regular[np.argsort(places[line.regular])]
    for index, (name, numbers) in enumerate(series):
        style = figures.line_style(index, markevery=math.ceil(len(order) / _MOST_MARKED))
        if len(order) > _MOST_JOINED:
            style = figures.line_style(index, linestyle="none", markersize=1.5, markeredgewidth=0, rasterized=True)
        axes.plot(places[order], numbers[order], label=name, **style)
        if len(line.apart):
            axes.plot(places[line.apart], numbers[line.apart], **figures.line_style(index, linestyle="none"))


def list_height(states: int, bars: int = 1) -> float:
    """The inches of a panel with a row of so many bars for each state."""
    return 0.8 + max(0.3 * min(states, 4), 0.14 * states, 0.1 * bars * states)


def list_states(axes: Axes, states: Sequence[str]) -> None:
    """A row for each state, from the top down."""
    set_ticks(axes.yaxis, dict(enumerate(states)), len(states))
    axes.set(ylim=(len(states) - 0.5, -0.5), ylabel="state")
    axes.yaxis.grid(False)


def bars(axes: Axes, states: Sequence[str], series: Sequence[tuple[str, np.ndarray]]) -> None:
    """Named numbers, each [state], as a bundle of bars for each state."""
    thickness = 0.8 / len(series)
    for index, (name, numbers) in enumerate(series):
        rows = np.arange(len(states)) - 0.4 + thickness * (index + 0.5)
        drawn = axes.barh(rows, numbers, thickness, label=name, color=COLORS[index], edgecolor="white", linewidth=0.5)
        if len(states) * len(series) <= _MOST_MARKED:
            axes.bar_label(drawn, fmt="%.3g", fontsize=6, padding=2)
    axes.margins(x=0.18)
    list_states(axes, states)


def add_legend(axes: Axes) -> None:
    """The key of the panel's lines or bars, to its right."""
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), borderaxespad=0.2, handlelength=1.8)
