"""What one cell means: a label or a number, as people and spreadsheets write them."""

import math
import re
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypeAlias

from marl_torch.errors import InputError
from marl_torch.games.formats.text import MINUS_INFINITY
from marl_torch.games.validation import FORBID_BY_LEGAL

# A workbook's numbers stay numbers, so they never meet the question of the decimal mark.
Cell: TypeAlias = str | float

_PLAIN = re.compile(r"[+-]?(\d++\.?\d*+|\.\d+)([eE][+-]?\d+)?")
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?P<gap>[ ,.'’])\d{3}((?P=gap)\d{3})*((?!(?P=gap))[.,]\d*)?")
_MARKED = re.compile(r"\d*+([.,])\d++")
_CURRENCY = re.compile(r"^([+-]?)[$€£¥] ?| ?[$€£¥]$")
_INVISIBLE = {0xFEFF: "", 0x200B: "", 0xA0: " ", 0x202F: " "}
# Minus signs, and the full-width forms that East Asian keyboards type.
_ASCII_FORMS = {ord("−"): "-", ord("–"): "-"} | {0xFF00 + code: chr(32 + code) for code in range(1, 95)}
_FORMULA = re.compile(r"'*[=+\-@]")
_NUMERIC = re.compile(r"(?=\D*+\d)(?![eE])[\d\s.,'’/%()$€£¥+\-eE]+|[+-]?(?i:inf|infinity|∞)")
_BRACKETED = re.compile(r"\(([^()]*)\)|\[(.*)\]|\{(.*)\}", re.DOTALL)


@contextmanager
def in_row(number: int) -> Iterator[None]:
    """Put the row's number before an error. Row 0, a data frame's column names, goes without."""
    try:
        yield
    except InputError as error:
        raise InputError(f"row {number}: {error}" if number else str(error)) from None


def tidy(text: str) -> str:
    """Text without what the eye cannot see: outer spaces, zero-width marks, and how accents and spaces are encoded."""
    return text.strip() if text.isascii() else unicodedata.normalize("NFC", text.translate(_INVISIBLE)).strip()


def label(cell: Cell) -> str:
    """A cell as a name. A workbook's number 1 is "1"."""
    return cell if isinstance(cell, str) else repr(cell).removesuffix(".0")


def guard(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{text}" if _FORMULA.match(text) and not _PLAIN.fullmatch(text) else text


def unguard(text: str) -> str:
    """The inverse of `guard`."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def is_numeric(cell: Cell) -> bool:
    """Whether a cell looks like numbers and not like a word. It need not be a valid number."""
    return not isinstance(cell, str) or bool(_NUMERIC.fullmatch(cell.translate(_ASCII_FORMS)))


def split_pair(cell: Cell) -> tuple[str, str] | None:
    """The two payoffs of a cell such as "3, 0", "(3;0)" or "1,5; 2". Stars, which mark best responses, are dropped."""
    text = " ".join(label(cell).translate(_ASCII_FORMS).replace("*", "").split())
    if bracketed := _BRACKETED.fullmatch(text):
        text = bracketed[bracketed.lastindex or 0]
    separator = next((mark for mark in (";", "|", ", ") if mark in text), ",")
    parts = [part.strip() for part in text.split(separator)]
    # Nobody writes a second payoff as the 000 of 1,000, or as the 05 of 0,05.
    if len(parts) != 2 or not all(map(is_numeric, parts)) or (separator == "," and re.match(r"0\d", parts[1])):
        return None
    return parts[0], parts[1]


@dataclass(frozen=True)
class Numbers:
    """Reads one file's numbers.

    Attributes:
        decimal_mark: "." or ",", or None if the file does not show which. Only a number such as 1,234 needs it.
    """

    decimal_mark: str | None

    @classmethod
    def of(cls, cells: Iterable[Cell], usual_mark: str | None) -> "Numbers":
        """Learn the decimal mark from the numbers that can be read in one way only."""
        matches = (_MARKED.fullmatch(cell.strip("+-−% ")) for cell in cells if isinstance(cell, str))
        seen = {(match[1], not _AMBIGUOUS.fullmatch(match[0])) for match in matches if match}
        marks = {mark for mark, telling in seen if telling}
        if marks:
            return cls(marks.pop() if len(marks) == 1 else None)
        return cls(None if (",", False) in seen else usual_mark)

    def read(self, cell: Cell, what: str) -> float:
        """A finite number from a decimal, a fraction or a percentage. `what` names the cell in an error."""
        if cell == "":
            raise InputError(f"{what} is empty. Give a number, even if it is 0.")
        try:
            number = self._quantity(cell, what) if isinstance(cell, str) else cell
        except ZeroDivisionError:
            number = math.nan
        if not math.isfinite(number):
            if MINUS_INFINITY.fullmatch(label(cell)):
                raise InputError(f'{what} is "{cell}". {FORBID_BY_LEGAL}')
            raise InputError(f'{what} is "{cell!s:.60}". Give a finite number, such as 2, -0.5, 1/3 or 25%.')
        return number

    def _quantity(self, text: str, what: str) -> float:
        if self.decimal_mark == "." and _PLAIN.fullmatch(text):
            return float(text)
        text = _CURRENCY.sub(r"\1", " ".join(text.translate(_ASCII_FORMS).split()))
        if accounting := re.fullmatch(r"\([$€£¥]?([\d.,' ]+)\)", text):
            return -self._decimal(accounting[1], what)
        if text.endswith("%"):
            # Rounded so that 0.7% is the same float as 0.007.
            return float(f"{self._decimal(text[:-1], what) / 100:.15g}")
        above, slash, below = text.partition("/")
        return self._decimal(above, what) / (self._decimal(below, what) if slash else 1)

    def _decimal(self, text: str, what: str) -> float:
        text = text.strip()
        if _AMBIGUOUS.fullmatch(text):
            if self.decimal_mark is None:
                raise InputError(
                    f'{what} is "{text}", and the file does not show whether "{text[-4]}" marks decimals or '
                    f"thousands. Write {text}0 or {text[:-4]}{text[-3:]}."
                )
            text = text if text[-4] == self.decimal_mark else text[:-4] + text[-3:]
        elif grouped := _GROUPED.fullmatch(text):
            text = text.replace(grouped["gap"], "")
        text = text.replace(",", ".")
        return float(text) if _PLAIN.fullmatch(text) else math.nan
