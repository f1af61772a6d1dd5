"""`policy.csv`: the learned policies, in a table that a spreadsheet can open."""

import codecs
import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from marl_torch._arrays import replacing
from marl_torch.games.formats.tables.cells import guard
from marl_torch.games.policies import POLICY_COLUMNS, RUN_POLICIES
from marl_torch.trainers import Result

# A sheet has one more, for the header.
_MOST_ROWS = 2**20 - 1
_ROWS_AT_ONCE = 2**16


def write(path: Path, result: Result) -> None:
    """A row for each replica and legal action, in the arrays' order. See `shortened` for a very large run."""
    assert result.game is not None
    names = result.game.names
    places = np.nonzero(_listed(result))
    states, players = _cells(names.states), _cells(names.players)
    actions = np.full(result.game.legal.shape[1:], "", dtype=object)
    for player, own in enumerate(names.actions):
        actions[player, : len(own)] = _cells(own)
    with replacing(path) as stream:
        if not all(cell.isascii() for cell in (*states, *players, *actions.flat)):
            stream.write(codecs.BOM_UTF8)  # Without it, Excel would take the names for its local code page.
        stream.write(f"{','.join(POLICY_COLUMNS)}\n".encode())
        for first in range(0, len(places[0]), _ROWS_AT_ONCE):
            replica, state, player, action = at = tuple(axis[first : first + _ROWS_AT_ONCE] for axis in places)
            chances = (_numbers(getattr(result, policy)[at]) for policy in RUN_POLICIES)
            columns = (_numbers(replica), states[state], players[player], actions[player, action], *chances)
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


def _cells(labels: Iterable[str]) -> np.ndarray:
    texts = (label if guard(label.lstrip()) == label.lstrip() else f"'{label}" for label in labels)
    quoted = ['"' + text.replace('"', '""') + '"' if re.search('[,;"\t\r\n]', text) else text for text in texts]
    return np.array(quoted, dtype=object)


def _numbers(numbers: np.ndarray) -> np.ndarray:
    """With every digit. Policies repeat a few values, and each is spelled once."""
    distinct, which = np.unique(numbers, return_inverse=True)
    return np.array(list(map(repr, distinct.tolist())), dtype=object)[which]
