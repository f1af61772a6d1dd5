"""The pages of the public Python names, from their signatures and docstrings."""

import dataclasses
import inspect
import re
from collections.abc import Callable
from enum import Enum
from importlib import import_module
from types import ModuleType

from tools.markdown import anchor, table

SUBPACKAGES = ("games", "learners", "actors", "critics", "networks", "trainers", "metrics", "solvers", "contracts")
PACKAGES = ("marl_torch", *(f"marl_torch.{name}" for name in SUBPACKAGES))
# What our own parts call on each other to learn in batches. It is not promised.
FOR_BATCHES = {"auto_batch", "update_batch", "batch_sizes", "learn", "learn_from_sums", "estimates_with", "gains_in"}
FOR_BATCHES |= {"batched", "network_device", "every_state", "joint_actions", "level_for", "td_targets"}
FOR_BATCHES |= {"renew_target", "q_inputs", "gains_from", "require_sane"}
METHODS_FOR_BATCHES = FOR_BATCHES | {"targets"}
TABLES = {"Args": "argument", "Attributes": "attribute", "Raises": "raises"}
SECTION = re.compile(rf"^({'|'.join(TABLES)}|Returns):\n((?:    .*\n?)+)", re.MULTILINE)
WIDTH = 96
INTRODUCTION = """\
# Python reference

These names, with these arguments, keep working in every later release. Anything else in the package is private, and so
are the buffers in which a built-in learner, actor or critic does its work, although their pages describe them.

Tensors are float64, and brackets give their axes: a profile is `[state, player, action]`. A trainer's `**options` are
the keyword arguments of `Trainer`. Bad input raises `InputError`. In Python, `help(name)` shows the same text as here.
"""


def pages() -> dict[str, str]:
    packages = [import_module(name) for name in PACKAGES]
    rows = [
        (
            f"[`{package.__name__}`]({file_of(package)})",
            summary(package),
            ", ".join(f"[`{name}`]({link_to(package, name)})" for name in package.__all__),
        )
        for package in packages
    ]
    index = "\n\n".join([INTRODUCTION.strip(), *(f"## {title}\n\n{about}\n\n{names}" for title, about, names in rows)])
    return {"api.md": index, **{file_of(package): page(package) for package in packages}}


def page(package: ModuleType) -> str:
    entries = [entry(package, name) for name in package.__all__]
    return "\n\n".join([f"# `{package.__name__}`", docstring(package), *entries])


def file_of(package: ModuleType) -> str:
    return f"api/{package.__name__.rpartition('.')[2]}.md"


def link_to(package: ModuleType, name: str) -> str:
    return f"{file_of(package)}#{anchor(heading(package, name))}"


def heading(package: ModuleType, name: str) -> str:
    """The word `class` keeps the anchor of `Mixture` apart from that of `mixture`."""
    return f"class `{name}`" if inspect.isclass(getattr(package, name)) else f"`{name}`"


def entry(package: ModuleType, name: str) -> str:
    thing = getattr(package, name)
    if inspect.isclass(thing):
        parts = class_parts(name, thing)
    elif callable(thing):
        parts = [code(call(name, thing)), docstring(thing)]
    else:
        parts = [docstring(type(thing)) if isinstance(thing, Enum) else "A constant."]
    return "\n\n".join(part for part in [f"## {heading(package, name)}", *parts] if part)


def class_parts(name: str, kind: type) -> list[str]:
    built = inspect.isfunction(kind.__init__) and kind.__init__.__module__.startswith("marl_torch")
    parts = [code(call(name, kind.__init__))] if built and not dataclasses.is_dataclass(kind) else []
    own = members(kind)
    properties = [(f"`{member}`", summary(part)) for member, part in own.items() if isinstance(part, property)]
    parts += [docstring(kind), parents(kind), table(("property", "is"), [row for row in properties if row[1]])]
    for member, part in own.items():
        if not isinstance(part, property):
            parts += [f"### `{name}.{member}`", code(call(member, part)), docstring(part)]
    return parts


def members(kind: type) -> dict[str, Callable | property]:
    """The promised properties and methods that a class itself adds."""
    inherited = {name for base in kind.__mro__[1:] for name in dir(base)}
    left_out = (inherited - set(getattr(kind, "__abstractmethods__", ()))) | METHODS_FOR_BATCHES
    return {
        name: part
        for name, part in vars(kind).items()
        if name not in left_out
        and not name.startswith("_")
        and (inspect.isfunction(part) or isinstance(part, property))
    }


def parents(kind: type) -> str:
    """Links to the nearest public classes from which this one inherits."""
    public = {
        getattr(package, name): f"[`{name}`]({link_to(package, name).removeprefix('api/')})"
        for package in map(import_module, PACKAGES)
        for name in package.__all__
        if inspect.isclass(getattr(package, name))
    }
    bases = [base for base in kind.__mro__[1:] if base in public]
    nearest = [public[base] for base in bases if not any(base in other.__mro__[1:] for other in bases)]
    return f"It is a subclass of {' and '.join(nearest)}." if nearest else ""


def call(name: str, function: Callable) -> str:
    """The signature with the type of its result alone, broken between arguments where it is long."""
    parameters = [p.replace(annotation=p.empty) for p in inspect.signature(function).parameters.values()]
    text = str(inspect.Signature([p for p in parameters if p.name != "self" and not p.name.startswith("_")]))
    first, *rest = re.sub(r"<class '[\w.]*\.(\w+)'>", r"\1", text).split(", ")
    lines = [name + first]
    for argument in rest:
        if len(f"{lines[-1]}, {argument}") < WIDTH:
            lines[-1] += f", {argument}"
        else:
            lines[-1] += ","
            lines.append(f"    {argument}")
    # The source's own words, as the printed form of a type depends on the libraries' versions.
    result = re.search(r"\) -> (.+):$", inspect.getsource(function), re.MULTILINE)
    return "\n".join(lines) + (f" -> {result[1]}".replace('"', "") if result and result[1] != "None" else "")


def code(text: str) -> str:
    return f"```py\n{text}\n```"


def summary(thing: object) -> str:
    return " ".join(with_shapes(inspect.getdoc(thing) or "").split("\n\n")[0].split())


def docstring(thing: object) -> str:
    """A docstring in Google's style, as Markdown."""
    return SECTION.sub(section, with_shapes(inspect.getdoc(thing) or "")).strip()


def with_shapes(text: str) -> str:
    """Shapes, such as [state, player], set as code. Intervals, code and displayed formulas stay as they are."""
    found = r"^ {4}(?!\w+: )\S.* = .*|`[^`]*`|(?<![\w\]])(?P<shape>\[(?:\.\.\.|[a-z])[^\[\]]*\])"
    return re.sub(found, lambda match: f"`{match[0]}`" if match["shape"] else match[0], text, flags=re.MULTILINE)


def section(found: re.Match[str]) -> str:
    title, body = found.groups()
    if title == "Returns":
        return f"**Returns:** {' '.join(body.split())}\n"
    items = [" ".join(item.split()).partition(": ") for item in re.split(r"\n(?=    \S)", body.rstrip())]
    rows = [(f"`{name}`", text) for name, _, text in items if name not in FOR_BATCHES]
    return table((TABLES[title], "when" if title == "Raises" else "is"), rows) + "\n"
