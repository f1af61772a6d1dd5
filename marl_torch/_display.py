"""How objects show themselves: a heading and the start of a table, as text and in a notebook."""

import html
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

MOST_ROWS = 16
_MOST_COLUMNS = 12
_LONGEST_CELL = 60


@dataclass(frozen=True)
class Overview:
    """What is shown of an object.

    Attributes:
        heading: One line.
        table: A few rows.
        rows: How many there are in all, if those are only the first.
    """

    heading: str
    table: "pd.DataFrame"
    rows: int = 0

    def text(self) -> str:
        lines = [self.heading]
        if len(self.table):
            lines.append(self._cells().to_string(index=False, max_cols=_MOST_COLUMNS))
        return "\n".join([*lines, *self._rest()])

    def html(self) -> str:
        table = self._cells().to_html(index=False, max_cols=_MOST_COLUMNS, border=0) if len(self.table) else ""
        rest = "".join(f"<p>{line}</p>" for line in self._rest())
        # The classes keep a notebook from reading two dollar signs as a formula.
        return f'<div class="tex2jax_ignore mathjax_ignore"><p>{html.escape(self.heading)}</p>{table}{rest}</div>'

    def _cells(self) -> "pd.DataFrame":
        return self.table.astype(object).map(_cell).rename(columns=_cell)

    def _rest(self) -> list[str]:
        more = self.rows - len(self.table)
        return [f"... and {more:,} more row{'s' * (more > 1)} in to_frame()"] if more > 0 else []


class Shown:
    """Prints its overview, and shows it in Jupyter."""

    def _overview(self) -> Overview:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._overview().text()

    def _repr_html_(self) -> str:
        return self._overview().html()


def frame(columns: Any) -> "pd.DataFrame":
    """A DataFrame. pandas is slow to import, and most runs never need it."""
    import pandas as pd

    return pd.DataFrame(columns)


def count(number: int, noun: str) -> str:
    """Such as "1 state" and "1,000 states"."""
    return f"{number:,} {noun}{'s' * (number != 1)}"


def printable(text: object) -> str:
    """Text with its control characters spelled out, so that a name from a file cannot steer the terminal."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in str(text))


def _cell(content: object) -> str:
    if isinstance(content, float):
        return f"{content + 0.0:.4g}"
    text = printable(content)
    return text if len(text) <= _LONGEST_CELL else f"{text[: _LONGEST_CELL - 3]}..."
