"""From a table's rows to a game."""

import itertools
import math
import warnings
from collections import defaultdict

from marl_torch.errors import InputError
from marl_torch.games.formats.rows import Rows
from marl_torch.games.formats.tables.cells import Cell, Numbers, guard, in_row, label, unguard
from marl_torch.games.formats.tables.chances import Total, judge_total, parse_next_states
from marl_torch.games.formats.tables.columns import Columns, match_columns, spelled_as
from marl_torch.games.formats.tables.sheets import Sheet
from marl_torch.games.names import Names, distinct_labels
from marl_torch.games.tabular import TabularGame

_NO_MOVE = "(none)"
_NOTICES = {
    Total.SHORT: "the probabilities fall short of 1, and the rest is read as the chance that the game ends",
    Total.ROUNDED: "the probabilities miss 1 slightly and were rescaled. To keep the rest, add a termination column",
    None: "the last cells are missing, and were read as empty",
}


def read_table(source: str, sheet: Sheet, discount: float | None) -> TabularGame:
    """The game in a sheet. What is legal but may be a slip is pointed out in warnings."""
    table = _Table(sheet)
    game = table.game(table.discount() if discount is None else discount)
    if table.columns.unused:
        warnings.warn(f"{source}: These columns were left unread: {', '.join(table.columns.unused)}.", stacklevel=2)
    if game.discount == 0:
        # Nothing after the first round counts, and a one-shot game is often written with chances of 0.
        table.noticed.pop(Total.SHORT, None)
    elif table.names_no_next_state():
        warnings.warn(
            f"{source}: The to_state column is blank throughout, so the game ends after one round. To repeat a state, "
            "name it there. If one round is meant, give a discount of 0, or a termination column of 1s.",
            stacklevel=2,
        )
    for kind, numbers in table.noticed.items():
        more = f" and {len(numbers) - 1:,} more" if len(numbers) > 1 else ""
        warnings.warn(f"{source}: In row {numbers[0]}{more}, {_NOTICES[kind]}.", stacklevel=2)
    return game


