"""From a name and parameters, or an object, to a `pyspiel.Game` that a stochastic game can stand for."""

import difflib
import re
from contextlib import suppress
from types import ModuleType
from typing import Any

from marl_torch.errors import InputError, import_extra

_EXAMPLES = "tic_tac_toe, nim, markov_soccer, oshi_zumo or goofspiel"
_OWN_PYTHON_GAMES = "open_spiel.python.games"
# It calls itself a game of perfect information, and its state holds the secret word.
_HIDDEN = ("python_hangman",)


def load(spiel: ModuleType, given: Any, parameters: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """The game, and the parameters that were chosen for it."""
    if isinstance(given, spiel.Game) and not parameters:
        game = given
        chosen = given.get_parameters()
        with suppress(spiel.SpielError, ValueError):  # Only the game's text leaves out the defaults.
            if is_registered(spiel, given):
                chosen = spiel.game_parameters_from_string(str(given))
    elif isinstance(given, spiel.Game) and not is_registered(spiel, given):
        raise InputError(f"The game is built already, so it takes no parameters such as {next(iter(parameters))}.")
    elif isinstance(given, spiel.Game | str | int):
        name, chosen = _settings(spiel, str(given), parameters)
        game = by_name(spiel, name, chosen)
    else:
        raise InputError(f'game.name is {given!r:.200}. Give a name, such as "tic_tac_toe", or a pyspiel.Game.')
    _check_kind(spiel, game.get_type())
    return game, chosen


def by_name(spiel: ModuleType, name: str, parameters: dict[str, Any]) -> Any:
    """`pyspiel.load_game`, with our kind of error."""
    try:
        return spiel.load_game(name, parameters)
    except (spiel.SpielError, TypeError, ValueError, IndexError) as error:
        raise InputError(f"OpenSpiel cannot load {name} with {parameters}: {error!s:.400}") from None


def is_registered(spiel: ModuleType, game: Any) -> bool:
    """Whether OpenSpiel can load the game by its name."""
    return game.get_type().short_name in spiel.registered_names()


def is_in_python(game: Any) -> bool:
    """Whether the game's class is written in Python."""
    return type(game).__module__.partition(".")[0] != "pyspiel"


def own_name(game: Any) -> str:
    """The game's name if it is one of OpenSpiel's own, and else "". A user's game may take any name."""
    is_own = not is_in_python(game) or type(game).__module__.startswith(_OWN_PYTHON_GAMES)
    return str(game.get_type().short_name) if is_own else ""


def _settings(spiel: ModuleType, text: str, parameters: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    name = text.partition("(")[0].strip()
    if {name, *re.findall(r"python_\w+", text)} - set(spiel.registered_names()):
        import_extra(_OWN_PYTHON_GAMES, "openspiel")  # They register as they are imported.
    kinds = {kind.short_name: kind for kind in spiel.registered_games()}
    if name not in kinds:
        close = "".join(f' Did you mean "{key}"?' for key in difflib.get_close_matches(name, kinds, 1))
        raise InputError(f'OpenSpiel has no game "{name}".{close} Choose a game such as {_EXAMPLES}.')
    try:
        given = spiel.game_parameters_from_string(re.sub(r" *([(),=]) *", r"\1", text.strip())) | parameters
    except (spiel.SpielError, ValueError) as error:
        raise InputError(f'OpenSpiel cannot read "{text}" ({error}). Write it as name(key=value,key=value).') from None
    defaults = kinds[name].parameter_specification
    return name, {key: _typed(spiel, value, defaults.get(key)) for key, value in given.items() if key != "name"}


def _typed(spiel: ModuleType, value: Any, default: Any) -> Any:
    """OpenSpiel refuses 1 where it expects 1.0 or "1", and a game's name where it expects a game."""
    if type(value) is int and isinstance(default, float | str):
        return type(default)(value)
    if isinstance(value, str) and isinstance(default, dict):
        name, parameters = _settings(spiel, value, {})
        return parameters | {"name": name}
    return value


def _check_kind(spiel: ModuleType, kind: Any) -> None:
    if kind.information == spiel.GameType.Information.IMPERFECT_INFORMATION or kind.short_name in _HIDDEN:
        problem = "has hidden information, and in a stochastic game every player sees the state"
    elif kind.dynamics == spiel.GameType.Dynamics.MEAN_FIELD:
        problem = "is a mean-field game, and a stochastic game has finitely many players"
    elif kind.chance_mode == spiel.GameType.ChanceMode.SAMPLED_STOCHASTIC:
        problem = "samples its chance moves without listing them"
    else:
        return
    raise InputError(f"{kind.short_name} {problem}. Choose a game such as {_EXAMPLES}.")
