"""`policy.csv`: the learned policies, in a table that a spreadsheet can open."""

import codecs
import re
from collections.abc import Iterable
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np

from marl_torch._arrays import replacing
from marl_torch.games.formats.tables.cells import guard
from marl_torch.games.listings import Listing
from marl_torch.games.names import Names
from marl_torch.games.policies import RUN_POLICIES
from marl_torch.trainers import Result

# A sheet has one more, for the header.
_MOST_ROWS = 2**20 - 1
_ROWS_AT_ONCE = 2**16
_NEEDS_QUOTES = re.compile('[,;"\t\r\n]')


def write(path: Path, result: Result) -> None:
    """A row for each replica and legal action, in the arrays' order. See `shortened` for a very large run."""
    assert result.game is not None
    names = result.game.names
    cells = Names(_cells(names.states), _cells(names.players), tuple(map(_cells, names.actions)))
    listing = replace(Listing.of(result.game), names=cells)
    places = np.nonzero(_listed(result))
    labels = listing.labels(*places[1:])
    with replacing(path) as stream:
        if not all(cell.isascii() for cell in chain(cells.states, cells.players, *cells.actions)):
            stream.write(codecs.BOM_UTF8)  # Without it, Excel would take the names for its local code page.
        stream.write(f"{','.join(['replica', *labels, *RUN_POLICIES])}\n".encode())
        for first in range(0, len(places[0]), _ROWS_AT_ONCE):
            part = slice(first, first + _ROWS_AT_ONCE)
            at = tuple(axis[part] for axis in places)
            chances = (_numbers(getattr(result, policy)[at]) for policy in RUN_POLICIES)
            columns = (_numbers(at[0]), *(column[part] for column in labels.values()), *chances)
            rows = map(",".join, zip(*(column.tolist() for column in columns), strict=True))
            stream.write("\n".join([*rows, ""]).encode(errors="replace"))


def shortened(result: Result) -> str | None:
    """What to tell the user if the file lacks rows, as a spreadsheet could not hold them all."""
    assert result.game is not None
    rows = len(result.target) * int(result.game.legal.sum())
    if rows <= _MOST_ROWS or not result.target.size:
        return None
    return (
        f"policy.csv lists each replica's most visited states only, as no spreadsheet holds all {rows:,} rows. "
        "policy.npz has them all."
    )


def _listed(result: Result) -> np.ndarray:
    """Which entries get a row, [replica, state, player, action]."""
    assert result.game is not None
    legal = result.game.legal.cpu().numpy()[: result.target.shape[1]]
    if not shortened(result):
        return np.broadcast_to(legal, result.target.shape)
    # Every replica's most visited state comes first, then every replica's second, and so on.
    ranked = np.argsort(-result.visits, -1, kind="stable").T
    fits = legal.sum((1, 2))[ranked].cumsum().reshape(ranked.shape) <= _MOST_ROWS
    kept = np.zeros(result.visits.shape, dtype=bool)
    np.put_along_axis(kept, ranked.T, fits.T, -1)
    return kept[..., None, None] & legal


def _cells(labels: Iterable[str]) -> tuple[str, ...]:
    texts = (label if guard(label.lstrip()) == label.lstrip() else f"'{label}" for label in labels)
    return tuple('"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text for text in texts)


def _numbers(numbers: np.ndarray) -> np.ndarray:
    """With every digit. Policies repeat a few values, and each is spelled once."""
    distinct, which = np.unique(numbers, return_inverse=True)
    return np.array(list(map(repr, distinct.tolist())), dtype=object)[which]
