"""OpenSpiel's simultaneous-move games as exact, sparse models.

OpenSpiel's states are histories, and it offers no test of whether two of them are the same position. Their text is no
safe guide: it leaves out clocks and flags. So histories are merged only for games whose rules are known here, and
every other game keeps each history as a state of its own.
"""

import difflib
import warnings
from collections import defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any

from marl_torch.errors import InputError, import_extra
from marl_torch.games.adapters.functions import GAME_OVER, from_function
from marl_torch.games.tabular import TabularGame

# Here the text holds all that the future depends on, but for the clock and pathfinding's first arrivals.
_POSITIONAL = ("goofspiel", "laser_tag", "markov_soccer", "oshi_zumo", "pathfinding")
_NO_TIME_LIMIT = 10**8


@dataclass(frozen=True, slots=True)
class _Action:
    number: int
    label: str = field(compare=False)

    def __str__(self) -> str:
        return self.label


@dataclass(frozen=True, slots=True)
class _Position:
    """What tells two states apart, and one history that stands for all those that agree on it."""

    text: str
    history: tuple[int, ...]
    clock: int | None
    arrived: tuple[int, ...]
    state: Any = field(compare=False, repr=False)

    def __str__(self) -> str:
        parts = [" ".join(line.split()) for line in self.text.splitlines() if line.strip()]
        parts += [] if self.clock is None else [f"t={self.clock}"]
        return " | ".join(parts + [f"{player} arrived" for player in self.arrived])


@dataclass(frozen=True)
class _Rules:
    """A game's rules in the form that `from_function` takes.

    Attributes:
        merges: Whether histories with the same text are one state.
        destinations: In pathfinding, where each player's goal is in the text.
    """

    merges: bool
    destinations: tuple[int, ...]

    def actions(self, position: _Position) -> list[list[_Action]]:
        state = position.state
        if not state.is_simultaneous_node():
            raise InputError(f"The players take turns in the state {position}. Only simultaneous moves are supported.")
        return [
            [
                _Action(action, state.action_to_string(player, action).removeprefix(f"[P{player}]"))
                for action in state.legal_actions(player)
            ]
            for player in range(state.num_players())
        ]

    def step(self, position: _Position, actions: tuple[_Action, ...]) -> tuple[list[float], dict[Hashable, float]]:
        state, earlier = position.state.clone(), position.state.returns()
        state.apply_actions([action.number for action in actions])
        outcomes = list(_after_chance(state))
        payoffs = [
            sum(chance * (after.returns()[player] - before) for after, chance in outcomes)
            for player, before in enumerate(earlier)
        ]
        return payoffs, self.law(outcomes, None if position.clock is None else position.clock + 1, position.arrived)

    def law(
        self, outcomes: list[tuple[Any, float]], clock: int | None, arrived: tuple[int, ...]
    ) -> dict[Hashable, float]:
        law: dict[Hashable, float] = defaultdict(float)
        for state, chance in outcomes:
            if state.is_terminal():
                law[GAME_OVER] += chance
                continue
            text, history = str(state), () if self.merges else tuple(state.history())
            home = tuple(p for p, cell in enumerate(self.destinations) if p in arrived or text[cell] == str(p))
            law[_Position(text, history, clock, home, state)] += chance
        return law


