"""The cells of a game, whatever kind of file they came from."""

from dataclasses import dataclass

from marl_torch.errors import InputError
from marl_torch.games.formats.tables.cells import Cell, split_pair
from marl_torch.games.formats.tables.columns import HEADER_HELP, is_header, is_prefixed

NO_GAME = (
    f"It has no header. One row must name the columns: {HEADER_HELP}.\n"
    'Or write a two-player game as a grid with both payoffs in each cell, such as "3, 0". In a text file, put the '
    "double quotes around each cell."
)


@dataclass(frozen=True)
class Sheet:
    """A table from its header down, or all of a sheet that holds a grid of payoffs.

    Attributes:
        rows: The rows that are not blank, by the number that an editor shows. Row 0 holds a data frame's column names.
        decimal_mark: The mark to assume if no number shows it, or None if this kind of file comes with either.
        delimiter: What separates the cells, in a text file.
    """

    rows: dict[int, list[Cell]]
    decimal_mark: str | None
    delimiter: str | None = None

    @classmethod
    def of(cls, rows: dict[int, list[Cell]], decimal_mark: str | None) -> "Sheet":
        """The game among the rows of a workbook or a data frame."""
        rows = {number: cells for number, cells in rows.items() if any(cell != "" for cell in cells)}
        if (header := header_row(rows)) is not None:
            width = len(rows[header])
            rows = {at: cells + [""] * (width - len(cells)) for at, cells in rows.items() if at >= header}
        elif first_grid_row(rows) is None:
            raise InputError(NO_GAME)
        return cls(rows, decimal_mark)

    @property
    def is_table(self) -> bool:
        return is_header(next(iter(self.rows.values())))


def header_row(rows: dict[int, list[Cell]]) -> int | None:
    """The number of the row that names a table's columns."""
    return next((number for number, cells in rows.items() if is_header(cells)), None)


def first_grid_row(rows: dict[int, list[Cell]]) -> int | None:
    """The number of the first row with a pair of payoffs, unless a table's faulty header comes before it."""
    for number, cells in rows.items():
        if any(map(split_pair, cells)):
            return number
        if is_prefixed(cells, "a_") and is_prefixed(cells, "u_"):
            break
    return None
