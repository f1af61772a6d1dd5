"""Game files, told apart by their extension."""

from pathlib import Path

from marl_torch._arrays import existing_file
from marl_torch.errors import InputError
from marl_torch.games.npz import read_npz, write_npz
from marl_torch.games.tabular import TabularGame

_READERS = {".npz": read_npz}
_WRITERS = {".npz": write_npz}


def load_game(path: str | Path, discount: float | None = None) -> TabularGame:
    """Read a game. Nothing in the file is run as code.

    Args:
        path: The file; its extension tells the format.
        discount: Sets or overrides the file's γ.
    """
    file = existing_file(path)
    if file.suffix.lower() not in _READERS:
        raise InputError(f"{file} has no extension of a game file. The formats are: {', '.join(_READERS)}.")
    return _READERS[file.suffix.lower()](file, discount)


def save_game(game: TabularGame, path: str | Path) -> None:
    """Write a game in the format that the extension of `path` names."""
    file = Path(path)
    if file.suffix.lower() not in _WRITERS:
        raise InputError(f"A game cannot be written as {file}. The formats are: {', '.join(_WRITERS)}.")
    _WRITERS[file.suffix.lower()](game, file)
