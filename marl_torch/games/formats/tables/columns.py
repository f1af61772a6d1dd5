"""Which column holds what. Columns are matched by name, whatever their order and case."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from marl_torch.errors import InputError
from marl_torch.games.formats.tables.cells import Cell, label

HEADER_HELP = "state, then a_<player> and u_<player> for each player, then to_state or phi_<state> for each state"
_SINGLES = {"state": "state", "tostate": "to_state", "termination": "termination", "start": "start"}
_PREFIXED = re.compile(r"(a|u|phi|feature)(\s*_|[ -])\s*(.+)", re.IGNORECASE | re.DOTALL | re.ASCII)


@dataclass(frozen=True)
class Columns:
    """Positions in a row.

    Attributes:
        titles: The header's cells.
        singles: Where state, to_state, termination and start are, if there.
        actions: Each player's a_ column, in the order of the players.
        payoffs: Each player's u_ column, in the same order.
        chances: The phi_ column of each state, as the header spells the state.
        features: The feature_ columns.
        unused: Named columns that are no part of a game.
    """

    titles: tuple[str, ...]
    singles: dict[str, int]
    actions: dict[str, int]
    payoffs: tuple[int, ...]
    chances: dict[str, int]
    features: tuple[int, ...]
    unused: tuple[str, ...]


def is_header(cells: Sequence[Cell]) -> bool:
    """Whether a row names the state column and a player's column."""
    titles = [cell for cell in cells if isinstance(cell, str)]
    return any(title.lower() == "state" for title in titles) and any(map(_PREFIXED.fullmatch, titles))


def is_prefixed(cells: Sequence[Cell], prefix: str) -> bool:
    """Whether some cell of a row begins with a prefix such as u_."""
    return any(label(cell).lower().startswith(prefix) for cell in cells)


def match_columns(header: Sequence[Cell]) -> Columns:
    """Sort a header's columns, and check that it has all that a game needs."""
    titles = tuple(label(cell) for cell in header)
    # "A north" is a player's column only where underscores are not used: beside a_north, "a note" is not.
    underscored = is_prefixed(titles, "a_")
    groups: dict[str, dict[str, int]] = {kind: {} for kind in ("", "a", "u", "phi", "feature")}
    unused = []
    for position, title in enumerate(titles):
        single = _SINGLES.get(re.sub(r"[\s_-]", "", title.lower()))
        prefixed = _PREFIXED.fullmatch(title)
        if single:
            group, name = groups[""], single
        elif prefixed and ("_" in prefixed[2] or not underscored):
            group = groups[prefixed[1].lower()]
            name = prefixed[3]
        else:
            unused += [title] if title else []
            continue
        if group.setdefault(name, position) != position:
            raise InputError(f'There are two columns named "{title}". Remove or rename one.')
    payoffs = spelled_as(groups["u"], groups["a"])
    if not payoffs or payoffs.keys() != groups["a"].keys():
        raise InputError(
            f"The a_ columns name the players {list(groups['a'])}, and the u_ columns {list(groups['u'])}. "
            "Give each player one of each."
        )
    if ("to_state" in groups[""]) == bool(groups["phi"]):
        problem = "both to_state and phi_ columns" if groups["phi"] else "no column for the next state"
        raise InputError(f"The header has {problem}. Give either to_state, or phi_<state> for each state.")
    ordered = tuple(payoffs[player] for player in groups["a"])
    return Columns(titles, groups[""], groups["a"], ordered, groups["phi"], (*groups["feature"].values(),), (*unused,))


def spelled_as(columns: dict[str, int], names: Collection[str]) -> dict[str, int]:
    """The columns under the spelling of `names`, where they differ from just one only in case or word breaks."""
    free: dict[str, list[str]] = {}
    for name in names:
        if name not in columns:
            free.setdefault(_loosely(name), []).append(name)
    spelled = {}
    for name, position in columns.items():
        alike = [] if name in names else free.get(_loosely(name), [])
        spelled[alike.pop() if len(alike) == 1 else name] = position
    return spelled


def _loosely(name: str) -> str:
    return re.sub(r"[\s_]+", "_", name.casefold())
