"""Why a learner stays on the eager engine, with the line of the user's that causes it."""

import dis
import inspect
import linecache
import sys
import sysconfig
import traceback
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from types import CodeType, FrameType

import numpy as np
import torch
from torch import nn

_LIBRARIES = tuple(
    f"{Path(str(package.__file__)).parent}{Path('/')}" for package in (sys.modules["marl_torch"], torch, np)
)
# The modules that call a learner in order to try it.
_CALLERS = (f"{__package__}.programs", f"{__package__}.replicas")


class Untraceable(Exception):
    """Something that compiled code would not do as the module does.

    Args:
        what: Follows the line, or the word "it", as in "branches on a tensor's value".
        fix: How to rewrite it, as a sentence with no full stop.
        line: Where; None for the user's line that is running now.
    """

    def __init__(self, what: str, fix: str = "", line: str | None = None) -> None:
        line = running_line() if line is None else line
        super().__init__(f"{line or 'it'} {what}" + (f". {fix}" if fix else ""))


@cache
def is_users(file: str) -> bool:
    """Whether a source file belongs neither to Python, torch or NumPy, nor to us."""
    standard = file.startswith((sysconfig.get_path("stdlib"), "<frozen")) and "-packages" not in file
    return not (standard or file.startswith(_LIBRARIES))


def is_users_code(code: CodeType) -> bool:
    """The methods that `dataclass` writes have no file, and are not hers."""
    return is_users(code.co_filename) and not code.co_qualname.startswith("__create_fn__")


def module_of(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__"))


def describe_line(code: CodeType, number: int) -> str:
    source = linecache.getline(code.co_filename, number).strip()
    return f"line {number} of {Path(code.co_filename).name}" + (f", `{source}`," if source else "")


def running_line(frame: FrameType | None = None) -> str:
    """The innermost line of the user's within the function that is being tried; "" if there is none."""
    return _innermost_line(traceback.walk_stack(frame or sys._getframe(1))) or ""


def _innermost_line(stack: Iterable[tuple[FrameType, int]]) -> str | None:
    """From the innermost frame outward. None if no learner is being tried."""
    found = ""
    for frame, number in stack:
        if module_of(frame) in _CALLERS:
            return found
        if not found and is_users_code(frame.f_code):
            found = describe_line(frame.f_code, number)
    return None


def line_naming(name: str, codes: Iterable[CodeType]) -> str:
    """The first line in these functions that has a name; "" if none has."""
    for code in codes:
        for instruction in dis.get_instructions(code):
            if instruction.argval == name and instruction.positions and instruction.positions.lineno:
                return describe_line(code, instruction.positions.lineno)
    return ""


def line_using(learner: nn.Module, path: str) -> str:
    """A line of the user's that names an attribute, if possible outside the methods that set it up."""
    owner, _, name = path.rpartition(".")
    methods = [part for kind in type(learner.get_submodule(owner)).__mro__ for part in vars(kind).values()]
    codes = [inspect.unwrap(method).__code__ for method in methods if inspect.isfunction(method)]
    codes.sort(key=lambda code: code.co_name in ("__init__", "reset"))
    return line_naming(name, filter(is_users_code, codes))


def summary(error: BaseException) -> str:
    first_line = str(error).strip().partition("\n")[0]
    return f"{type(error).__name__}: {first_line:.200}"


def learners_own(error: Exception) -> Untraceable | None:
    """The refusal for an error that a learner raised when it was tried. None for an error of the compiler's."""
    stack = list(traceback.walk_tb(error.__traceback__))
    in_learner = any(frame.f_code.co_name in ("call", "_after_reset") for frame, _ in stack)
    in_compiler = any(".lowering." in module_of(frame) for frame, _ in stack)
    if in_compiler or not in_learner:
        return None
    return Untraceable(
        f"raised an error when it was tried on a copy ({summary(error)})",
        "If it runs on engine=torch, let it work with any number of replicas, and without the trainer",
        _innermost_line(reversed(stack)) or "",
    )
