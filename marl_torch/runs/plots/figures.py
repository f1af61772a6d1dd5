"""The look of every figure: sized for a paper's column or page, and legible in grey and to the colour-blind."""

import io
import logging
import re
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.text import Text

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
_DOTS_AN_INCH = 200
_STYLE: Any = {
    "axes.prop_cycle": cycler(color=COLORS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": 8,
    "figure.dpi": 130,
    "grid.alpha": 0.25,
    "grid.linewidth": 0.6,
    "image.cmap": "viridis",  # Its lightness only rises, so it reads the same in grey.
    "legend.frameon": False,
    "legend.fontsize": 7,
    "legend.title_fontsize": 7,
    "legend.handlelength": 2.6,
    "lines.linewidth": 1.2,
    "lines.markersize": 3,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "font.family": fonts.FAMILY,
    "font.size": 8,
    "text.usetex": False,
    "text.parse_math": True,
    "savefig.dpi": _DOTS_AN_INCH,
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


def line_style(index: int) -> dict[str, Any]:
    """The colour, dashes and marker of a line. Any two of the first `MOST_STYLES` differ in grey too."""
    turn, place = divmod(index, len(COLORS))
    return {"color": COLORS[place], "linestyle": _DASHES[(place + turn) % len(_DASHES)], "marker": _MARKERS[place]}


def literal(name: object, most: int | None = None) -> str:
    """A user's text for a label of the figure that is being drawn, cut in the middle to `most` letters."""
    shown = fonts.drawable(text.printable(re.sub(r"\s", " ", str(name))))
    if most and len(shown) > most:
        shown = f"{shown[: most // 2]}…{shown[-((most - 1) // 2) :]}"
    # A legend drops a label that begins with an underscore, and two dollar signs would start a formula.
    return "\N{ZERO WIDTH SPACE}" * shown.startswith("_") + shown.replace("$", r"\$")


def wrapped(label: str, inches: float, size: float = 8) -> str:
    """A label in lines that are about so wide in a font of this size."""
    return textwrap.fill(label, max(8, int(135 * inches / size)), break_on_hyphens=False)


def add_caption(figure: Figure, caption: str) -> None:
    """Small print below the panels, for which the figure grows. `figure.supxlabel("")` removes it."""
    if caption:
        lines = wrapped(caption, figure.get_figwidth() - 0.1, 6.5)
        figure.set_figheight(figure.get_figheight() + 0.05 + 0.11 * (lines.count("\n") + 1))
        figure.supxlabel(lines, fontsize=6.5, color=MUTED)


def file_name(name: str) -> str:
    """A tag or a label, with nothing that a path or a suffix could be taken for."""
    return re.sub(r"[^\w-]+", "-", name)


@contextmanager
def new_figure(width: float = COLUMN, height: float = 2.5) -> Iterator[StyledFigure]:
    """A figure, in inches, to be filled inside the block. Users' text must pass through `literal` there."""
    with matplotlib.rc_context(_STYLE), fonts.lettering() as lettering:
        figure = StyledFigure(figsize=(width, height), layout="constrained")
        yield figure
        if lettering.fonts:
            labels = figure.findobj(Text)
            letters = {ord(letter) for label in labels for letter in label.get_text() if not letter.isascii()}
            needed = [font for font in lettering.fonts if any(letter in font.codes for letter in letters)]
            for label in labels:
                label.set_fontfamily([fonts.FAMILY, *(font.family for font in needed)])
            if not all(font.is_truetype for font in needed):
                figure.font_type = 3


@contextmanager
def drawing(path: Path, width: float = COLUMN, height: float = 2.5) -> Iterator[Figure]:
    """A `new_figure` that is saved on leaving."""
    with new_figure(width, height) as figure:
        yield figure
    save(figure, path)


def save(figure: Figure, path: Path) -> None:
    """Write `path` plus .png and plus .pdf."""
    figure.savefig(path.with_name(f"{path.name}.png"))
    figure.set_layout_engine("none")  # The layout is found once; it costs more than the drawing.
    figure.savefig(path.with_name(f"{path.name}.pdf"))
