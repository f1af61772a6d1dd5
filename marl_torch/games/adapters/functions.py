"""A game from a Python function, with its states found by search from the start."""

import itertools
import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from contextlib import closing
from enum import Enum
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from marl_torch import _checks
from marl_torch._memory import require_memory
from marl_torch.errors import InputError
from marl_torch.games import validation
from marl_torch.games.adapters.progress import SearchProgress
from marl_torch.games.formats.rows import Rows
from marl_torch.games.names import distinct_labels, make_names
from marl_torch.games.tabular import TabularGame

Choices: TypeAlias = Sequence[Iterable[Any]]


class _Ending(Enum):
    """Stands in the place of a next state when play ends. Any ordinary value, even None, could be somebody's state."""

    GAME_OVER = "game over"


GAME_OVER = _Ending.GAME_OVER


def from_function(
    step: Callable[[Any, tuple[Any, ...]], tuple[Iterable[float], Any]],
    start: Any,
    actions: Choices | Callable[[Any], Choices],
    discount: float = 0.9,
    *,
    player_names: Sequence[str] | None = None,
    features: Callable[[Any], ArrayLike] | None = None,
    max_states: int = 1_000_000,
) -> TabularGame:
    """The exact, sparse model of a game's rules. States and actions are any hashable values, named by `str`.

    The game's `state_objects` are the states that the search found, in the order of its arrays.

    Args:
        step: Maps a state and a tuple of actions to a pair: a payoff for each player, and what comes next. That is a
            state, or a dict from states to chances that sum to 1, with `GAME_OVER` for an end. It is called once for
            each state and joint action, so it must not draw random numbers.
        start: A state, or a dict from states to chances.
        actions: A list of actions for each player, or a function that gives those lists for a state.
        discount: The paper's γ, in [0, 1]. At 1 play must be sure to end.
        player_names: A label for each player.
        features: Maps a state to the numbers that networks see of it.
        max_states: The search gives up beyond this many states.
    """
    _checks.number("The discount", discount, "[0, 1]")
    if not callable(step):
        raise InputError(f"step is {step!r}. Give a function; in a config, its _target_ with _partial_: true.")
    search = _Search(_checks.whole("game.max_states", max_states))
    # A config file has lists and no tuples.
    start_law, over = search.chances(tuple(start) if isinstance(start, list) else start, lambda: "start")
    if over:
        raise InputError("start holds GAME_OVER. Play must start in a state.")
    fixed = [] if callable(actions) else _menus(actions, "actions")
    menus_at = (lambda state: _menus(actions(state), f"actions({state!r})")) if callable(actions) else lambda _: fixed
    numbers: list[dict[Hashable, int]] = [{} for _ in menus_at(search.states[0])]
    rows = Rows(len(numbers))

    with closing(SearchProgress("states")) as progress:
        for number, state in enumerate(search.states):
            menus = menus_at(state)
            if len(menus) != len(numbers):
                raise InputError(f"actions({state!r}) has {len(menus)} lists. Give {len(numbers)}, as at the start.")
            indices = [
                [own.setdefault(action, len(own)) for action in menu] for own, menu in zip(numbers, menus, strict=True)
            ]
            search.watch_memory(rows, [len(own) for own in numbers], number)
            for joint, places in zip(itertools.product(*menus), itertools.product(*indices), strict=True):
                rows.add(number, places, *search.outcome(step, state, joint))
                progress.update(number, len(search.states))

    counts = [len(own) for own in numbers]
    labels = [distinct_labels(own) for own in numbers]
    names = make_names(len(search.states), counts, distinct_labels(search.states), player_names, labels)
    initial = np.bincount(list(start_law), list(start_law.values()), len(search.states))
    game = rows.game(names, discount, initial, None if features is None else _features(features, search.states))
    game.state_objects = search.states
    return game


