"""The look of every figure: sized for a paper's column or page, and legible in grey and to the colour-blind."""

import io
import logging
import math
import re
import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.rcsetup import cycler
from matplotlib.text import Text
from matplotlib.ticker import LogLocator, NullLocator

from marl_torch.runs import text
from marl_torch.runs.plots import fonts

# The widths of a column and of a page in a paper of two columns, in inches.
COLUMN, PAGE = 3.4, 7.0
# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
MUTED, EMPTY = "#58616B", "#E4E7EB"
_DASHES = ("-", "--", "-.", ":")
_MARKERS = "os^Dv<>P"
MOST_STYLES = 2 * len(COLORS)
# A panel's usual height in inches, by how many stand side by side.
_HEIGHTS = (2.4, 2.4, 2.0, 1.7)
_STYLE: Any = {
    "axes.prop_cycle": cycler(color=COLORS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": 8,
    "figure.constrained_layout.wspace": 0.05,
    "figure.dpi": 130,
    "grid.alpha": 0.25,
    "grid.linewidth": 0.6,
    "image.cmap": "viridis",  # Its lightness only rises, so it reads the same in grey.
    "legend.frameon": False,
    "legend.fontsize": 7,
    "legend.title_fontsize": 6.5,
    "legend.handlelength": 2.6,
    "lines.linewidth": 1.2,
    "lines.markersize": 3,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "font.family": fonts.FAMILY,
    "font.size": 8,
    "text.usetex": False,
    "text.parse_math": True,
    "savefig.dpi": 200,
}


class StyledFigure(Figure):
    """A figure that keeps its look whenever it is drawn or saved, and that a notebook shows without pyplot."""

    font_type = 42

    def draw(self, renderer: Any) -> None:
        with matplotlib.rc_context(_STYLE):
            super().draw(renderer)

    def savefig(self, *arguments: Any, **options: Any) -> None:
        # Under Hydra's logging, writing a PDF would print every glyph that it embeds.
        logger = logging.getLogger("fontTools")
        level = logger.level
        logger.setLevel(logging.ERROR)
        try:
            with matplotlib.rc_context(_STYLE | {"pdf.fonttype": self.font_type, "ps.fonttype": self.font_type}):
                super().savefig(*arguments, **options)
        finally:
            logger.setLevel(level)

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue(), {"width": round(self.bbox.width)}


def line_style(index: int, **changes: Any) -> dict[str, Any]:
    """The colour, dashes and marker of a line, with any changes. The first `MOST_STYLES` differ in grey too."""
    turn, place = divmod(index, len(COLORS))
    dashes = _DASHES[(place + turn) % len(_DASHES)]
    return {"color": COLORS[place], "linestyle": dashes, "marker": _MARKERS[place], **changes}


def key_entry(label: str, **style: Any) -> Line2D:
    """A line for a legend alone, grey unless it has a colour."""
    return Line2D([], [], label=label, **{"color": MUTED, **style})


def literal(name: object, most: int | None = None) -> str:
    """A user's text for a label of the figure that is being drawn, cut in the middle to `most` letters."""
    shown = fonts.drawable(text.printable(re.sub(r"\s", " ", str(name))))
    if most and len(shown) > most:
        shown = f"{shown[: most // 2]}…{shown[-((most - 1) // 2) :]}"
    # A legend drops a label that begins with an underscore, and two dollar signs would start a formula.
    return "\N{ZERO WIDTH SPACE}" * shown.startswith("_") + shown.replace("$", r"\$")


def _wrapped(label: str, inches: float, size: float = 8) -> str:
    """A label in lines that are about so wide in a font of this size."""
    return textwrap.fill(label, max(8, int(135 * inches / size)), break_on_hyphens=False)


def add_panels(
    figure: Figure, count: int, abreast: int | None = None, heights: Sequence[float | None] = (None,)
) -> list[Axes]:
    """Size a figure for so many panels, and add them. One gets a column's width, and more get a page's.

    Args:
        figure: An empty one.
        count: How many panels.
        abreast: How many stand side by side; by default up to three.
        heights: What some panels need, in inches, with None for the usual. All get the largest.
    """
    abreast = abreast or (2 if count == 4 else min(count, 3))
    rows = math.ceil(count / abreast)
    height = max(own or _HEIGHTS[min(abreast, len(_HEIGHTS)) - 1] for own in heights)
    figure.set_size_inches(COLUMN if abreast == 1 else PAGE, rows * height)
    return [figure.add_subplot(rows, abreast, place + 1) for place in range(count)]


def add_key(figure: Figure, entries: Sequence[Artist], caption: str = "") -> None:
    """A legend of labelled lines below the panels, for which the figure grows. It has the caption for its title."""
    if not entries:
        add_caption(figure, caption)
        return
    labels = [_wrapped(str(entry.get_label()), figure.get_figwidth() - 0.6, 7) for entry in entries]
    longest = max(len(line) for label in labels for line in label.split("\n"))
    abreast = max(1, min(len(labels), int(figure.get_figwidth() / (0.55 + 0.054 * longest))))
    lines = math.ceil(sum(label.count("\n") + 1 for label in labels) / abreast)
    figure.set_figheight(figure.get_figheight() + 0.05 + 0.15 * (lines + bool(caption)))
    legend = figure.legend(entries, labels, loc="outside lower center", ncols=abreast, title=caption)
    legend.get_title().set_color(MUTED)


def add_caption(figure: Figure, caption: str) -> None:
    """Small print below the panels, for which the figure grows. `figure.supxlabel("")` removes it."""
    if caption:
        lines = _wrapped(caption, figure.get_figwidth() - 0.1, 6.5)
        figure.set_figheight(figure.get_figheight() + 0.05 + 0.11 * (lines.count("\n") + 1))
        figure.supxlabel(lines, fontsize=6.5, color=MUTED)


def file_name(name: str) -> str:
    """A tag or a label, with nothing that a path or a suffix could be taken for."""
    return re.sub(r"[^\w-]+", "-", name)


@contextmanager
def new_figure(width: float = COLUMN, height: float = _HEIGHTS[0]) -> Iterator[StyledFigure]:
    """A figure, in inches, to be filled inside the block. Users' text must pass through `literal` there."""
    with matplotlib.rc_context(_STYLE), fonts.lettering() as lettering:
        figure = StyledFigure(figsize=(width, height), layout="constrained")
        yield figure
        for axes in figure.axes:
            if place := axes.get_subplotspec():
                rows, columns, *_ = place.get_geometry()
                _finish(axes, figure.get_figwidth() / columns, min(figure.get_figheight() / rows, _HEIGHTS[0]))
        if lettering.fonts:
            _set_fonts(figure, lettering.fonts)


def _finish(axes: Axes, width: float, height: float) -> None:
    """Fit a panel's words to its size in inches, and thin out the ticks of its log scales."""
    for label, room in ((axes.title, 0.82 * width), (axes.xaxis.label, 0.82 * width), (axes.yaxis.label, height - 0.6)):
        label.set_text(_wrapped(label.get_text(), room))
    for axis, (low, high) in ((axes.xaxis, axes.get_xlim()), (axes.yaxis, axes.get_ylim())):
        if isinstance(axis.get_major_locator(), LogLocator):
            axis.set_minor_locator(NullLocator())  # They would be most of the time that a figure takes to draw.
            if high < (100 if axis is axes.yaxis else 10) * low:
                axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
                axis.set_major_formatter("{x:g}")


def _set_fonts(figure: StyledFigure, found: Sequence[fonts.Font]) -> None:
    """Let the figure's text fall back on those of these fonts that it needs."""
    labels = figure.findobj(Text)
    letters = {ord(letter) for label in labels for letter in label.get_text() if not letter.isascii()}
    needed = [font for font in found if any(letter in font.codes for letter in letters)]
    for label in labels:
        label.set_fontfamily([fonts.FAMILY, *(font.family for font in needed)])
    if not all(font.is_truetype for font in needed):
        figure.font_type = 3


@contextmanager
def drawing(path: Path, width: float = COLUMN, height: float = _HEIGHTS[0]) -> Iterator[Figure]:
    """A `new_figure` that is saved on leaving, as `path` plus .png and plus .pdf."""
    with new_figure(width, height) as figure:
        yield figure
    figure.savefig(path.with_name(f"{path.name}.png"))
    figure.set_layout_engine(None)  # The layout is found once; it costs more than the drawing.
    figure.savefig(path.with_name(f"{path.name}.pdf"))
