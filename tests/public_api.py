"""Lists the public names with their signatures. `python -m tests.public_api` rewrites docs/reference/api.md from them."""

import dataclasses
import inspect
import re
from importlib import import_module
from pathlib import Path

PAGE = Path(__file__).resolve().parents[1] / "docs" / "reference" / "api.md"
PACKAGES = ("", *(f".{name}" for name in ("games", "actors", "critics", "learners", "networks", "trainers")))
PACKAGES += (".metrics", ".solvers", ".contracts")
# What our own parts call on each other to learn in batches. It is not promised.
FOR_BATCHES = {"auto_batch", "update_batch", "batch_sizes", "targets", "learn", "learn_from_sums", "estimates_with"}
FOR_BATCHES |= {"gains_in", "batched", "network_device", "every_state", "joint_actions"}
FOR_BATCHES |= {"level_for", "td_targets", "renew_target", "q_inputs", "gains_from", "require_sane"}
INTRODUCTION = """\
# API reference

These names, with these arguments, keep working in every later release. Anything else in the package is private.
`help(name)` gives each one's shapes, arguments and attributes.
A trainer's `**options` are the keyword arguments of `Trainer`.
Tensors are float64, and a profile is `[state, player, action]`. Bad input raises `InputError`.
"""


def signature(function):
    parameters = [p.replace(annotation=p.empty) for p in inspect.signature(function).parameters.values()]
    text = str(inspect.Signature([p for p in parameters if p.name != "self" and not p.name.startswith("_")]))
    return re.sub(r"<class '[\w.]*\.(\w+)'>", r"\1", text)


def members(kind):
    """What a class itself adds: fields, properties and methods."""
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    inherited = {name for base in kind.__mro__[1:] for name in dir(base)} - set(
        getattr(kind, "__abstractmethods__", ())
    )
    own = {name: part for name, part in vars(kind).items() if name not in inherited}
    fields += [name for name, part in own.items() if isinstance(part, property)]
    methods = [name + signature(part) for name, part in own.items() if inspect.isfunction(part)]
    entries = [entry for entry in fields + methods if not entry.startswith("_")]
    return [entry for entry in entries if entry.partition("(")[0] not in FOR_BATCHES or entry == "targets"]


def row(name, thing):
    if not callable(thing):
        return f"| `{name}` | A constant. |"
    summary = " ".join(inspect.getdoc(thing).split("\n\n")[0].split()).replace("|", r"\|")
    if not inspect.isclass(thing):
        return f"| `{name}{signature(thing)}` | {summary} |"
    built = inspect.isfunction(thing.__init__) and thing.__init__.__module__.startswith("marl_torch")
    arguments = signature(thing.__init__) if built and not dataclasses.is_dataclass(thing) else ""
    listed = ", ".join(f"`{member}`" for member in members(thing))
    return f"| `{name}{arguments}` | {summary}{f' Has {listed}.' if listed else ''} |"


def page():
    parts = [INTRODUCTION]
    for package in (import_module(f"marl_torch{suffix}") for suffix in PACKAGES):
        rows = "\n".join(row(name, getattr(package, name)) for name in package.__all__)
        parts.append(f"## `{package.__name__}`\n\n| name | is |\n| --- | --- |\n{rows}\n")
    return "\n".join(parts)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
