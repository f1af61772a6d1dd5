"""A two-player game as textbooks print it: a grid with both payoffs in each cell.

The payoffs are the smallest block that holds every pair. All of that block must be pairs, and so a slip is an error.
Whatever touches the block must fit as a name, so that a row or a column of slips is not taken for names or notes.
"""

import re
import warnings
from dataclasses import dataclass, replace

import numpy as np

from marl_torch.errors import InputError
from marl_torch.games.catalog.classics import matrix
from marl_torch.games.formats.tables.cells import Cell, Numbers, in_row, is_numeric, label, split_pair
from marl_torch.games.formats.tables.sheets import Sheet
from marl_torch.games.tabular import TabularGame, require_table_memory

_DEFAULT_DISCOUNT = 0.9
_DEFAULT_PLAYERS = ("row", "column")
_DISCOUNT = re.compile(r"(delta|discount( factor)?|gamma|δ|γ) ?[:=]?", re.IGNORECASE)
_TWO_PLAYERS = re.compile(r"([^\\/]+)[\\/]([^\\/]+)")
_RULE = re.compile(r"[-:=+]{3,}")
_ONE_NUMBER = re.compile(r"-?\d+,(\d+)")


@dataclass(frozen=True)
class _Layout:
    """Where the parts of a grid are, as row numbers and as positions in a row.

    Attributes:
        rows: Those of the payoffs.
        columns: Those of the payoffs.
        header: The row that names the column player's actions, if any.
        margin: The column that names the row player's actions, if any.
    """

    rows: list[int]
    columns: list[int]
    header: int | None
    margin: int | None


def read_grid(source: str, sheet: Sheet, discount: float | None) -> TabularGame:
    """The game in a grid, repeated for ever in one state. What may be a slip is pointed out in warnings."""
    grid = _Grid(sheet)
    payoffs = grid.payoffs()
    actions = grid.actions()
    game = matrix(payoffs, grid.discount() if discount is None else discount, grid.players(), actions)
    for notice in grid.notices():
        warnings.warn(f"{source}: {notice}", stacklevel=2)
    return game