class _Table:
    """The rows under a header, by their numbers, with the discount's row set apart."""

    def __init__(self, sheet: Sheet) -> None:
        (first, header), *body = sheet.rows.items()
        with in_row(first):
            self.columns = columns = match_columns(header)
        self.noticed: dict[Total | None, list[int]] = defaultdict(list)
        self._rows = {number: cells for number, cells in body if cells != header and not _is_comment(cells)}
        for number, cells in self._rows.items():
            with in_row(number):
                if _pad(cells, columns) and label(cells[columns.singles["state"]]).lower() != "delta":
                    self.noticed[None].append(number)
        numeric = (*columns.payoffs, *columns.chances.values())
        self._numbers = Numbers.of((cells[at] for cells in self._rows.values() for at in numeric), sheet.decimal_mark)
        # A state may be called delta too: its rows have actions.
        deltas = [number for number in self._rows if self._text(number, "state").lower() == "delta"]
        blank = [number for number in deltas if all(self._rows[number][at] == "" for at in columns.actions.values())]
        self._deltas = {number: self._rows.pop(number) for number in blank or (deltas if len(deltas) == 1 else [])}
        if not self._rows:
            raise InputError("It has no rows below its header. Give one for each state and joint action.")
        self._states = {name: at for at, name in enumerate(dict.fromkeys(self._text(n, "state") for n in self._rows))}
        self._phi = self._phi_columns()

    def discount(self) -> float:
        """The one discount of the delta row."""
        given = [(n, at, cells[at]) for n, cells in self._deltas.items() for at in self.columns.payoffs]
        discounts: list[float] = []
        for number, at, cell in (entry for entry in given if entry[2] != ""):
            with in_row(number):
                discounts.append(self._numbers.read(cell, f"The discount under {self.columns.titles[at]}"))
                if discounts[-1] != discounts[0]:
                    raise InputError(
                        f"The discounts {discounts[0]} and {discounts[-1]} differ, which is outside the model: all "
                        "players share one discount. Make them equal, or give game.discount."
                    )
                if not 0 <= discounts[0] <= 1:
                    raise InputError(f"The discount is {discounts[0]:g}. Put one from 0 to 1, or give game.discount.")
        if not discounts:
            raise InputError(
                'It has no discount. Add a row whose state is "delta", with the discount in the u_ columns, '
                "or give game.discount."
            )
        return discounts[0]

    def names_no_next_state(self) -> bool:
        """Whether every row ends the game merely by leaving to_state blank."""
        cells = (self._text(number, column) for number in self._rows for column in ("to_state", "termination"))
        return not self._phi and not any(cells)

    def game(self, discount: float) -> TabularGame:
        """Read every row."""
        rows = Rows(len(self.columns.actions))
        actions: list[dict[str, int]] = [{} for _ in self.columns.actions]
        listed: dict[str, dict[tuple[str, ...], int]] = {state: {} for state in self._states}
        reached: set[int] = set()
        for number, cells in self._rows.items():
            with in_row(number):
                state = self._text(number, "state")
                joint = tuple(label(cells[at]) for at in self.columns.actions.values())
                if (earlier := listed[state].setdefault(joint, number)) != number:
                    raise InputError(f"It duplicates row {earlier}, {self._place(state, joint)}. Keep one of them.")
                indices = [own.setdefault(action, len(own)) for own, action in zip(actions, joint, strict=True)]
                payoffs = [self._number(cells, at) for at in self.columns.payoffs]
                chances, ending = self._transitions(number)
                rows.add(self._states[state], indices, payoffs, chances, ending)
                reached.update(chances)
        for state, joints in listed.items():
            self._check_complete(state, joints)
            if (idle := joints.get(("",) * len(actions))) and self._states[state] not in reached:
                raise InputError(
                    f'row {idle}: "{state}" has no actions and no row leads to it, as with a row of totals. '
                    "Remove it, or name an action if it is a state."
                )
        labels = tuple(distinct_labels(action or _NO_MOVE for action in own) for own in actions)
        names = Names(tuple(self._states), tuple(self.columns.actions), labels)
        features = [self._by_state(at, None) for at in self.columns.features]
        return rows.game(names, discount, self._start(), list(zip(*features, strict=True)) or None)

    def _text(self, number: int, column: str) -> str:
        return label(self._rows[number][self.columns.singles[column]]) if column in self.columns.singles else ""

    def _number(self, cells: list[Cell], at: int) -> float:
        return self._numbers.read(cells[at], self.columns.titles[at])

    def _place(self, state: str, joint: tuple[str, ...]) -> str:
        moves = (f'a_{player} = "{action}"' for player, action in zip(self.columns.actions, joint, strict=True))
        return f'state "{state}" with {" and ".join(moves)}'

    def _phi_columns(self) -> dict[int, int]:
        """Each state's phi_ column, or none if the table has to_state."""
        columns = self.columns.chances
        if columns.keys() == set(map(guard, self._states)):
            columns = {unguard(name): at for name, at in columns.items()}
        columns = spelled_as(columns, self._states)
        for name in (name for name in columns if name not in self._states):
            raise InputError(f'The column phi_{name} is for an unknown next state: no row has "{name}" as its state.')
        for number in self._rows if columns else ():
            if (state := self._text(number, "state")) not in columns:
                raise InputError(f'row {number}: The state "{state}" has no column phi_{state}. Add one, or fix it.')
        return {self._states[name]: at for name, at in columns.items()}

    def _transitions(self, number: int) -> tuple[dict[int, float], float]:
        """A row's chances of next states, and of an end."""
        cells = self._rows[number]
        if self._phi:
            chances = {state: self._number(cells, at) for state, at in self._phi.items() if cells[at] != ""}
        else:
            chances = parse_next_states(self._text(number, "to_state"), self._states, self._numbers)
        stated = self._text(number, "termination") != ""
        ending = self._number(cells, self.columns.singles["termination"]) if stated else 0.0
        verdict = judge_total([*chances.values(), ending])
        total = math.fsum([*chances.values(), ending])
        if verdict is Total.SHORT and stated:
            raise InputError(f"With termination, the probabilities sum to {total:.9g}. Make them sum to 1.")
        if verdict is not Total.ONE and (chances or self._phi):
            self.noticed[verdict].append(number)
        if verdict is Total.SHORT:
            total, ending = 1.0, 1 - total
        # A total that is off only in its last bits stays, so that a written game reads back exactly.
        total = total if abs(total - 1) > 1e-13 else 1.0
        return {state: chance / total for state, chance in chances.items() if chance}, ending / total

    def _check_complete(self, state: str, joints: dict[tuple[str, ...], int]) -> None:
        menus = [dict.fromkeys(own) for own in zip(*joints, strict=True)]
        for at, (player, menu) in enumerate(zip(self.columns.actions, menus, strict=True)):
            if "" in menu and len(menu) > 1:
                number = next(number for joint, number in joints.items() if joint[at] == "")
                raise InputError(f'row {number}: a_{player} is empty, but she has actions in "{state}". Name one.')
        for joint in (joint for joint in itertools.product(*menus) if joint not in joints):
            raise InputError(
                f"A joint action is missing: there is no row for {self._place(state, joint)}.\nEach state needs a row "
                f"for every combination of the actions that it lists. This state begins in row {min(joints.values())}."
            )

    def _by_state(self, at: int, default: float | None) -> list[float]:
        """A column that holds one number for each state, in one or more of the state's rows."""
        found: dict[str, float] = {}
        title = self.columns.titles[at]
        for number, cells in ((number, cells) for number, cells in self._rows.items() if cells[at] != ""):
            with in_row(number):
                state = self._text(number, "state")
                value = self._number(cells, at)
                if found.setdefault(state, value) != value:
                    raise InputError(f'{title} differs from an earlier row of "{state}". Give it once for each state.')
        for state in (state for state in self._states if state not in found and default is None):
            raise InputError(f'{title} is empty in all rows of "{state}". Give it in one of them.')
        return [found.get(state, default or 0.0) for state in self._states]

    def _start(self) -> list[float] | None:
        if "start" not in self.columns.singles:
            return None
        start = self._by_state(self.columns.singles["start"], 0.0)
        try:
            if judge_total(start) is Total.SHORT:
                raise InputError(f"The probabilities sum to {sum(start):.9g}. Make them sum to 1.")
        except InputError as error:
            raise InputError(f"The start column, read once for each state: {error}") from None
        total = math.fsum(start)
        return [chance / total for chance in start] if abs(total - 1) > 1e-13 else start


def _is_comment(cells: list[Cell]) -> bool:
    """A state may be called #1, but its row also has a payoff, with a digit in it."""
    return label(cells[0]).startswith("#") and not any(letter.isdigit() for cell in cells[1:] for letter in label(cell))


def _pad(cells: list[Cell], columns: Columns) -> bool:
    """Check a row's outline and bring it to the header's length. Says whether it lacked a cell that matters."""
    named = [at for at, title in enumerate(columns.titles) if title]
    for cell in (cell for cell in cells[named[-1] + 1 :] if cell != ""):
        raise InputError(
            f'"{cell!s:.40}" is beyond the last column. Name its column, or put double quotes around a cell that '
            "holds commas."
        )
    needed = max([columns.singles.get("to_state", 0), *columns.chances.values()])
    short = len(cells) <= needed
    cells += [""] * (len(columns.titles) - len(cells))
    if cells[columns.singles["state"]] == "":
        raise InputError("The state is empty. Name it in every row.")
    if sum(cell != "" for cell in cells) == 1 and label(cells[columns.singles["state"]]).lower() != "delta":
        raise InputError(
            f'"{cells[columns.singles["state"]]!s:.40}" stands alone. Fill in the row, or begin a note with #.'
        )
    return short
