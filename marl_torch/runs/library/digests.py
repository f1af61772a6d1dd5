"""Short hashes that tell whether a game, an array or a piece of code is the one that a run began with."""

import dis
import hashlib
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from enum import Enum
from functools import partial
from pathlib import PurePath
from types import CodeType, FunctionType, MethodType
from typing import Any

import numpy as np
from torch import Tensor, nn

from marl_torch._parts import Part, arguments_of, edits
from marl_torch.engines.compiled.tracing.objects import is_opaque
from marl_torch.engines.compiled.tracing.refusals import Untraceable, is_users_code
from marl_torch.games import Game, PricingGame, Simulator, TabularGame
from marl_torch.games.centering import large_offsets
from marl_torch.games.markets.game import has_own_benchmarks

_GAMES_ARRAYS = ("legal", "start", "features", "payoffs", "termination", "loads", "private_payoffs", "terms")
_PLAIN = (type(None), int, float, complex, str, bytes, range, Enum, PurePath, np.generic)
_TRIAL_STEPS = 200
_MOST_DEPTH = 30


def digest(thing: object, mutables: bool = True) -> str:
    """Of data by its content, and of a user's function or class by its code and the values that this refers to.

    Args:
        thing: Anything.
        mutables: Whether the lists, dicts and objects that code refers to count. They may be mere logs.
    """
    hashed = hashlib.sha256()
    for piece in _Walk(mutables).pieces(thing, 0):
        hashed.update(piece.encode(errors="replace") + b"\0" if isinstance(piece, str) else piece)
    return hashed.hexdigest()[:16]


def fits_a_file(game: Game) -> bool:
    """Whether the game that `load_game` reads back would play and be judged just as this one."""
    if not isinstance(game, TabularGame) or (isinstance(game, PricingGame) and has_own_benchmarks(game)):
        return False
    if type(game) not in (TabularGame, PricingGame) and _has_own_methods(game):
        return False
    # Only a plain table is centered, and one that has no market reads back as that.
    return type(game) is TabularGame or getattr(game, "market", None) is not None or not large_offsets(game).any()


def _has_own_methods(game: Game) -> bool:
    from marl_torch.engines.compiled.layouts import require_own_methods  # It imports Numba, which is slow.

    try:
        require_own_methods(game)
    except Untraceable:
        return True
    return False


def game_digest(game: Game) -> str:
    """Of a game's labels and model. A simulator has none, and is known by its code and by a little random play."""
    parts = [vars(game.names), game.discount, *(getattr(game, name, None) for name in _GAMES_ARRAYS)]
    if isinstance(game, TabularGame):
        matrix = game.transition_matrix()
        parts += [matrix.data, matrix.indices.astype(np.int64), matrix.indptr.astype(np.int64)]
    if isinstance(game, PricingGame) and game.has_benchmarks:
        parts += [getattr(game, name, None) for name in ("market", "nash_profit", "monopoly_profit")]
    if isinstance(game, Simulator):
        code = digest(game.open_session, mutables=False)
        parts += [game.payoff_range, game.ends, game.max_copies, code, list(_random_play(game))]
    if not type(game).__module__.startswith("marl_torch.") and not fits_a_file(game):
        parts += [type(game), {name: value for name, value in vars(game).items() if not name.startswith("_")}]
    return digest(parts)


def _random_play(game: Simulator) -> Iterator[np.ndarray]:
    session = game.open_session()
    over = True
    joint_actions = np.random.default_rng(0).integers(game.action_counts, size=(_TRIAL_STEPS, game.num_players))
    for step, actions in enumerate(joint_actions):
        if over:
            yield np.array(session.reset(step))
        outcome = session.step(actions.tolist())
        over = outcome.ended or outcome.timed_out
        yield np.append(outcome.payoffs, over)


