"""The rows of a delimited text file or a workbook, from its header down."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from marl_torch._memory import require_memory
from marl_torch.errors import InputError
from marl_torch.games.formats.tables.cells import Cell, tidy, unguard
from marl_torch.games.formats.tables.columns import HEADER_HELP, is_header
from marl_torch.games.formats.text import read_text

_NO_HEADER = f"It has no header. One row must name the columns: {HEADER_HELP}."
_BYTES_AN_XML_CHARACTER = 30


@dataclass(frozen=True)
class Sheet:
    """A table's cells.

    Attributes:
        rows: The header and the rows below it that are not blank, by the number that an editor shows.
        decimal_mark: The mark to assume if no number shows it, or None if this kind of file comes with either.
    """

    rows: dict[int, list[Cell]]
    decimal_mark: str | None


def read_delimited(path: Path, encoding: str | None) -> Sheet:
    """A `.csv` or `.tsv` file. The delimiter is the one that splits some line into a header."""
    text = read_text(path, encoding)
    # The default refuses a to_state cell with a few thousand states.
    csv.field_size_limit(max(csv.field_size_limit(), min(len(text), 2**31 - 1)))
    lines = io.StringIO(text)
    for number, line in enumerate(lines, 1):
        for delimiter in ",;\t|" if "state" in line.lower() else "":
            if is_header([tidy(cell) for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]):
                return Sheet(dict(_records([line, *lines], delimiter, number)), None if delimiter == ";" else ".")
    raise InputError(_NO_HEADER)


def _records(lines: list[str], delimiter: str, first: int) -> Iterator[tuple[int, list[Cell]]]:
    # An unclosed quote swallows the rest of the file, and with it this last, blank line.
    reader, number = csv.reader([*lines, "\n"], delimiter=delimiter, skipinitialspace=True), first
    for record in reader:
        if record and reader.line_num > len(lines):
            raise InputError(f"row {number}: A double quote is opened and never closed. Close or remove it.")
        cells: list[Cell] = [unguard(tidy(cell)) for cell in record]
        if any(cells):
            yield number, cells
        number = first + reader.line_num


def read_workbook(path: Path, name: str | None) -> Sheet:
    """The sheet of this name in an `.xlsx` file, or else the only one with a header."""
    values, formulas = _open(path, values=True), _open(path, values=False)
    titles = [sheet.title for sheet in values.worksheets]
    if name is not None and str(name) not in titles:
        raise InputError(f'It has no sheet "{name}". Give game.sheet one of: {", ".join(titles)}.')
    headers = {title: _header_row(values[title]) for title in (titles if name is None else [str(name)])}
    games = [title for title, header in headers.items() if header]
    if not games:
        raise InputError(_NO_HEADER)
    if len(games) > 1:
        raise InputError(f"Several sheets hold a game: {', '.join(games)}. Choose one with game.sheet.")
    sheet, header = values[games[0]], headers[games[0]]
    for place, cell in formulas[games[0]]._cells.items():
        # Read as empty, such a cell could pass for an end or a chance of 0.
        result = sheet.cell(*place)
        if cell.data_type == "f" and place[0] >= header and result.value is None and result.data_type == "n":
            raise InputError(
                f"row {place[0]}: The formula in {cell.coordinate} has no saved result. "
                "Open the workbook in a spreadsheet program, and save it again."
            )
    return Sheet(_grid(sheet, header), None)


def _open(path: Path, values: bool) -> Any:
    import openpyxl  # Slow to import, and most runs never need it.

    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
        require_memory(_BYTES_AN_XML_CHARACTER * size, "Reading it", "Save the game as .csv or .npz.")
        with warnings.catch_warnings(action="ignore"):
            return openpyxl.load_workbook(io.BytesIO(path.read_bytes()), data_only=values, keep_links=False)
    except (InputError, PermissionError, MemoryError):
        raise
    except Exception as error:  # Damage surfaces as almost any exception of the zip, XML and workbook layers.
        raise InputError(
            f"It is damaged, locked by a password or not an .xlsx workbook ({error!s:.200}). Save it again as .xlsx."
        ) from None


def _filled(sheet: Any) -> Iterable[Any]:
    """The cells that hold something. `iter_rows` would create every cell up to the farthest formatted one."""
    return (cell for _, cell in sorted(sheet._cells.items()) if cell.value is not None)


def _header_row(sheet: Any) -> int:
    """The header's row number, or 0."""
    rows: dict[int, list[Cell]] = {}
    for cell in _filled(sheet):
        rows.setdefault(cell.row, []).append(tidy(str(cell.value)))
    return next((number for number, cells in rows.items() if is_header(cells)), 0)


def _grid(sheet: Any, header: int) -> dict[int, list[Cell]]:
    cells = {(cell.row, cell.column): _content(cell) for cell in _filled(sheet) if cell.row >= header}
    # A cell that is merged downwards shows its value in all those rows.
    for merged in sheet.merged_cells.ranges:
        if merged.min_row > header and (top := (merged.min_row, merged.min_col)) in cells:
            cells |= {(row, merged.min_col): cells[top] for row in range(merged.min_row, merged.max_row + 1)}
    width = max(column for row, column in cells if row == header)
    rows: dict[int, list[Cell]] = {}
    for (number, column), content in sorted(cells.items()):
        if content != "":
            row = rows.setdefault(number, [""] * width)
            row += [""] * (column - len(row))
            row[column - 1] = content
    return rows


def _content(cell: Any) -> Cell:
    if cell.is_date:
        raise InputError(
            f"row {cell.row}: {cell.coordinate} holds a date or a time, {cell.value}. Spreadsheets turn 1/3 into one: "
            "type =1/3 for a number, or format the cell as text before typing a name."
        )
    if isinstance(cell.value, bool):
        return str(cell.value).upper()
    if isinstance(cell.value, int) and (re.fullmatch("00+", cell.number_format) or abs(cell.value) > 2**53):
        return str(cell.value).zfill(cell.number_format.count("0"))
    return float(cell.value) if isinstance(cell.value, int | float) else tidy(str(cell.value))
