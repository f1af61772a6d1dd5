"""Games in which a key tells, without looking ahead, whether two histories are the same state.

OpenSpiel has no such test, and a state's text is no safe guide: it leaves out clocks and flags. So there are keys only
for games whose rules are known here.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any

from marl_torch.games.adapters.functions import GAME_OVER
from marl_torch.games.adapters.openspiel import moves
from marl_torch.games.adapters.openspiel.moves import Action, Outcomes, State

# Here the text and the mover hold all that the future depends on, but for a clock and pathfinding's first arrivals.
ARENAS = ("goofspiel", "laser_tag", "markov_soccer", "oshi_zumo", "pathfinding")
_BOARDS = (
    "breakthrough",
    "catch",
    "clobber",
    "connect_four",
    "dots_and_boxes",
    "gomoku",
    "hex",
    "mnk",
    "nim",
    "tic_tac_toe",
    "y",
)
_TIMED = (*ARENAS, "cliff_walking", "pig")
_DILEMMA = "python_iterated_prisoners_dilemma"
TIME_LIMITS = dict.fromkeys(_TIMED, "horizon") | {_DILEMMA: "max_game_length"}
"""The parameter that limits the number of stages, in the known games that have one."""


@dataclass(frozen=True, slots=True)
class Position:
    """What tells two states apart, and one history that stands for all those that agree on it."""

    key: Hashable
    clock: int | None
    arrived: tuple[int, ...]
    state: State = field(compare=False, repr=False)
    text: Callable[[State], str] = field(compare=False, repr=False)

    def __str__(self) -> str:
        parts = [moves.label(self.state, self.text(self.state)), "" if self.clock is None else f"t={self.clock}"]
        return " | ".join(filter(None, parts + [f"{player} arrived" for player in self.arrived]))


@dataclass(frozen=True)
class Positions:
    """A game's rules in the form that `from_function` takes.

    Attributes:
        game: A `pyspiel.Game`.
        key: Equal for two histories only if they have the same future, given the clock.
        timed: Whether the number of stages so far is part of the state.
        text: Names a state.
        destinations: In pathfinding, where each player's goal is in the text.
    """

    game: Any
    key: Callable[[State], Hashable]
    timed: bool = False
    text: Callable[[State], str] = str
    destinations: tuple[int, ...] = ()

    def start(self) -> dict[Hashable, float]:
        return self._law(moves.openings(self.game), 0 if self.timed else None, ())

    def actions(self, position: Position) -> list[list[Action]]:
        return moves.menus(position.state)

    def step(self, position: Position, actions: tuple[Action, ...]) -> tuple[list[float], dict[Hashable, float]]:
        payoffs, outcomes = moves.play(position.state, actions)
        return payoffs, self._law(outcomes, None if position.clock is None else position.clock + 1, position.arrived)

    def _law(self, outcomes: Outcomes, clock: int | None, arrived: tuple[int, ...]) -> dict[Hashable, float]:
        law: dict[Hashable, float] = defaultdict(float)
        for state, chance in outcomes:
            if state.is_terminal():
                law[GAME_OVER] += chance
                continue
            home = tuple(p for p, cell in enumerate(self.destinations) if p in arrived or str(state)[cell] == str(p))
            law[Position(self.key(state), clock, home, state, self.text)] += chance
        return law


def history(state: State) -> Hashable:
    """The key that merges nothing."""
    return tuple(state.history())


def known_positions(game: Any, name: str, timed: bool) -> Positions | None:
    """The positions of one of OpenSpiel's own games, if its rules are known here."""
    parameters = game.get_parameters()
    if name in _BOARDS or (name in ("misere", "zerosum") and parameters.get("game", {}).get("name") in _BOARDS):
        return Positions(game, _picture)
    if name in _TIMED:
        return Positions(
            game, _picture, timed, destinations=_goals(parameters["grid"]) if name == "pathfinding" else ()
        )
    if name == _DILEMMA:
        return Positions(game, lambda _: None, timed, text=lambda _: "play")
    if name == "repeated_game":
        recalled = parameters.get("recall", 1) * game.num_players()
        return Positions(
            game, lambda state: tuple(state.history()[-recalled:]), True, lambda state: state.observation_string(0)
        )
    return None


def _picture(state: State) -> Hashable:
    return str(state), state.current_player()


def _goals(grid: str) -> tuple[int, ...]:
    """Pathfinding pays only for a player's first arrival. Its text has the layout of its grid, where A marks a goal."""
    return tuple(grid.index(letter) for letter in sorted(filter(str.isupper, grid)))
