"""Why a learner stays on the eager engine, with the line of the user's that causes it."""

import linecache
import sys
import sysconfig
from functools import cache
from pathlib import Path
from types import FrameType

import numpy as np
import torch

_LIBRARIES = tuple(
    f"{Path(str(package.__file__)).parent}{Path('/')}" for package in (sys.modules["marl_torch"], torch, np)
)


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


def describe_line(file: str, number: int) -> str:
    source = linecache.getline(file, number).strip()
    return f"line {number} of {Path(file).name}" + (f", `{source}`," if source else "")


def running_line() -> str:
    """The innermost line of the user's within the function that is being traced; "" if there is none."""
    frame: FrameType | None = sys._getframe(1)
    found = ""
    while frame is not None:
        if frame.f_code.co_name == "trace" and not is_users(frame.f_code.co_filename):
            return found
        if not found and is_users(frame.f_code.co_filename) and frame.f_code.co_filename != "<string>":
            found = describe_line(frame.f_code.co_filename, frame.f_lineno)
        frame = frame.f_back
    return ""
