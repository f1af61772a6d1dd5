"""What the library raises and warns with. The command line prints these without a traceback."""

import importlib
from types import ModuleType


class InputError(ValueError):
    """A game, file or setting that cannot be used. The message names the cause and the fix."""


class RunError(RuntimeError):
    """A run or a solver that could not finish, such as a network that diverged."""


class TheoryWarning(UserWarning):
    """The run goes on, but outside the conditions of the paper's theorems."""


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f'This needs the "{extra}" extra ({error}). In a clone of marl-torch, run: pip install ".[{extra}]"'
        ) from error
