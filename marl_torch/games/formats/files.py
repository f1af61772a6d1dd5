"""Game files, told apart by their extension."""

from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from marl_torch._arrays import existing_file
from marl_torch.errors import InputError
from marl_torch.games.formats.nfg import read_nfg
from marl_torch.games.formats.npz import read_npz, write_npz
from marl_torch.games.formats.tables.delimited import read_delimited
from marl_torch.games.formats.tables.frames import read_frame, read_stata
from marl_torch.games.formats.tables.grids import read_grid
from marl_torch.games.formats.tables.reading import read_table
from marl_torch.games.formats.tables.sheets import Sheet
from marl_torch.games.formats.tables.workbooks import read_workbook
from marl_torch.games.formats.tables.writing import write_delimited, write_workbook
from marl_torch.games.tabular import TabularGame

if TYPE_CHECKING:
    import pandas as pd

_READABLE = (".npz", ".csv", ".tsv", ".txt", ".xlsx", ".dta", ".nfg")
WRITERS = {".npz": write_npz, ".csv": write_delimited, ".tsv": write_delimited, ".xlsx": write_workbook}


def load_game(
    path: "str | Path | pd.DataFrame",
    discount: float | None = None,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
) -> TabularGame:
    """Read a game. Nothing in the file is run as code.

    Args:
        path: The file, whose extension tells the format, or a pandas DataFrame that holds a table or a grid.
        discount: Sets or overrides the file's γ.
        sheet: Which sheet of a workbook to read, if several hold a game.
        encoding: The code page of a text file that is neither Unicode nor Western European.
    """
    # Hydra makes a number of a name such as 2024.
    if not isinstance(path, str | PathLike | int | float):
        return _load_frame(path, discount)
    file = existing_file(str(path))
    kind = file.suffix.lower()
    if kind not in _READABLE:
        raise InputError(f"{file} has no extension of a game file. Save it as one of: {', '.join(_READABLE)}.")
    if kind == ".npz":
        return read_npz(file, discount)
    with _naming(str(file)):
        if kind == ".nfg":
            return read_nfg(file, discount, encoding)
        if kind == ".dta":
            return _game(str(file), read_stata(file), discount)
        cells = read_workbook(file, sheet) if kind == ".xlsx" else read_delimited(file, encoding)
        return _game(str(file), cells, discount)


def _load_frame(frame: object, discount: float | None) -> TabularGame:
    import pandas as pd  # Slow to import, and most runs never need it.

    if not isinstance(frame, pd.DataFrame):
        raise InputError(
            f"load_game takes a path or a pandas DataFrame, not {type(frame).__module__}.{type(frame).__name__}. "
            "For arrays, use games.matrix or games.TabularGame."
        )
    source = "The DataFrame (rows counted from 1)"
    with _naming(source):
        return _game(source, read_frame(frame), discount)


def _game(source: str, sheet: Sheet, discount: float | None) -> TabularGame:
    return (read_table if sheet.is_table else read_grid)(source, sheet, discount)


@contextmanager
def _naming(source: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}{',' if str(error).startswith(('row ', 'line ')) else ':'} {error}") from None


def save_game(game: TabularGame, path: str | Path) -> None:
    """Write a game in the format that the extension of `path` names: .npz, .csv, .tsv or .xlsx."""
    file = Path(path).expanduser()
    if file.suffix.lower() not in WRITERS:
        raise InputError(f"A game cannot be written as {file}. The formats are: {', '.join(WRITERS)}.")
    if not isinstance(game, TabularGame):
        raise InputError("Only a game with a table of joint actions can be written. Pass game.table() instead.")
    if not file.parent.is_dir():
        raise InputError(f"The folder {file.parent} does not exist. Create it first.")
    WRITERS[file.suffix.lower()](game, file)