class _Search:
    """Numbers the states in the order in which they are found."""

    def __init__(self, most: int) -> None:
        self.states: list[Hashable] = []
        self._numbers: dict[Hashable, int] = {}
        self._most = most
        self._checked_rows = self._entries = self._checked_entries = 0

    def outcome(
        self, step: Callable[..., Any], state: Hashable, joint: tuple[Hashable, ...]
    ) -> tuple[list[float], dict[int, float], float]:
        """The payoffs of one row, the chances of its next states, and that of an end."""

        def call() -> str:
            return f"step({state!r}, {joint!r})"

        try:
            result = step(state, joint)
        except Exception as error:
            error.add_note(f"This happened in {call()}.")
            raise
        try:
            paid, following = result
            payoffs = [float(payoff) for payoff in paid] if not isinstance(paid, str | Mapping | set) else []
        except (TypeError, ValueError, OverflowError):
            payoffs = []
        if len(payoffs) != len(joint):
            raise InputError(
                f"{call()} returned {result!r}. Return a pair: a list of {len(joint)} payoffs, one for each player, "
                "and the next state or a dict of next states and their chances."
            )
        return payoffs, *self.chances(following, call)

    def chances(self, given: Any, source: Callable[[], str]) -> tuple[dict[int, float], float]:
        """The chance of each numbered state, and that of an end. A state of chance 0 is not reached."""
        try:
            law = {state: float(p) for state, p in given.items()} if isinstance(given, Mapping) else {given: 1.0}
        except (TypeError, ValueError, OverflowError):
            raise InputError(
                f"{source()} gives {given!r}. Give a hashable state, such as a tuple and not a list, "
                "or a dict from such states to numbers."
            ) from None
        # 1 - p - q can round to just below 0.
        if not (abs(sum(law.values()) - 1) <= validation.SUM_TOLERANCE and min(law.values()) >= -1e-13):
            raise InputError(
                f"{source()} gives the chances {law!r}. They must be from 0 to 1 and sum to 1, with the key GAME_OVER "
                "for an end. If two outcomes lead to one state, add their chances: a dict keeps only the last."
            )
        ending = max(law.pop(GAME_OVER, 0.0), 0.0)
        self._entries += len(law)
        return {self._number(state): chance for state, chance in law.items() if chance > 0}, ending

    def watch_memory(self, rows: Rows, action_counts: list[int], done: int) -> None:
        """Check the size of the table whenever it has grown by a tenth. The states still to come count too."""
        size = len(self.states) * math.prod(action_counts)
        if 10 * size > 11 * self._checked_rows or 10 * self._entries > 11 * self._checked_entries:
            self._checked_rows = size
            self._checked_entries = self._entries
            try:
                rows.require_memory(len(self.states), action_counts)
            except InputError as error:
                raise InputError(f"The search stopped after {done:,} states. {error}") from None

    def _number(self, state: Hashable) -> int:
        number = self._numbers.setdefault(state, len(self.states))
        if number == self._most:
            raise InputError(
                f"The game has more than {self._most:,} states; the last found is {state!s:.200}. Make the game "
                "smaller, bound and round whatever its state counts, or raise max_states."
            )
        if number == len(self.states):
            self.states.append(state)
        return number


def _menus(given: Any, source: str) -> list[list[Hashable]]:
    try:
        # A set's order changes from one process to the next, and the actions' numbers must not.
        menus = [sorted(own, key=repr) if isinstance(own, set | frozenset) else list(own) for own in given]
        sound = all(menu and len(set(menu)) == len(menu) for menu in menus)
    except TypeError:
        sound = False
    if not sound or any(isinstance(own, str) for own in given):
        raise InputError(
            f"{source} gives {given!r:.200}. Give a list for each player, with one or more distinct, hashable actions, "
            'such as [["low", "high"], ["low", "high"]]. A player who has no move needs one idle action.'
        )
    return menus


def _features(features: Callable[[Any], ArrayLike], states: list[Hashable]) -> np.ndarray:
    width = validation.real_array("features", features(states[0])).size
    require_memory(32 * width * len(states), f"Listing {width:,} features of {len(states):,} states", "Use fewer.")
    return validation.real_array("features", [np.ravel(features(state)) for state in states])
