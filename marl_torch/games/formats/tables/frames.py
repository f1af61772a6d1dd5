"""The cells of a pandas DataFrame, or of a Stata file. pandas is slow to import, so it waits until it is needed."""

import io
import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from marl_torch._memory import require_memory
from marl_torch.errors import InputError
from marl_torch.games.formats.tables.cells import Cell, label, tidy
from marl_torch.games.formats.tables.chances import quote
from marl_torch.games.formats.tables.sheets import Sheet

if TYPE_CHECKING:
    import pandas as pd

# A number of one byte becomes a Python object, and then an entry of the game.
_BYTES_A_STORED_BYTE = 100
# What pandas calls the row numbers of a frame that it has saved and read again.
_SAVED_INDEX = re.compile(r"index|Unnamed: \d+")


def read_stata(path: Path) -> Sheet:
    """A `.dta` file. A variable with value labels is read as those labels."""
    import pandas as pd

    require_memory(_BYTES_A_STORED_BYTE * path.stat().st_size, "Reading it", "Save the game as .npz, which is compact.")
    data = io.BytesIO(path.read_bytes())
    try:
        with warnings.catch_warnings(action="ignore"):
            frame = pd.read_stata(data)
    except Exception as error:  # Damage surfaces as almost any exception.
        raise InputError(
            f"It is damaged or not a Stata file ({' '.join(str(error).split()):.200}). Save it again, or export it "
            "as .csv."
        ) from None
    return read_frame(frame)


def read_frame(frame: "pd.DataFrame") -> Sheet:
    """The column names are row 0. The index comes first, unless it only numbers the rows."""
    import pandas as pd

    index = frame.index
    numbered = index.names == [None] and isinstance(index, pd.RangeIndex)
    levels = [at for at, name in enumerate(index.names) if not numbered and (name is None or name not in frame.columns)]
    titles = [_cell(title) for title in (*(index.names[at] for at in levels), *frame.columns)]
    if titles and _SAVED_INDEX.fullmatch(label(titles[0])):
        titles[0] = ""
    columns = [*map(index.get_level_values, levels), *(column for _, column in frame.items())]
    rows = [[] if numbered and isinstance(frame.columns, pd.RangeIndex) else titles]
    rows += [*map(list, zip(*map(_cells, columns), strict=True))]
    return Sheet.of(dict(enumerate(rows)), ".")


def _cells(column: "pd.Series | pd.Index") -> list[Cell]:
    # The array, unlike the Series, gives single-precision numbers as such.
    return ["" if missing else _cell(value) for value, missing in zip(column.array, column.isna(), strict=True)]


def _cell(value: Any) -> Cell:
    if value is None:
        return ""
    if isinstance(value, float | np.floating):
        # Stata keeps numbers in single precision. Through their shortest text, its 0.9 is 0.9 and not 0.899999976.
        return float(str(value))
    if isinstance(value, Mapping):
        return ", ".join(f"{quote(label(_cell(state)))}: {label(_cell(chance))}" for state, chance in value.items())
    if isinstance(value, tuple):
        value = tuple(part.item() if isinstance(part, np.generic) else part for part in value)
    if isinstance(value, np.ndarray):
        value = value.tolist()
    return tidy(value.decode(errors="replace") if isinstance(value, bytes) else str(value))
