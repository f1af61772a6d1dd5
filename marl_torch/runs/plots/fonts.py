"""Letters that the figures' font lacks, such as Chinese ones: another font draws them, or a number stands in."""

import itertools
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import numpy as np
from matplotlib import font_manager
from matplotlib.ft2font import FT2Font

FAMILY = "DejaVu Sans"  # It comes with Matplotlib, so a figure looks the same everywhere.
ADVICE = (
    "No installed font can draw some names, so numbers such as [1] stand for them in the figures. "
    "For Chinese or Japanese, install WenQuanYi Micro Hei (the package fonts-wqy-microhei, or its file in ~/.fonts)."
)
_MOST_LISTED = 12
# Parts of the names of the files to try first: the plain CJK fonts of Linux, Windows and macOS, TrueType ones first.
_PREFERRED = ("wqy", "msyh", "yugoth", "arial unicode", "notosanscjk", "sourcehansans", "pingfang", "hiragino")


@dataclass(frozen=True)
class Font:
    """An installed font, and the code points that it draws."""

    path: str
    family: str
    codes: np.ndarray = field(compare=False)

    @property
    def is_truetype(self) -> bool:
        """Whether its outlines are TrueType's, which are the only ones that Matplotlib embeds whole in a PDF."""
        from fontTools.ttLib import TTFont

        with TTFont(self.path, fontNumber=0, lazy=True) as tables:
            return "glyf" in tables


@dataclass
class Lettering:
    """What the names in some figures have needed.

    Attributes:
        fonts: The fonts besides `FAMILY`.
        stand_ins: For each piece of text that no font draws, the label that took its place.
    """

    fonts: list[Font] = field(default_factory=list)
    stand_ins: dict[str, str] = field(default_factory=dict)

    def drawable(self, text: str) -> str:
        """The text, with a stand-in for each stretch of letters that no font has."""
        if text.isascii():
            return text
        pieces = []
        for is_drawn, letters in itertools.groupby(text, self._find):
            piece = "".join(letters)
            pieces.append(piece if is_drawn else self.stand_ins.setdefault(piece, f"[{len(self.stand_ins) + 1}]"))
        return "".join(pieces)

    def _find(self, letter: str) -> bool:
        if letter.isascii() or _draws(font_manager.findfont(FAMILY), letter):
            return True
        paths = (*(font.path for font in self.fonts), *_installed())
        font = next((_opened(path) for path in paths if _draws(path, letter)), None)
        if font and font not in self.fonts:
            # Matplotlib lists the fonts once, and misses those that were installed since.
            if all(known.fname != font.path for known in font_manager.fontManager.ttflist):
                font_manager.fontManager.addfont(font.path)
            self.fonts.append(font)
        return font is not None


_CURRENT: ContextVar[Lettering] = ContextVar("lettering")


def drawable(text: str) -> str:
    """`Lettering.drawable`, for the figure that is being drawn."""
    return _CURRENT.get().drawable(text)


@contextmanager
def lettering(warn: bool = True) -> Iterator[Lettering]:
    """The figures drawn inside share their stand-ins. The outermost block warns with their key, if asked to."""
    found = _CURRENT.get(None) or Lettering()
    token = _CURRENT.set(found)
    try:
        yield found
    finally:
        _CURRENT.reset(token)
    if warn and found.stand_ins and _CURRENT.get(None) is None:
        key = [f"{label} is {name}" for name, label in found.stand_ins.items()]
        warnings.warn(f"{ADVICE} {', '.join(key[:_MOST_LISTED])}{', ...' * (len(key) > _MOST_LISTED)}", stacklevel=2)


@cache
def _installed() -> list[str]:
    """The system's fonts and those that a user gave to Matplotlib, the likeliest first."""

    def rank(path: str) -> tuple[bool, list[bool], str]:
        name = Path(path).name.lower()
        is_styled = any(style in name for style in ("bold", "black", "light", "thin", "medium", "italic", "mono"))
        return is_styled, [part not in name for part in _PREFERRED], name

    paths = {*font_manager.findSystemFonts(), *(known.fname for known in font_manager.fontManager.ttflist)}
    return sorted((path for path in paths if "lastresort" not in Path(path).name.lower()), key=rank)  # It is all boxes.


def _draws(path: str, letter: str) -> bool:
    font = _opened(path)
    return font is not None and ord(letter) in font.codes


@cache
def _opened(path: str) -> Font | None:
    """None for a file that is damaged, or holds only bitmaps, as those of coloured emoji do."""
    try:
        face = FT2Font(path)
        family = font_manager.ttfFontProperty(face).name
        return Font(str(path), family, np.fromiter(face.get_charmap(), np.int32))
    except (OSError, RuntimeError, ValueError):
        return None
