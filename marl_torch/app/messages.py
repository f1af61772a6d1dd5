"""Errors and warnings as users read them: the cause and the fix, without a traceback."""

import errno
import re
import sys
import warnings
from contextlib import suppress

from marl_torch import _limits
from marl_torch.errors import InputError, RunError

_LIBRARIES = ("hydra", "omegaconf", "yaml")
_LOST_JOBS = ("TerminatedWorkerError", "UncompletedJobError")  # From joblib and submitit.
# How torch, the system and the loader of libraries say it.
_NO_MEMORY = re.compile("can't allocate memory|Cannot allocate memory|std::bad_alloc|failed to map segment")
_EXTRAS = {"submitit_slurm": "slurm", "submitit_local": "slurm", "optuna": "optuna"}
_NOISE = re.compile(r"^\s*(object_type=|reference_type=|Config search path:|provider=)")


def plain_warnings() -> None:
    """Print each warning as its message alone."""
    warnings.showwarning = lambda message, *_, **__: tell(f"warning: {message}")


def tell(*lines: str) -> None:
    """Print to the error stream, if anybody still reads it."""
    with suppress(OSError):
        print(*lines, sep="\n", file=sys.stderr, flush=True)


def explain(error: BaseException) -> str | None:
    """What to tell the user, or None for a fault in code, which needs its traceback."""
    if isinstance(error, InputError | RunError):
        return str(error)
    if isinstance(error, MemoryError) or _NO_MEMORY.search(str(error)):
        if _limits.ulimit_room():
            return "The memory that ulimit allows ran out. Raise ulimit -v, or use a smaller game or fewer replicas."
        if "map segment" not in str(error):  # Without a limit, that means a disk on which nothing may run.
            return "The machine ran out of memory. Use a smaller game or fewer replicas."
    if isinstance(error, OSError) and error.strerror:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        fix = "Free some space and run again." if full else "Check the path and its permissions."
        return f"{f'{error.filename}: ' if error.filename else ''}{error.strerror}. {fix}"
    if type(error).__name__ in _LOST_JOBS:
        return (
            f"A job was killed or ran out of time: {str(error).strip().splitlines()[0]}\n"
            "Checkpoints are kept. To go on, repeat the command with resume= and the sweep's folder."
        )
    if type(error).__module__.split(".")[0] in _LIBRARIES:
        return _config_error(str(error))
    return None


def _config_error(text: str) -> str:
    if missing := re.search(r"Missing mandatory value: .*\s+full_key: (\S+)", text):
        return f"{missing[1]} has no value. Give one, as in {missing[1]}=..."
    if learners := re.search(r"Could not override '((learner(?=\.)|players\.\d+)[^']*)'\.\s+To append", text):
        choice = "learner=NAME" if learners[2] == "learner" else f"+learner@{learners[2]}=NAME"
        return (
            f"There is no setting {learners[1]}. Choose the learner with {choice}, "
            "and add --help to list its settings, or + before the key for a new one."
        )
    if unknown := re.search(r"Could not override '([^']+)'\.\s+To append", text):
        return f"There is no setting {unknown[1]}. Add --help to list the settings, or + before the key for a new one."
    if absent := re.search(r"Could not find '(.+)/([^/']+)'\s+Available options in .*\n((?:\t.*\n?)+)", text):
        if absent[1].startswith("hydra/") and (extra := _EXTRAS.get(absent[2])):
            return f'{absent[2]} needs the "{extra}" extra. In a clone of marl-torch, run: pip install ".[{extra}]"'
        return f'There is no {absent[1]} named "{absent[2]}". Choose one of: {", ".join(absent[3].split())}.'
    return "\n".join(line for line in text.splitlines() if line.strip() and not _NOISE.match(line))
