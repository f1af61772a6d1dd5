"""One stage of an OpenSpiel game: who can do what, what it pays, and where chance then leads."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from marl_torch.errors import InputError

State: TypeAlias = Any
"""A `pyspiel.State`, which is a whole history."""
Outcomes: TypeAlias = list[tuple[State, float]]

_MOST_CHANCE_MOVES = 500


@dataclass(frozen=True, slots=True)
class Action:
    """OpenSpiel's number for an action, and its name."""

    number: int
    label: str = field(compare=False)

    def __str__(self) -> str:
        return self.label


WAIT = Action(-1, "wait")
"""The only action of a player who has no move."""


def menus(state: State) -> list[list[Action]]:
    """Each player's actions."""
    players = range(state.num_players())
    movers = players if state.is_simultaneous_node() else [state.current_player()]
    return [(_actions(state, player) if player in movers else []) or [WAIT] for player in players]


def play(state: State, actions: Sequence[Action]) -> tuple[list[float], Outcomes]:
    """The expected change in each player's returns, and the states at which chance has finished moving."""
    after = state.clone()
    earlier = state.returns()
    if state.is_simultaneous_node():
        after.apply_actions([0 if action == WAIT else action.number for action in actions])
    elif not state.is_chance_node():
        if (action := actions[state.current_player()]) == WAIT:
            raise InputError(f"The player to move has no legal action in the state {label(state, str(state))}.")
        after.apply_action(action.number)
    outcomes = list(_after_chance(after, 1.0, 0))
    payoffs = [0.0] * len(earlier)
    for reached, chance in outcomes:
        for player, later in enumerate(reached.returns()):
            payoffs[player] += chance * (later - earlier[player])
    return payoffs, outcomes


def openings(game: Any) -> Outcomes:
    """The start law. If chance can pay or end the game before anyone moves, that takes a stage of its own."""
    first = game.new_initial_state()
    if first.is_terminal():
        raise InputError("The game is over before anyone moves.")
    outcomes = list(_after_chance(first, 1.0, 0))
    earlier = list(first.returns())
    is_idle = all(not state.is_terminal() and list(state.returns()) == earlier for state, _ in outcomes)
    return outcomes if is_idle else [(first, 1.0)]


def label(state: State, text: str) -> str:
    """A state's text on one line, with whose turn it is."""
    lines = [" ".join(line.split()) for line in text.splitlines() if line.strip()]
    if state.num_players() > 1 and (mover := int(state.current_player())) >= 0:
        lines.append(f"player_{mover} moves")
    return " | ".join(lines)


def _actions(state: State, player: int) -> list[Action]:
    return [
        Action(action, state.action_to_string(player, action).removeprefix(f"[P{player}]"))
        for action in state.legal_actions(player)
    ]


def _after_chance(state: State, chance: float, depth: int) -> Iterator[tuple[State, float]]:
    if not state.is_chance_node():
        yield state, chance
        return
    if depth == _MOST_CHANCE_MOVES:
        raise InputError(f"Chance can move {depth} times in a row. Let one chance move give the final outcome.")
    for outcome, share in state.chance_outcomes():
        if share != 0:
            yield from _after_chance(state.child(outcome), chance * share, depth + 1)
