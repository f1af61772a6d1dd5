"""From a game to a table that reads back as the same game."""

import csv
import io
import re
import warnings
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from marl_torch._arrays import replacing
from marl_torch._display import frame
from marl_torch.errors import InputError
from marl_torch.games.formats.tables.cells import Cell, guard, tidy
from marl_torch.games.formats.tables.chances import format_next_states
from marl_torch.games.tabular import TabularGame

if TYPE_CHECKING:
    import pandas as pd

_MOST_PHI_COLUMNS = 12
_MOST_PHI_CELLS = 2 * 10**6
# What sGameSolver would split or strip in a to_state cell.
_NEEDS_PHI = re.compile(r'[,:"{}]')
_MOST_ROWS = 1_048_576
_MOST_COLUMNS = 16_384
_LONGEST_CELL = 32_767


def write_delimited(game: TabularGame, path: Path) -> None:
    """Write a `.csv` or `.tsv` file, in UTF-8 with the mark that Excel needs if any name is not ASCII."""
    _check_names(game)
    encoding = "utf-8" if all(name.isascii() for name in _all_names(game)) else "utf-8-sig"
    with replacing(path) as stream:
        text = io.TextIOWrapper(stream, encoding, newline="")
        writer = csv.writer(text, delimiter="\t" if path.suffix.lower() == ".tsv" else ",", lineterminator="\n")
        for row in _rows(game, guard):
            writer.writerow([guard(cell) if isinstance(cell, str) else cell for cell in row])
        text.detach()


def write_workbook(game: TabularGame, path: Path) -> None:
    """Write an `.xlsx` file in which every name is a text cell."""
    import openpyxl  # Slow to import, and most runs never need it.

    _check_names(game)
    too_large = InputError(
        f"A sheet holds {_MOST_ROWS:,} rows of {_MOST_COLUMNS:,} cells, each of {_LONGEST_CELL:,} characters. "
        "This game needs more: write it as .csv or .npz."
    )
    if game.playable.sum() + 2 > _MOST_ROWS:
        raise too_large
    if any(len(row) > _MOST_COLUMNS or max(len(str(cell)) for cell in row) > _LONGEST_CELL for row in _rows(game)):
        raise too_large
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("game")
    sheet.freeze_panes = "A2"

    def typed(content: Cell) -> Any:
        # openpyxl would take "=x" for a formula, and cut a float to 16 digits.
        cell = openpyxl.cell.WriteOnlyCell(sheet, str(content))
        cell.data_type = "s" if isinstance(content, str) else "n"
        return cell

    for row in _rows(game):
        sheet.append([None if content == "" else typed(content) for content in row])
    with replacing(path) as stream:
        book.save(stream)


def as_frame(game: TabularGame, most: int | None) -> "pd.DataFrame":
    """The first `most` rows of the table, or all, without that of the discount."""
    count = int(game.playable.sum())
    header, *rows = islice(_rows(game), 1 + min(count, most or count))
    table = frame(dict(zip(header, zip(*rows, strict=True), strict=True)))
    # A file has these in each state's first row only.
    return table.assign(**{name: table[name].map(_number).ffill() for name in _state_columns(game)})


def _number(cell: Cell) -> float:
    return float("nan" if cell == "" else cell)


def _rows(game: TabularGame, spelled: Callable[[str], str] = str) -> Iterator[list[Cell]]:
    """The header, the playable rows and the discount. Optional columns appear only where they say something.

    sGameSolver needs each next state to be named just as the state column spells it, which `spelled` tells.
    """
    names = game.names
    matrix = game.transition_matrix()
    payoffs = game.payoffs.cpu().numpy().reshape(-1, game.num_players)
    ending = game.termination.cpu().numpy().ravel()
    phi = _takes_phi_columns(game)
    # A blank to_state says that a row ends, but a wholly blank column, or chances of 0, would look like a slip.
    states_ends = game.ends and (phi or not matrix.nnz or bool(ending[np.diff(matrix.indptr) > 0].any()))
    by_state = _state_columns(game)
    header: list[Cell] = ["state", *(f"{kind}_{player}" for kind in "au" for player in names.players)]
    header += [f"phi_{spelled(state)}" for state in names.states] if phi else ["to_state"]
    header += ["termination"] * states_ends + list(by_state)
    yield header

    known, previous = set(names.states), -1
    playable = game.playable.cpu().numpy()
    for row, place in zip(np.flatnonzero(playable), np.argwhere(playable), strict=True):
        state, *actions = place.tolist()
        cells: list[Cell] = [names.states[state], *(own[a] for own, a in zip(names.actions, actions, strict=True))]
        cells += payoffs[row].tolist()
        entries = slice(matrix.indptr[row], matrix.indptr[row + 1])
        chances = {
            names.states[to]: float(p) for to, p in zip(matrix.indices[entries], matrix.data[entries], strict=True)
        }
        cells += (
            [chances.get(name, 0.0) for name in names.states] if phi else [format_next_states(chances, known, spelled)]
        )
        cells += [float(ending[row])] * states_ends
        yield cells + [float(column[state]) if state != previous else "" for column in by_state.values()]
        previous = state
    delta: list[Cell] = ["delta", *[""] * game.num_players, *[game.discount] * game.num_players]
    yield delta + [""] * (len(header) - len(delta))


def _takes_phi_columns(game: TabularGame) -> bool:
    if game.num_states <= _MOST_PHI_COLUMNS and not game.ends:
        return True
    return game.playable.sum().item() * game.num_states <= _MOST_PHI_CELLS and any(
        map(_NEEDS_PHI.search, game.names.states)
    )


def _state_columns(game: TabularGame) -> dict[str, np.ndarray]:
    start = game.start.cpu().numpy()
    features = np.zeros((0, 0)) if game.features is None else game.features.cpu().numpy().T
    columns = {} if (start == start[0]).all() else {"start": start}
    return columns | {f"feature_{number}": column for number, column in enumerate(features)}


def _all_names(game: TabularGame) -> list[str]:
    return [*game.names.states, *game.names.players, *(action for own in game.names.actions for action in own)]


def _check_names(game: TabularGame) -> None:
    for name in _all_names(game):
        if not name or name != tidy(name) or any(letter < " " and letter not in "\t\n" for letter in name):
            raise InputError(
                f"The name {name!r} would not read back from a table, which drops outer spaces and invisible "
                "characters. Rename it, or write the game as .npz."
            )
    legal = game.legal.cpu().numpy()
    for player, count in enumerate(game.action_counts):
        own = legal[:, player, :count]
        if not own.any(0).all() or (np.diff(own.argmax(0)) < 0).any():
            warnings.warn(
                f'A table numbers actions as they first appear, so those of "{game.names.players[player]}" will read '
                "back under other numbers, and saved policies will not fit them. An .npz file keeps the numbers.",
                stacklevel=2,
            )
