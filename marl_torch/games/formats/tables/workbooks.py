"""The cells of an `.xlsx` file. Time and memory follow the cells that are stored, whatever ranges the file names."""

import io
import re
import warnings
import zipfile
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from marl_torch._memory import require_memory
from marl_torch.errors import InputError
from marl_torch.games.formats.tables.cells import Cell, tidy
from marl_torch.games.formats.tables.sheets import NO_GAME, Sheet, first_grid_row, header_row

_BYTES_AN_XML_CHARACTER = 30


@dataclass(frozen=True)
class _Worksheet:
    """A sheet as it is stored.

    Attributes:
        rows: The rows that are not blank, by their numbers.
        merged: openpyxl's ranges of merged cells.
        faults: What is wrong with a row's cells, which matters only if the row is part of the game.
    """

    rows: dict[int, list[Cell]]
    merged: list[Any]
    faults: dict[int, str]


def read_workbook(path: Path, name: str | None) -> Sheet:
    """The sheet of this name, or else the only one with a table, or else the only one with a grid."""
    with _reporting_damage():
        book = _open(path)
        titles = [sheet.title for sheet in book.worksheets]
        if name is not None and str(name) not in titles:
            raise InputError(f'It has no sheet "{name}". Give game.sheet one of: {", ".join(titles)}.')
        sheets = {title: _worksheet(book[title]) for title in (titles if name is None else [str(name)])}
    headers = {title: row for title, sheet in sheets.items() if (row := header_row(sheet.rows))}
    # A grid's column names stand in the row above its first payoffs.
    tops = headers or {title: row - 1 for title, sheet in sheets.items() if (row := first_grid_row(sheet.rows))}
    if not tops:
        raise InputError(NO_GAME)
    if len(tops) > 1:
        raise InputError(f"Several sheets hold a game: {', '.join(tops)}. Choose one with game.sheet.")
    ((title, top),) = tops.items()
    sheet = sheets[title]
    for number in sorted(number for number in sheet.faults if number >= top):
        raise InputError(f"row {number}: {sheet.faults[number]}")
    _unmerge(sheet, top)
    return Sheet.of(sheet.rows, None)


@contextmanager
def _reporting_damage() -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (InputError, PermissionError, MemoryError):
        raise
    except Exception as error:  # Damage surfaces as almost any exception of the zip, XML and workbook layers.
        raise InputError(
            f"It is damaged, locked by a password or not an .xlsx workbook ({error!s:.200}). Save it again as .xlsx."
        ) from None


def _open(path: Path) -> Any:
    import openpyxl  # Slow to import, and most runs never need it.

    with zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
    require_memory(_BYTES_AN_XML_CHARACTER * size, "Reading it", "Save the game as .csv or .npz.")
    return openpyxl.load_workbook(io.BytesIO(path.read_bytes()), read_only=True, keep_links=False)


def _stored(sheet: Any, results: bool) -> tuple[list[Any], list[Any]]:
    """The stored cells, with formulas or their results, and the merged ranges.

    openpyxl's public readers either create every cell of a merged range, or do not tell of the ranges.
    """
    from openpyxl.cell.read_only import ReadOnlyCell
    from openpyxl.worksheet._reader import WorkSheetParser

    with sheet._get_source() as source:
        parser = WorkSheetParser(source, sheet._shared_strings, results, sheet.parent.epoch, sheet.parent._date_formats)
        cells = [ReadOnlyCell(sheet, **cell) for _, row in parser.parse() for cell in row]
    return cells, list(parser.merged_cells.mergeCell) if parser.merged_cells else []


def _worksheet(sheet: Any) -> _Worksheet:
    cells, merged = _stored(sheet, results=False)
    formulas = {cell.coordinate for cell in cells if cell.data_type == "f"}
    if formulas:
        cells, _ = _stored(sheet, results=True)
    rows: dict[int, list[Cell]] = {}
    faults: dict[int, str] = {}
    for cell in cells:
        if cell.data_type == "d" and cell.value is not None:
            faults[cell.row] = (
                f"{cell.coordinate} holds a date or a time, {cell.value}. Spreadsheets turn 1/3 into one: "
                "type =1/3 for a number, or format the cell as text before typing a name."
            )
        # Read as empty, such a cell could pass for an end or a chance of 0.
        if cell.value is None and cell.data_type == "n" and cell.coordinate in formulas:
            faults[cell.row] = (
                f"The formula in {cell.coordinate} has no saved result. "
                "Open the workbook in a spreadsheet program, and save it again."
            )
        if cell.value is not None and (content := _content(cell)) != "":
            _put(rows.setdefault(cell.row, []), cell.column, content)
    return _Worksheet(dict(sorted(rows.items())), merged, faults)


def _content(cell: Any) -> Cell:
    if isinstance(cell.value, bool):
        return str(cell.value).upper()
    if isinstance(cell.value, int) and (re.fullmatch("00+", cell.number_format) or abs(cell.value) > 2**53):
        return str(cell.value).zfill(cell.number_format.count("0"))
    return float(cell.value) if isinstance(cell.value, int | float) else tidy(str(cell.value))


def _put(row: list[Cell], column: int, content: Cell) -> None:
    row += [""] * (column - len(row))
    row[column - 1] = content


def _unmerge(sheet: _Worksheet, top: int) -> None:
    """Blank the cells that a range hides. Below row `top`, a cell that is merged downwards counts in each row."""
    numbers = list(sheet.rows)
    for span in sheet.merged:
        first = span.min_row or 1
        last = span.max_row or numbers[-1]
        left = span.min_col or 1
        right = span.max_col
        shown = sheet.rows.get(first, [])[left - 1 : left]
        for number in numbers[bisect_left(numbers, first) : bisect_right(numbers, last)]:
            row = sheet.rows[number]
            row[left - 1 : right] = [""] * len(row[left - 1 : right])
            if shown and (number == first or first > top):
                _put(row, left, shown[0])
