"""The cells of a `.csv` or `.tsv` file."""

import csv
import io
import re
from collections.abc import Iterator
from pathlib import Path

from marl_torch.errors import InputError
from marl_torch.games.formats.tables.cells import Cell, split_pair, tidy, unguard
from marl_torch.games.formats.tables.columns import is_header
from marl_torch.games.formats.tables.sheets import NO_GAME, Sheet, first_grid_row
from marl_torch.games.formats.text import read_text

_DELIMITERS = ",;\t|"
_SAMPLED_LINES = 200


def read_delimited(path: Path, encoding: str | None) -> Sheet:
    """The delimiter is the one that splits some line into a header, or else leaves the most pairs of payoffs."""
    text = read_text(path, encoding)
    # The default refuses a to_state cell with a few thousand states.
    csv.field_size_limit(max(csv.field_size_limit(), min(len(text), 2**31 - 1)))
    lines = list(io.StringIO(text))
    for number, line in enumerate(lines, 1):
        for delimiter in _DELIMITERS if "state" in line.lower() else "":
            if is_header(_cells(line, delimiter)):
                rows = dict(_records(lines[number - 1 :], delimiter, number))
                return Sheet(rows, None if delimiter == ";" else ".", delimiter)
    return _grid(lines)


def _grid(lines: list[str]) -> Sheet:
    def pairs(line: str, delimiter: str) -> int:
        return sum(split_pair(cell) is not None for cell in _cells(_quote_brackets(line, delimiter), delimiter))

    counts = {delimiter: sum(pairs(line, delimiter) for line in lines[:_SAMPLED_LINES]) for delimiter in _DELIMITERS}
    delimiter = max(counts, key=counts.__getitem__)
    if counts[delimiter]:
        rows = dict(_records([_quote_brackets(line, delimiter) for line in lines], delimiter, 1))
        if first_grid_row(rows) is not None:
            return Sheet(rows, None, delimiter)
    raise InputError(NO_GAME)


def _quote_brackets(line: str, delimiter: str) -> str:
    """Keep (3,0) in one cell, as whoever types it without quotes expects."""
    return line if '"' in line else re.sub(rf"(^|[{delimiter}]) *(\([^()]*+\)|\[[^\[\]]*+\])", r'\1"\2"', line)


def _cells(line: str, delimiter: str) -> list[str]:
    return [tidy(cell) for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]


def _records(lines: list[str], delimiter: str, first: int) -> Iterator[tuple[int, list[Cell]]]:
    # An unclosed quote swallows the rest of the file, and with it this last, blank line.
    reader = csv.reader([*lines, "\n"], delimiter=delimiter, skipinitialspace=True)
    number = first
    for record in reader:
        if record and reader.line_num > len(lines):
            raise InputError(f"row {number}: A double quote is opened and never closed. Close or remove it.")
        cells: list[Cell] = [unguard(tidy(cell)) for cell in record]
        if any(cells):
            yield number, cells
        number = first + reader.line_num
