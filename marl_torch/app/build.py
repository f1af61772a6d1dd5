"""From config nodes to the library's objects."""

import inspect
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from hydra.errors import InstantiationException
from hydra.utils import get_object, instantiate
from omegaconf import DictConfig, OmegaConf

from marl_torch.errors import InputError

if TYPE_CHECKING:
    from marl_torch.games import Game


def locate(target: str, key: str = "The _target_") -> Callable[..., Any]:
    """What a `_target_`, or another key that holds a dotted name, names."""
    try:
        found: Callable[..., Any] = get_object(target)
    except (ImportError, ValueError) as error:
        raise InputError(
            f'{key} "{target}" cannot be imported ({error.__cause__ or error}). '
            "Give module.name, for a module that is installed or in the current folder."
        ) from None
    return found


def build(node: DictConfig, **extra: Any) -> Any:
    """Call a node's `_target_` on its other keys and on `extra`, with plain lists and dicts."""
    settings: Any = OmegaConf.to_container(node, resolve=True, throw_on_missing=True)
    if not isinstance(settings, dict) or "_target_" not in settings:
        raise InputError(f"The config {settings} has no _target_. Name the class or function that it is for.")
    target = locate(settings["_target_"])
    try:
        inspect.signature(target).bind(**{key: None for key in settings | extra if not key.startswith("_")})
    except TypeError as error:
        raise InputError(f"The config does not fit {settings['_target_']}: {error}.") from None
    try:
        # Objects in `extra` go around Hydra, which would copy them.
        factory = instantiate(node, _partial_=True, _convert_="all")
    except InstantiationException as error:
        raise error.__cause__ if isinstance(error.__cause__, InputError) else error from None
    return factory(**extra)


def build_game(config: DictConfig, needs_model: bool = True) -> "Game":
    """The game that `config.game` names."""
    game = build(config.game)
    from marl_torch.games import Game, simulator

    if needs_model and isinstance(game, simulator.Simulator):
        raise InputError(simulator.NO_MODEL)
    if not isinstance(game, Game):
        raise InputError(f"{config.game._target_} returned a {type(game).__name__}. It must return a game.")
    return game
