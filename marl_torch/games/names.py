"""The labels of a game's states, players and actions."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from marl_torch.errors import InputError


@dataclass(frozen=True)
class Names:
    """Labels, in the order of the arrays' axes.

    Attributes:
        states: One for each state.
        players: One for each player.
        actions: For each player, one for each of her actions.
    """

    states: tuple[str, ...]
    players: tuple[str, ...]
    actions: tuple[tuple[str, ...], ...]

    def place(self, state: int, actions: Iterable[int]) -> str:
        """A state and a joint action in words, for a message."""
        moves = zip(self.players, self.actions, actions, strict=True)
        played = ", ".join(f'{player} = "{own[action]}"' for player, own, action in moves)
        return f'state "{self.states[state]}" with {played}'

    def some_states(self, states: Sequence[int], most: int = 6) -> str:
        """The first few of these states, for a message."""
        listed = ", ".join(f'"{self.states[state]}"' for state in states[:most])
        return listed if len(states) <= most else f"{listed} and {len(states) - most:,} more"


def make_names(
    num_states: int,
    action_counts: Sequence[int],
    states: Sequence[object] | None = None,
    players: Sequence[object] | None = None,
    actions: Sequence[Sequence[object]] | None = None,
) -> Names:
    """Check the labels that are given, and number the rest from 0."""
    if players is None:
        players = [f"player_{player}" for player in range(len(action_counts))]
    player_names = _labels("player_names", players, len(action_counts))
    if actions is None:
        actions = [range(count) for count in action_counts]
    if len(actions := _listed("action_names", actions)) != len(action_counts):
        raise InputError(f"action_names has {len(actions)} lists. Give one for each of {len(action_counts)} players.")
    action_names = tuple(
        _labels(f'action_names of "{player}"', own, count)
        for player, own, count in zip(player_names, actions, action_counts, strict=True)
    )
    state_names = _labels("state_names", range(num_states) if states is None else states, num_states)
    return Names(state_names, player_names, action_names)


def _listed(what: str, given: Iterable[Any]) -> list[Any]:
    # A string would otherwise pass for a list of letters.
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise InputError(f"{what} is {given!r}. Give a list.")
    return list(given)


def _labels(what: str, given: Sequence[object], count: int) -> tuple[str, ...]:
    labels = tuple(str(label) for label in _listed(what, given))
    if len(labels) != count:
        raise InputError(f"{what} has {len(labels)} names. Give {count}, one for each.")
    if len(set(labels)) != count:
        raise InputError(f'{what} repeats "{Counter(labels).most_common(1)[0][0]}". Give each its own name.')
    return labels


def distinct_labels(given: Iterable[object]) -> tuple[str, ...]:
    """Labels from text that need not be unique: a blank becomes its position from 1, and a repeat gets " #2"."""
    texts = [str(label).strip() or str(position) for position, label in enumerate(given, 1)]
    taken = set(texts)
    seen = Counter[str]()
    labels = []
    for text in texts:
        seen[text] += 1
        if seen[text] > 1:
            while f"{text} #{seen[text]}" in taken:
                seen[text] += 1
            text = f"{text} #{seen[text]}"
        labels.append(text)
    return tuple(labels)