class _Walk:
    def __init__(self, mutables: bool) -> None:
        self._mutables = mutables
        self._seen: dict[int, object] = {}

    def pieces(self, thing: Any, depth: int) -> Iterator[str | bytes]:
        if isinstance(thing, Tensor):
            thing = thing.detach().cpu().numpy()
        if isinstance(thing, _PLAIN):
            yield repr(thing.item() if isinstance(thing, np.generic) else thing)
        elif isinstance(thing, np.ndarray) and not thing.dtype.hasobject:
            yield from (f"{thing.dtype} {thing.shape}", thing.tobytes())
        elif depth < _MOST_DEPTH:
            contents = self._contents(thing)
            yield f"[{len(contents)}"
            for content in contents:
                yield from self.pieces(content, depth + 1)

    def _contents(self, thing: Any) -> list[Any]:
        if isinstance(thing, list | tuple):
            return list(thing)
        if isinstance(thing, np.ndarray):
            return list(thing.flat)
        if isinstance(thing, set | frozenset):
            return sorted(map(digest, thing))
        if isinstance(thing, Mapping):
            return list(thing.items())
        if isinstance(thing, partial):
            return [thing.func, thing.args, thing.keywords]
        if isinstance(thing, MethodType):
            return [thing.__func__, thing.__self__]
        if isinstance(thing, staticmethod | classmethod):
            return [thing.__func__]
        if isinstance(thing, property):
            return [thing.fget]
        if isinstance(thing, CodeType):
            return [thing.co_code, thing.co_names, thing.co_consts]
        if isinstance(thing, FunctionType | type):
            if id(thing) in self._seen:
                return [thing.__name__]
            self._seen[id(thing)] = thing
            return [thing.__name__, *(self._class(thing) if isinstance(thing, type) else self._function(thing))]
        if isinstance(thing, Part):
            return [type(thing), arguments_of(thing), edits(thing)]
        return self._object(thing)

    def _object(self, thing: Any) -> list[Any]:
        if id(thing) in self._seen or not self._mutables:
            return [type(thing)]
        self._seen[id(thing)] = thing
        if isinstance(thing, Game):
            return [game_digest(thing)]
        if isinstance(thing, nn.Module):
            return [type(thing), thing.state_dict()]
        is_data = hasattr(thing, "__dataclass_fields__") or type(thing).__name__ == "SimpleNamespace"
        if hasattr(thing, "__dict__") and (is_data or _has_users_code(type(thing))):
            return [type(thing), vars(thing)]
        return [type(thing), getattr(thing, "__name__", None)]

    def _function(self, function: FunctionType) -> list[Any]:
        if not is_users_code(function.__code__) or "-packages" in function.__code__.co_filename:
            return [getattr(function, "__wrapped__", None)]
        steps = [step for code in _within(function.__code__) for step in dis.get_instructions(code)]
        named = {step.argval: function.__globals__.get(step.argval) for step in steps if step.opname == "LOAD_GLOBAL"}
        for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # A variable that has no value yet.
                named[name] = cell.cell_contents
        counters = {step.argval for step in steps if step.opname in ("STORE_GLOBAL", "STORE_DEREF")}
        return [function.__code__, function.__defaults__, function.__kwdefaults__, self._fixed(named, counters)]

    def _class(self, kind: type) -> list[Any]:
        if not _has_users_code(kind):
            return []
        own = {name: part for name, part in vars(kind).items() if callable(part) or not name.startswith(("__", "_abc"))}
        return [kind.__bases__, self._fixed(own, set())]

    def _fixed(self, named: dict[str, Any], counters: set[str]) -> dict[str, Any]:
        left_out = () if self._mutables else (list, dict, set)
        return {name: part for name, part in named.items() if name not in counters and not isinstance(part, left_out)}


def _within(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _within(constant)


def _has_users_code(kind: type) -> bool:
    """A library's class counts by its name alone, so that an upgrade does not stand in the way of a resume."""
    file = getattr(sys.modules.get(kind.__module__), "__file__", None)
    return not is_opaque(kind) and "-packages" not in str(file)
