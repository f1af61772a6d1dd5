"""The look of every figure. Figures are drawn without pyplot, so they need no screen and keep no global state."""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
# The beginnings of the tags that fall by powers of ten.
FALLING = ("amcr/", "gap/", "regret/", "critic/", "bound/", "policy/movement")
# Below this share of the largest value, a gap is rounding error, and would flatten the rest of a log scale.
DEPTH = 1e-9
_STYLE: Any = {
    "axes.prop_cycle": cycler(color=COLORS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "grid.alpha": 0.25,
    "legend.frameon": False,
    "font.size": 10,
    "pdf.fonttype": 42,
    "savefig.dpi": 150,
}


def literal(text: object) -> str:
    """A user's text for a label, where two dollar signs would start a formula."""
    return str(text).replace("$", r"\$")


def file_name(text: str) -> str:
    """A tag or a label, with nothing that a path or a suffix could be taken for."""
    return re.sub(r"[^A-Za-z0-9_-]+", "-", text)


@contextmanager
def drawing(path: Path, width: float = 6.0, height: float = 4.0) -> Iterator[Figure]:
    """A figure, in inches, that is saved on leaving as `path` plus .png and plus .pdf."""
    # Under Hydra's logging, writing a PDF would print every glyph that it embeds.
    logging.getLogger("fontTools").setLevel(logging.WARNING)
    with matplotlib.rc_context(_STYLE):
        figure = Figure(figsize=(width, height), layout="constrained")
        yield figure
        for suffix in (".png", ".pdf"):
            figure.savefig(path.with_name(path.name + suffix))
            figure.set_layout_engine(None)  # The layout is found once; it costs more than the drawing.
