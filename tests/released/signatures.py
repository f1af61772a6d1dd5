"""Public signatures as plain data, and the changes to them that would break a program."""

import dataclasses
import inspect
from importlib import import_module

PACKAGES = ("", ".games", ".actors", ".critics", ".networks", ".trainers", ".metrics", ".solvers", ".contracts")
REQUIRED = "required"
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
VARIADIC = ("VAR_POSITIONAL", "VAR_KEYWORD")


def surface():
    """A description of each public name, and of each member of a public class, by its dotted path."""
    found = {}
    for package in (import_module(f"marl_torch{suffix}") for suffix in PACKAGES):
        for name in package.__all__:
            found |= describe(f"{package.__name__}.{name}", getattr(package, name))
    # The collusion page imports it.
    name = "marl_torch.metrics.collusion.long_run_from"
    return found | describe(name, import_module("marl_torch.metrics.collusion").long_run_from)


def describe(path, thing):
    if not inspect.isclass(thing):
        return {path: {"kind": "function", "parameters": _parameters(thing)} if callable(thing) else {"kind": "value"}}
    about = {
        "kind": "class",
        "bases": [base.__name__ for base in thing.__mro__[1:] if _is_public(base)],
        "abstract": sorted(getattr(thing, "__abstractmethods__", ())),
        "parameters": _parameters(thing.__init__)[1:],
    }
    if dataclasses.is_dataclass(thing):
        about["fields"] = [field.name for field in dataclasses.fields(thing) if not field.name.startswith("_")]
    # A member counts wherever it is defined, so it may move between a class and its bases.
    ours = [base for base in thing.__mro__ if _home(base) == _home(thing)]
    members = sorted({name for base in ours for name in vars(base) if not name.startswith("_")})
    return {path: about} | {f"{path}.{name}": _member(thing, name) for name in members}


def _home(kind):
    return kind.__module__.partition(".")[0]


def _is_public(base):
    if _home(base) != "marl_torch":
        return base.__name__ not in ("object", "ABC", "Generic")
    return any(base.__name__ in import_module(f"marl_torch{suffix}").__all__ for suffix in PACKAGES)


def _member(kind, name):
    member = getattr(kind, name)
    if inspect.isfunction(member) or inspect.ismethod(member):
        takes_self = inspect.isfunction(inspect.getattr_static(kind, name))
        return {"kind": "function", "parameters": _parameters(member)[takes_self:]}
    return {"kind": "value"}


def _parameters(function):
    """Each as [name, kind, default]."""
    listed = inspect.signature(function).parameters.values()
    return [[each.name, each.kind.name, _default(each.default)] for each in listed if not each.name.startswith("_")]


def _default(value):
    if value is inspect.Parameter.empty:
        return REQUIRED
    # A class's repr holds its module, which is private.
    return getattr(value, "__name__", None) or repr(value)


def breaks(released, current):
    """A line for each change that a program written against `released` could trip over."""
    lines = []
    for path, before in released.items():
        owner, _, name = path.rpartition(".")
        if path in current:
            lines += [f"{path}: {line}" for line in _changes(before, current[path])]
        elif name not in current.get(owner, {}).get("fields", ()):
            lines.append(f"{path} is gone")
    return lines


def _changes(before, now):
    if before["kind"] != now["kind"]:
        yield f"was a {before['kind']}, and is a {now['kind']}"
        return
    yield from (f"is no longer a {base}" for base in before.get("bases", ()) if base not in now["bases"])
    # No user could subclass a class with private abstract methods, so those bind nothing.
    if not any(name.startswith("_") for name in before.get("abstract", ())):
        added = set(now.get("abstract", ())) - set(before.get("abstract", ()))
        yield from (f"subclasses must now write {name}" for name in sorted(added))
    fields = before.get("fields", [])
    if now.get("fields", [])[: len(fields)] != fields:
        yield f"its fields no longer begin with {fields}"
    yield from _parameter_changes(before.get("parameters", []), now.get("parameters", []))


def _parameter_changes(before, now):
    named = {name: (place, kind, default) for place, (name, kind, default) in enumerate(now) if kind not in VARIADIC}
    for place, (name, kind, default) in enumerate(before):
        if kind in VARIADIC:
            if kind not in [each for _, each, _ in now]:
                yield f"no longer takes any {name}"
        elif name not in named:
            yield f"{name} is gone"
        else:
            new_place, new_kind, new_default = named[name]
            if new_kind not in (kind, "POSITIONAL_OR_KEYWORD") or (kind in POSITIONAL and new_place != place):
                yield f"{name} can no longer be passed as it was"
            if default not in (REQUIRED, new_default):
                yield f"the default of {name} was {default}, and is {new_default}"
    known = {name for name, _, _ in before}
    yield from (f"{name} is new and required" for name in named if name not in known and named[name][2] == REQUIRED)
