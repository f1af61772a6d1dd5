"""The public function, and its choice of what counts as a state."""

import warnings
from contextlib import suppress
from types import ModuleType
from typing import Any

import numpy as np
from scipy import sparse

from marl_torch import _checks
from marl_torch.errors import InputError, import_extra
from marl_torch.games.adapters.functions import from_function
from marl_torch.games.adapters.openspiel import loading
from marl_torch.games.adapters.openspiel.futures import Futures, require_few_histories
from marl_torch.games.adapters.openspiel.positions import ARENAS, TIME_LIMITS, Positions, history, known_positions
from marl_torch.games.adapters.openspiel.python_games import futures_by_attributes
from marl_torch.games.tabular import TabularGame

_NO_TIME_LIMIT = 10**8
_NEGLIGIBLE = 1e-6


def from_openspiel(
    name: Any, discount: float = 0.9, *, max_states: int = 200_000, merge: bool | None = None, **parameters: Any
) -> TabularGame:
    """List a game with no hidden information. Needs the `openspiel` extra.

    Each turn or joint move is a stage, in which a player who has no move waits. Chance moves become transition chances,
    and a payoff is the expected change in OpenSpiel's returns. The features are the first player's observation, if
    that tells all states apart.

    Args:
        name: Such as "tic_tac_toe" or "oshi_zumo(coins=10)", or a `pyspiel.Game`.
        discount: The paper's γ, in [0, 1]. At 1 the values are OpenSpiel's expected returns.
        max_states: The search gives up beyond this many states.
        merge: Whether histories that are the same position are one state. None merges them, but keeps the histories
            of a registered simultaneous-move game, such as repeated_game, while they fit. Five such games are always
            merged: goofspiel, laser_tag, markov_soccer, oshi_zumo and pathfinding.
        parameters: More of the game's own parameters. A time limit that you give makes the clock part of the state.
            Without one, games whose positions are known here are played with no time limit.
    """
    discount = _checks.number("The discount", discount, "[0, 1]")
    max_states = _checks.whole("game.max_states", max_states)
    merge = None if merge is None else _checks.flag("game.merge", merge)
    spiel = import_extra("pyspiel", "openspiel")
    game, chosen = loading.load(spiel, name, parameters)
    title = game.get_type().short_name
    own_name = loading.own_name(game)
    limit_key = TIME_LIMITS.get(own_name, "")
    limit = game.get_parameters().get(limit_key, 0)
    lifted = merge is not False and limit > 0 and limit_key not in chosen
    played = loading.by_name(spiel, title, game.get_parameters() | {limit_key: _NO_TIME_LIMIT}) if lifted else game
    try:
        if merge is False or game.get_type().information == spiel.GameType.Information.ONE_SHOT:
            return _model(game, Positions(game, history), discount, max_states)
        rules = known_positions(played, own_name, limit > 0 and not lifted) or _futures(spiel, game, max_states)
        model = _model(game, rules, discount, max_states)
    except (InputError, spiel.SpielError) as error:
        listed = ", ".join(f"{key}={value!r:.30}" for key, value in game.get_parameters().items()) or "none"
        keep = f" A time limit is kept only if you give {limit_key}." if lifted and discount == 1 else ""
        raise InputError(f"{title}: {error}{keep}\nIts parameters, each set by +game.NAME=VALUE: {listed}.") from None
    if merge is None and _keeps_histories(spiel, game) and _has_few_paths(model, max_states):
        fresh, _ = loading.load(spiel, name, parameters)  # An observer in Python can remember what it has seen.
        with suppress(InputError):
            return _model(fresh, Positions(fresh, history), discount, max_states)
    if lifted and _can_outlast(model, limit):
        warnings.warn(
            f"{title} is played without its time limit of {limit} steps, which matters at a discount of {discount}. "
            f"To keep a limit, give +game.{limit_key}=STEPS.",
            stacklevel=2,
        )
    return model


def _futures(spiel: ModuleType, game: Any, max_states: int) -> Futures:
    if loading.is_in_python(game) and (futures := futures_by_attributes(spiel, game, max_states)):
        return futures
    require_few_histories(game, max_states)
    return Futures(game, history, max_states)


def _model(game: Any, rules: Positions | Futures, discount: float, max_states: int) -> TabularGame:
    start = rules.start()
    features = _observation if _is_observed(game, next(iter(start))) else None
    model = from_function(rules.step, start, rules.actions, discount, features=features, max_states=max_states)
    if model.features is not None and len({row.tobytes() for row in model.features.numpy()}) < model.num_states:
        model.features = None
    return model


def _observation(position: Any) -> Any:
    return position.state.observation_tensor(0)


def _is_observed(game: Any, first: Any) -> bool:
    """A game in Python may announce observations, and have no observer."""
    if loading.is_in_python(game) and not hasattr(game, "make_py_observer"):
        return False
    return (
        game.get_type().provides_observation_tensor and not first.state.is_chance_node() and bool(_observation(first))
    )


def _keeps_histories(spiel: ModuleType, game: Any) -> bool:
    """Whether strategies may depend on the whole past, where the game is small enough for that."""
    is_simultaneous = game.get_type().dynamics == spiel.GameType.Dynamics.SIMULTANEOUS
    return is_simultaneous and loading.is_registered(spiel, game) and loading.own_name(game) not in ARENAS


def _has_few_paths(model: TabularGame, most: int) -> bool:
    """Whether at most so many paths lead from the start to a state. There are no fewer histories than that."""
    entries = model.transition_matrix().tocoo()
    links = (entries.col, entries.row // model.law_size)
    ways_into = sparse.csr_array((np.ones(entries.nnz), links), shape=(model.num_states,) * 2)
    paths = (model.start > 0).double().numpy()
    total = 0.0
    while paths.any() and (total := total + paths.sum()) <= most:
        paths = ways_into @ paths
    return total <= most


def _can_outlast(model: TabularGame, stages: int) -> bool:
    """Whether, under some profile, what follows so many stages has a weight that matters."""
    if model.discount**stages <= _NEGLIGIBLE:
        return False
    matrix = model.transition_matrix()
    weights = np.ones(model.num_states)
    for _ in range(stages):
        weights = model.discount * (matrix @ weights).reshape(model.num_states, -1).max(1)
        if weights.max() <= _NEGLIGIBLE:
            return False
    return True
