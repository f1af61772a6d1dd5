"""`marl-torch COMMAND [overrides]`. Nothing here imports torch, so help and config errors come at once."""

import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from importlib import import_module
from pathlib import Path

from marl_torch import __version__
from marl_torch.app import messages, streams
from marl_torch.errors import InputError

_HYDRA_COMMANDS = ("train", "solve", "evaluate", "describe")
_USAGE = """\
usage: marl-torch COMMAND [key=value ...]

  train       learn in a game, and log the distance to equilibrium
  solve       compute an equilibrium of a game
  evaluate    give the exact values and gaps of policy=FILE
  describe    print a game's sizes, payoff ranges and assumptions
  report DIR  compare the runs under DIR on one page

marl-torch COMMAND --help lists a command's settings. For a start: marl-torch train"""

_REPORT_USAGE = """\
usage: marl-torch report DIR [tags=TAG,...] [group_by=KEY,...]

Writes report.html, results.csv and figures/ in DIR, from the runs at any depth under it.

  tags      what to show: tags such as gap/mpe, families such as gap/, and the pictures
            policy, values, shares and path; by default all
  group_by  the settings that get a line and a row for each of their values; runs that differ
            only in others are pooled; by default all settings but the seed"""


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit code."""
    command, *rest = (sys.argv[1:] if arguments is None else arguments) or ["--help"]
    streams.spell_what_is_missing()
    try:
        with warnings.catch_warnings():
            messages.plain_warnings()
            _dispatch(command, rest)
    except SystemExit as stop:
        return stop.code if isinstance(stop.code, int) else int(stop.code is not None)
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except Exception as error:
        message = messages.explain(error)
        if message is None or os.environ.get("HYDRA_FULL_ERROR") == "1":
            raise
        messages.tell(f"error: {message}")
        return 1
    return 0


def _dispatch(command: str, rest: list[str]) -> None:
    if command in _HYDRA_COMMANDS:
        _run_hydra(command, rest)
    elif command == "report":
        _run_report(rest)
    elif command == "--version":
        print(f"marl-torch {__version__}")
    elif command in ("-h", "--help"):
        print(_USAGE)
    else:
        raise InputError(f'There is no command "{command}".\n{_USAGE}')


def _run_report(arguments: list[str]) -> None:
    if {"-h", "--help"} & set(arguments):
        print(_REPORT_USAGE)
        return
    folders, choices = [], {}
    for argument in arguments:
        key, is_choice, listed = argument.partition("=")
        if is_choice and key in ("tags", "group_by") and not Path(argument).is_dir():
            choices[key] = [name.strip() for name in listed.strip("[]").split(",") if name.strip()]
        else:
            folders.append(argument)
    if len(folders) != 1:
        surplus = f'"{folders[-1]}" is not understood. ' if folders else ""
        raise InputError(
            f"{surplus}report takes one folder of runs, and if you like tags= and group_by=, "
            "as in: marl-torch report outputs tags=gap/mpe,policy group_by=actor"
        )
    import_module("marl_torch.app.report").run(Path(folders[0]).expanduser(), **choices)


def _run_hydra(command: str, arguments: list[str]) -> None:
    import hydra

    from marl_torch import _signals
    from marl_torch.app import jobs, overrides, sweeps

    arguments = overrides.prepared(arguments)
    overrides.register_resolvers(arguments)
    stopping = _signals.unwinding() if command == "train" else nullcontext()
    with _command_line(command, arguments), stopping, sweeps.supervised():
        try:
            hydra.main(str(config_folder()), command, version_base="1.3")(jobs.run_job)()
        except jobs.LoneFailure as failure:
            (error,) = failure.args
            raise error from error.__cause__


def config_folder() -> Path:
    """Where the configs are: inside the package when installed from a wheel, beside it in a checkout."""
    package = Path(__file__).resolve().parent.parent
    return package / "conf" if (package / "conf").is_dir() else package.parent / "conf"


@contextmanager
def _command_line(command: str, arguments: list[str]) -> Iterator[None]:
    """Hydra reads `sys.argv`, and prints a traceback of its own unless it is asked to raise."""
    argv = sys.argv
    full_error = os.environ.get("HYDRA_FULL_ERROR")
    sys.argv = [f"marl-torch {command}", *arguments]
    os.environ["HYDRA_FULL_ERROR"] = "1"
    try:
        yield
    finally:
        sys.argv = argv
        del os.environ["HYDRA_FULL_ERROR"]
        if full_error is not None:
            os.environ["HYDRA_FULL_ERROR"] = full_error