class _Grid:
    """A sheet's cells, with the discount's rows and the notes that begin with # set apart."""

    def __init__(self, sheet: Sheet) -> None:
        self._delimiter = sheet.delimiter
        self._cells: dict[int, dict[int, Cell]] = {}
        self._discounts: dict[int, list[Cell]] = {}
        self._pairs: dict[tuple[int, int], tuple[str, str]] = {}
        for number, cells in sheet.rows.items():
            self._sort(number, {at: cell for at, cell in enumerate(cells) if cell != ""})
        if len(self._pairs) < 2:
            raise InputError('It has no header, and no grid of payoffs. Put a pair such as "3, 0" in each cell.')
        self._block = self._find_block()
        self._layout = self._with_names_like_pairs(self._block)

    def _sort(self, number: int, cells: dict[int, Cell]) -> None:
        first, *rest = cells.values()
        pairs = {(number, at): pair for at, cell in cells.items() if (pair := split_pair(cell))}
        # An action may be called delta too, but 0,9 alone beside that name is a discount.
        lone = len(rest) == 1 and re.fullmatch(r"0,\d+", label(rest[0]))
        if _DISCOUNT.fullmatch(label(first)) and rest and (lone or not pairs) and all(map(is_numeric, rest)):
            self._discounts[number] = rest
        elif pairs or not self._is_note(cells):
            self._cells[number] = cells
            self._pairs |= pairs

    def _is_note(self, cells: dict[int, Cell]) -> bool:
        """A ruled line, or a row that begins with #, unless it may be a header with actions such as #1."""
        texts = [label(cell) for cell in cells.values()]
        return all(map(_RULE.fullmatch, texts)) or (texts[0].startswith("#") and bool(self._pairs or len(texts) == 1))

    def _at(self, number: int | None, at: int | None) -> Cell:
        return "" if number is None or at is None else self._cells[number].get(at, "")

    def _above(self, number: int | None) -> int | None:
        return max((each for each in self._cells if number is not None and each < number), default=None)

    def _find_block(self) -> _Layout:
        numbers, places = zip(*self._pairs, strict=True)
        first = min(numbers)
        last = max(numbers)
        left = min(places)
        right = max(places)
        rows = [number for number in self._cells if first <= number <= last]
        used = sorted({at for number in rows for at in self._cells[number]})
        margin = max((at for at in used if at < left), default=None)
        header = self._above(first)
        columns = [at for at in used if left <= at <= right]
        named = [self._at(header, at) != "" for at in columns]
        if not (all(named) or (margin is not None and any(named))):
            header = None
        # A row or a column with no readable pair at all still belongs to the block.
        while right + 1 in used or self._at(header, right + 1) != "":
            right += 1
            columns.append(right)
        below = min((number for number in self._cells if number > last), default=None)
        if below is not None and any(is_numeric(self._at(below, at)) for at in columns):
            rows.append(below)
        return _Layout(rows, columns, header, margin)

    def _with_names_like_pairs(self, block: _Layout) -> _Layout:
        """Actions may have names such as (2, 0) or 0,5. The blank corner shows that they are names."""
        (top, *rows), (left, *columns) = block.rows, block.columns
        if block.header is None and block.margin is None and self._at(top, left) == "":
            return _Layout(rows, columns, top, left)
        if block.header is None and block.margin is not None and rows and self._at(top, block.margin) == "":
            return replace(block, rows=rows, header=top)
        header = self._above(top)
        if block.margin is None and columns and [*self._cells.get(header or 0, ())] == columns:
            return _Layout(block.rows, columns, header, left)
        return block

    def payoffs(self) -> np.ndarray:
        """[row, column, player]."""
        rows, columns = self._layout.rows, self._layout.columns
        require_table_memory(1, (len(rows), len(columns)), 1, f"A grid of {len(rows):,} by {len(columns):,} cells")
        # Where commas part the payoffs, they hardly mark decimals too.
        commas = not any(re.search("[;|]", label(self._at(*place))) for place in self._pairs)
        numbers = Numbers.of((part for pair in self._pairs.values() for part in pair), "." if commas else None)
        payoffs = np.empty((len(rows), len(columns), 2))
        for row, number in enumerate(rows):
            with in_row(number):
                for column, at in enumerate(columns):
                    what = f"payoff in column {at + 1}"
                    payoffs[row, column] = [numbers.read(part, f"A {what}") for part in self._pair(number, at)]
        return payoffs

    def _pair(self, number: int, at: int) -> tuple[str, str]:
        if (number, at) not in self._pairs:
            cell = label(self._at(number, at))
            raise InputError(
                f"Column {at + 1} is {f'{cell!r:.60}' if cell else 'empty'}, and must hold both players' payoffs, such "
                'as "3, 0". A spreadsheet may turn 3,0 into one number, so type a space after the comma.'
            )
        return self._pairs[number, at]

    def actions(self) -> list[list[str]]:
        """Each player's names for her actions, or else their numbers from 1."""
        layout = self._layout
        down = [self._at(number, layout.margin) for number in layout.rows]
        across = [self._at(layout.header, at) for at in layout.columns]
        if across[-1] == "" and (corner := self._at(layout.header, layout.margin)) != "":
            across = [corner, *across[:-1]]  # R writes no cell for the corner.
        self._check_header(across)
        self._check_margin(down)
        return [_names(down, "row", layout.margin is not None), _names(across, "column", layout.header is not None)]

    def _check_header(self, names: list[Cell]) -> None:
        """Refuse a first row of slips. It shows by numbers for names, or by a row of names above it."""
        header, margin = self._layout.header, self._layout.margin
        above = self._above(header)
        beyond = {self._at(above, at) for at in self._layout.columns}
        has_names_above = len(beyond) > 1 and "" not in beyond
        if all(map(is_numeric, names)):
            slipped = margin is None or has_names_above
        else:
            slipped = has_names_above and self._at(above, margin) == "" != self._at(header, margin)
        if header is not None and slipped:
            with in_row(header):
                self._pair(header, self._layout.columns[0])

    def _check_margin(self, names: list[Cell]) -> None:
        """Refuse a first column of slips, which shows in the same ways."""
        layout = self._layout
        outer = self._outer()
        if all(map(is_numeric, names)):
            slipped = layout.header is None or len(outer) > 1
        else:
            slipped = len(outer) > 1 and not all(map(is_numeric, outer))
        if layout.margin is not None and slipped:
            with in_row(layout.rows[0]):
                self._pair(layout.rows[0], layout.margin)

    def _outer(self) -> list[Cell]:
        """What stands to the left of the row player's actions."""
        rows = (self._cells[number] for number in self._layout.rows)
        return list(dict.fromkeys(cell for row in rows for at, cell in row.items() if at < (self._layout.margin or 0)))

    def players(self) -> tuple[str, ...]:
        r"""The names beside and above the actions, or those of a corner such as "Ann \ Bob"."""
        layout = self._layout
        above = {self._at(self._above(layout.header), at) for at in layout.columns} - {""}
        names: tuple[str, ...] = ()
        if len(outer := self._outer()) == len(above) == 1:
            names = label(*outer), label(*above)
        elif corner := _TWO_PLAYERS.fullmatch(label(self._at(layout.header, layout.margin))):
            names = tuple(name.strip() for name in corner.groups())
        return names if len(set(names)) == 2 else _DEFAULT_PLAYERS

    def discount(self) -> float:
        """The number beside the word delta or discount, or else 0.9."""
        found = set()
        for number, cells in self._discounts.items():
            with in_row(number):
                found |= {Numbers.of(cells, ".").read(cell, "The discount") for cell in cells}
        if len(found) > 1:
            raise InputError(f"It gives the discounts {sorted(found)}, but all players share one. Keep one of them.")
        return found.pop() if found else _DEFAULT_DISCOUNT

    def notices(self) -> list[str]:
        """What was read in one way, and may have been meant in another."""
        layout, notices = self._layout, []
        if layout != self._block:
            notices.append("The corner is blank, so the pairs beside or below it were read as the names of actions.")
        cells = [_ONE_NUMBER.fullmatch(label(self._at(number, at))) for number in layout.rows for at in layout.columns]
        if all(cell and (self._delimiter not in (None, ",") or len(cell[1]) == 3) for cell in cells):
            notices.append(
                f"A cell such as {self._at(layout.rows[0], layout.columns[0])} was read as two payoffs, not as one "
                "number. If that is right, a space after the commas ends this warning."
            )
        unread = [
            f'"{label(cell):.40}" in row {number}'
            for number, row in self._cells.items()
            for at, cell in row.items()
            if number > layout.rows[-1]
            or (number >= layout.rows[0] and at > layout.columns[-1])
            or (number < (layout.header or layout.rows[0]) and _DISCOUNT.match(label(cell)))
        ]
        if unread:
            more = f" and {len(unread) - 1:,} more" if unread[1:] else ""
            notices.append(f"Outside the grid, {unread[0]}{more} was left unread. A note may begin with #.")
        return notices


def _names(cells: list[Cell], player: str, named: bool) -> list[str]:
    names = [label(cell) if named else str(number) for number, cell in enumerate(cells, 1)]
    for number, name in enumerate(names, 1):
        if not name or name in names[: number - 1]:
            problem = f'repeats the name "{name}"' if name else "has no name"
            raise InputError(f"The {player} player's action number {number} {problem}. Give each its own name.")
    return names
