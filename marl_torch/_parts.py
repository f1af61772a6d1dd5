"""Learners, actors and critics remember what they were built from, so that they can be printed and stored."""

import functools
import inspect
import reprlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from torch import nn

from marl_torch._attachments import Attachment

# A part sets these itself when it is reset.
_FLAGS = ("training", "statewise", "reads_observations", "in_batches", "jumps", "stands_still")
_MISSING = object()


@dataclass(frozen=True)
class _Construction:
    """How a constructor left a part.

    Attributes:
        arguments: By name, with the defaults. One that is `kept` is None here.
        kept: The arguments that stand in an attribute of their own name, which may have been changed since.
        others: The attributes that are no arguments.
    """

    arguments: dict[str, Any]
    kept: tuple[str, ...]
    others: dict[str, Any]


class Part(nn.Module):
    """A module that knows its constructor's arguments."""

    _construction: Attachment[_Construction] = Attachment(None)

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        if inspect.isfunction(vars(cls).get("__init__")):
            cls.__init__ = _remembering(cls.__init__)  # type: ignore[method-assign]

    def __repr__(self) -> str:
        arguments = arguments_of(self)
        if arguments is None or type(self).extra_repr is not nn.Module.extra_repr:
            return super().__repr__()
        defaults = {name: each.default for name, each in inspect.signature(type(self).__init__).parameters.items()}
        chosen = [
            f"{name}={_brief(value)}" for name, value in arguments.items() if not _same(value, defaults.get(name))
        ]
        return f"{type(self).__name__}({', '.join(chosen)})"


def arguments_of(part: Part) -> dict[str, Any] | None:
    """The keywords that build this part as it now stands, but for its `edits`; None if they are not known.

    Arguments that can only be given by position have a "*" before their name.
    """
    construction = part._construction.content
    if construction is None:
        return {} if type(part).__init__ is nn.Module.__init__ else None
    return construction.arguments | {name: getattr(part, name, None) for name in construction.kept}


def edits(part: Part) -> dict[str, Any]:
    """The settings and methods that were changed after construction, and for which the constructor has no argument."""
    construction = part._construction.content
    before = _class_settings(part) | ({} if construction is None else construction.others)
    now = dict(_settings(part))
    kept = () if construction is None else construction.kept
    changed = {name: now[name] for name in before if name not in kept and now.get(name, before[name]) != before[name]}
    methods = {name: own for name, own in vars(part).items() if inspect.isfunction(getattr(type(part), name, None))}
    return changed | methods


def _remembering(constructor: Callable[..., None]) -> Callable[..., None]:
    signature = inspect.signature(constructor)

    @functools.wraps(constructor)
    def construct(part: Part, /, *positional: Any, **keywords: Any) -> None:
        constructor(part, *positional, **keywords)
        if type(part).__init__ is construct:  # Not as a base of another class, which has its own arguments.
            arguments = _by_name(signature, part, positional, keywords)
            kept = tuple(name for name, value in arguments.items() if _keeps(part, name, value))
            others = {name: value for name, value in _settings(part) if name not in kept}
            vars(part)["_construction"] = Attachment(_Construction(arguments | dict.fromkeys(kept), kept, others))

    return construct


def _by_name(signature: inspect.Signature, part: Part, positional: Any, keywords: Any) -> dict[str, Any]:
    try:
        bound = signature.bind(part, *positional, **keywords)
    except TypeError:  # A decorator may show a signature that is not its own.
        return {"*arguments": positional, **keywords}
    bound.apply_defaults()
    arguments: dict[str, Any] = {}
    for name, value in list(bound.arguments.items())[1:]:
        kind = signature.parameters[name].kind
        if kind is inspect.Parameter.VAR_KEYWORD:
            arguments |= value
        elif kind not in (inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.POSITIONAL_ONLY):
            arguments[name] = value
        elif not _same(value, ()):
            arguments[f"*{name}"] = value
    return arguments


def _keeps(part: Part, name: str, value: Any) -> bool:
    attribute = (vars(part) | part._modules).get(name, _MISSING)
    return _same(attribute, value) or (value is None and isinstance(attribute, Part))


def _same(first: Any, second: Any) -> bool:
    plain = (int, float, str, tuple, list)
    return first is second or (
        isinstance(first, plain) and isinstance(second, plain) and _comparable(first) == _comparable(second)
    )


def _comparable(value: Any) -> Any:
    """What can be compared for equality, whatever a sequence holds."""
    if isinstance(value, tuple | list):
        return [_comparable(entry) for entry in value]
    return value if isinstance(value, int | float | str) else id(value)


def _settings(part: Part) -> Iterator[tuple[str, Any]]:
    for name, value in (vars(part) | part._modules).items():
        if isinstance(value, Part):
            yield name, f"{value!r}{edits(value) or ''}"
        elif _is_setting(name, value):
            yield name, value


def _class_settings(part: Part) -> dict[str, Any]:
    named = ((name, value) for kind in reversed(type(part).__mro__) for name, value in vars(kind).items())
    return {name: value for name, value in named if _is_setting(name, value)}


def _is_setting(name: str, value: Any) -> bool:
    return isinstance(value, int | float | str) and not name.startswith("_") and name not in _FLAGS


def _brief(value: Any) -> str:
    if hasattr(value, "shape") and len(value.shape):
        return f"<array {list(value.shape)}>"
    if isinstance(value, functools.partial):
        return f"{_brief(value.func)}({', '.join(f'{name}={_brief(given)}' for name, given in value.keywords.items())})"
    return repr(value) if isinstance(value, Part) else getattr(value, "__name__", None) or reprlib.repr(value)
