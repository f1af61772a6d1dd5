"""Numbers, names and tables for the terminal."""

import math
from collections.abc import Iterable, Sequence
from unicodedata import combining, east_asian_width

from marl_torch._display import count as count
from marl_torch._display import printable as printable

_LONGEST_NAME = 48


def figure(number: float | None) -> str:
    """A number to four significant digits."""
    return "undefined" if number is None or math.isnan(number) else f"{number + 0.0:.4g}"


def estimate(mean: float, error: float) -> tuple[str, str]:
    """A mean to three digits, or up to five if its standard error is that small, and the error; "" if it is NaN."""
    if not mean or not error > 0:
        return figure(mean), "" if math.isnan(error) else f"{error:.2g}"
    size, uncertain = (math.floor(math.log10(abs(number))) for number in (mean, error))
    digits = min(max(3, size - uncertain + 1), 5 if size >= 0 else 4)
    last = size - digits + 1
    if last >= -5 and size < 6 and uncertain >= last:
        return f"{mean:.{max(0, -last)}f}", f"{error:.{max(0, -last)}f}"
    return f"{mean:.{digits}g}", f"{error:.1g}"


def span(least: float, most: float) -> str:
    """Such as "0.2 to 0.5", or one number if both print alike."""
    return " to ".join(dict.fromkeys([figure(float(least)), figure(float(most))]))


def percent(share: float) -> str:
    """A share to two significant digits, or to the whole percent."""
    if share < 1e-5:
        return "0%" if share < 1e-12 else "under 0.001%"
    return f"{100 * share:,.0f}%" if share >= 0.0995 else f"{100 * share:.2g}%"


def name(label: str) -> str:
    """A name from a game as it can stand in a line: printable, and cut short if it is long."""
    whole = printable(label)
    return whole if len(whole) <= _LONGEST_NAME else f"{whole[: _LONGEST_NAME - 13]}...{whole[-10:]}"


def quoted(label: str) -> str:
    """A name as it can stand in a sentence."""
    return f'"{name(label)}"'


def paragraph(sentences: Iterable[str]) -> str:
    """A headline, with each further sentence indented on a line of its own."""
    return "\n".join(sentences).replace("\n", "\n  ")


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Aligned columns under a header. Floats get four significant digits."""
    lines = [[figure(cell) if isinstance(cell, float) else printable(cell) for cell in row] for row in [header, *rows]]
    widths = [max(map(_width, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    return "\n".join("  ".join(map(_padded, line, widths)).rstrip() for line in lines)


def _padded(cell: str, width: int) -> str:
    return cell + " " * (width - _width(cell))


def _width(cell: str) -> int:
    """The columns that a terminal gives it: two for a Chinese letter, and none for an accent."""
    return sum(1 + (east_asian_width(letter) in "WF") for letter in cell if not combining(letter))
