"""Game files, told apart by their extension."""

from pathlib import Path

from marl_torch._arrays import existing_file
from marl_torch.errors import InputError
from marl_torch.games.formats.nfg import read_nfg
from marl_torch.games.formats.npz import read_npz, write_npz
from marl_torch.games.formats.tables.reading import read_table
from marl_torch.games.formats.tables.sheets import read_delimited, read_workbook
from marl_torch.games.formats.tables.writing import write_delimited, write_workbook
from marl_torch.games.tabular import TabularGame

_READABLE = (".npz", ".csv", ".tsv", ".txt", ".xlsx", ".nfg")
WRITERS = {".npz": write_npz, ".csv": write_delimited, ".tsv": write_delimited, ".xlsx": write_workbook}


def load_game(
    path: str | Path, discount: float | None = None, *, sheet: str | None = None, encoding: str | None = None
) -> TabularGame:
    """Read a game. Nothing in the file is run as code.

    Args:
        path: The file; its extension tells the format.
        discount: Sets or overrides the file's γ.
        sheet: Which sheet of a workbook to read, if several hold a game.
        encoding: The code page of a text file that is neither Unicode nor Western European.
    """
    file = existing_file(path)
    kind = file.suffix.lower()
    if kind not in _READABLE:
        raise InputError(f"{file} has no extension of a game file. Save it as one of: {', '.join(_READABLE)}.")
    if kind == ".npz":
        return read_npz(file, discount)
    try:
        if kind == ".nfg":
            return read_nfg(file, discount, encoding)
        cells = read_workbook(file, sheet) if kind == ".xlsx" else read_delimited(file, encoding)
        return read_table(file, cells, discount)
    except InputError as error:
        raise InputError(f"{file}{',' if str(error).startswith(('row ', 'line ')) else ':'} {error}") from None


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