def from_openspiel(name: str, discount: float = 0.9, *, max_states: int = 200_000, **parameters: Any) -> TabularGame:
    """List a simultaneous-move game with no hidden information. Needs the `openspiel` extra.

    Chance moves become transition chances, and a payoff is the expected change in OpenSpiel's returns. The features
    are the first player's observation, if that tells all states apart.

    Args:
        name: Such as "markov_soccer" or "oshi_zumo(coins=10)".
        discount: The paper's γ.
        max_states: The search gives up beyond this many states.
        parameters: More of the game's own parameters. A `horizon` that you give makes the clock part of the state.
            Without one, games whose positions are merged are played with no time limit.
    """
    spiel = import_extra("pyspiel", "openspiel")
    given = _settings(spiel, str(name), parameters)
    game = _load(spiel, given)
    _check_kind(spiel, game.get_type())
    merges = given["name"] in _POSITIONAL
    limit = game.get_parameters().get("horizon", 0) if merges else 0
    lifted = limit > 0 and "horizon" not in given
    if lifted:
        game = _load(spiel, given | {"horizon": _NO_TIME_LIMIT})
    rules = _Rules(merges, _destinations(game) if given["name"] == "pathfinding" else ())
    start = rules.law(list(_after_chance(game.new_initial_state())), 0 if limit > 0 and not lifted else None, ())
    observed = game.get_type().provides_observation_tensor
    features = (lambda position: position.state.observation_tensor(0)) if observed else None
    try:
        model = from_function(rules.step, start, rules.actions, discount, features=features, max_states=max_states)
    except InputError as error:
        listed = ", ".join(f"{key}={value!r:.30}" for key, value in game.get_parameters().items()) or "none"
        raise InputError(f"{name}: {error}\nIts parameters, each set by +game.NAME=VALUE: {listed}.") from None
    if model.features is not None and len(model.features.unique(dim=0)) < model.num_states:
        model.features = None
    if lifted and discount**limit > 1e-6:
        warnings.warn(
            f"{name} is played without its time limit of {limit} steps, which matters at a discount of {discount}. "
            "To keep a limit, give +game.horizon=STEPS.",
            stacklevel=2,
        )
    return model


def _settings(spiel: ModuleType, name: str, parameters: dict[str, Any]) -> dict[str, Any]:
    short_name = name.partition("(")[0].strip()
    kinds = {kind.short_name: kind for kind in spiel.registered_games()}
    if short_name not in kinds:
        usable = [key for key, kind in kinds.items() if kind.dynamics == spiel.GameType.Dynamics.SIMULTANEOUS]
        close = "".join(f' Did you mean "{key}"?' for key in difflib.get_close_matches(short_name, kinds, 1))
        raise InputError(f'OpenSpiel has no game "{short_name}".{close} With simultaneous moves: {", ".join(usable)}.')
    try:
        given = spiel.game_parameters_from_string(name) | parameters | {"name": short_name}
    except (spiel.SpielError, ValueError) as error:
        raise InputError(f'OpenSpiel cannot read "{name}" ({error}). Write it as name(key=value,key=value).') from None
    # OpenSpiel refuses 1 where it expects 1.0.
    defaults = kinds[short_name].parameter_specification
    return {k: float(v) if type(v) is int and type(defaults.get(k)) is float else v for k, v in given.items()}


def _load(spiel: ModuleType, given: dict[str, Any]) -> Any:
    try:
        return spiel.load_game(given["name"], {key: value for key, value in given.items() if key != "name"})
    except (spiel.SpielError, TypeError, ValueError, IndexError) as error:
        raise InputError(f"OpenSpiel cannot load {given}: {error!s:.400}") from None


def _check_kind(spiel: ModuleType, kind: Any) -> None:
    if kind.information == spiel.GameType.Information.IMPERFECT_INFORMATION:
        problem = "has hidden information, and in a stochastic game every player sees the state"
    elif kind.dynamics != spiel.GameType.Dynamics.SIMULTANEOUS:
        problem = "is not a simultaneous-move game"
    elif kind.chance_mode == spiel.GameType.ChanceMode.SAMPLED_STOCHASTIC:
        problem = "samples its chance moves without listing them"
    else:
        return
    raise InputError(f"{kind.short_name} {problem}. Choose a game such as {', '.join(_POSITIONAL)}.")


def _destinations(game: Any) -> tuple[int, ...]:
    """Pathfinding pays only for a player's first arrival. Its text has the layout of its grid, where A marks a goal."""
    grid = game.get_parameters()["grid"]
    return tuple(grid.index(letter) for letter in sorted(filter(str.isupper, grid)))


def _after_chance(state: Any, chance: float = 1.0) -> Iterator[tuple[Any, float]]:
    if not state.is_chance_node():
        yield state, chance
        return
    for outcome, share in state.chance_outcomes():
        yield from _after_chance(state.child(outcome), chance * share)
