"""One call of `marl_torch.train`."""

import signal
from collections.abc import Callable
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from marl_torch._signals import HeldSignals
from marl_torch.errors import InputError, RunError
from marl_torch.runs import checkpoints, policy_csv
from marl_torch.runs.folder import RunFolder, began_in_python, is_sweep, shown
from marl_torch.runs.library.description import Description
from marl_torch.runs.library.request import Request
from marl_torch.runs.provenance import FROM_PYTHON, Origin
from marl_torch.runs.settings import CHANGEABLE, ONLY_IN_PYTHON, flattened, only_in_python, read_settings
from marl_torch.runs.training.loop import RunWriter, play
from marl_torch.runs.training.progress import Progress, preparing, tell
from marl_torch.trainers import Result, Trainer

_CALL_AGAIN = "call train again with the same arguments"


def run(request: Request, folder: str | PathLike[str] | None, shows_progress: bool) -> Result:
    """Play, into the folder if one is given."""
    if folder is None:
        with preparing(shows_progress):
            trainer = request.trainer()
            trainer.prepare(request.horizon)
        result = _until_stopped(trainer, request.horizon, shows_progress, partial(play, trainer, request.horizon))
        _tell_of_a_stop(request, result, "With a folder, a run can go on later.")
        return result
    if not isinstance(folder, str | PathLike) or not str(folder):
        raise InputError(f'folder is {folder!r}. Give a path, such as "outputs/first", or None.')
    return _run_into(Path(folder).expanduser().resolve(), request, shows_progress)


def _run_into(path: Path, request: Request, shows_progress: bool) -> Result:
    description = Description(request.game)
    settings = request.settings(description)
    folder = RunFolder(path, _origin(request, settings))
    _require_usable(folder, settings, description.code)
    with preparing(shows_progress):
        trainer = request.trainer()
        if not folder.holds_run():  # A run that cannot start leaves nothing behind.
            trainer.prepare(request.horizon)
    _make(path)
    with folder.locked():
        _require_usable(folder, settings, description.code)  # Another process may have come in between.
        if (path / "checkpoint.pt").exists():
            checkpoints.restore(trainer, checkpoints.read(path / "checkpoint.pt", settings))
            _tell_of_the_start(path, trainer, request.horizon, shows_progress)
        with preparing(shows_progress):
            trainer.prepare(request.horizon)
        game = None if ONLY_IN_PYTHON in settings["game"] else request.game
        facts = {"parts": [], "code": description.code}
        writer = RunWriter(trainer, request.horizon, folder, settings, game, description.inputs, facts)
        try:
            result = _until_stopped(
                trainer, request.horizon, shows_progress, partial(writer.play, way_on=f"{_CALL_AGAIN}.")
            )
        except Exception as error:
            folder.note_failure(str(error) if isinstance(error, InputError | RunError) else repr(error))
            raise
    if shows_progress and (note := policy_csv.shortened(result)):
        tell(note)
    command = "" if only_in_python(settings) else f", or run: marl-torch train resume={shown(path)}"
    _tell_of_a_stop(request, result, f"To go on, {_CALL_AGAIN}{command or '.'}")
    return result


def _until_stopped(
    trainer: Trainer, horizon: int, shows_progress: bool, stretch: Callable[[HeldSignals, Progress | None], Result]
) -> Result:
    """Ctrl-C gives the run so far. SIGTERM does what it would have done, once the run is saved."""
    numbers = [number for number in (signal.SIGINT, signal.SIGTERM) if signal.getsignal(number) != signal.SIG_IGN]
    with HeldSignals(numbers) as held:
        result = stretch(held, Progress(trainer, horizon) if shows_progress else None)
    if signal.SIGTERM in held.caught:
        held.pass_on()
    return result


def _origin(request: Request, settings: dict[str, Any]) -> Origin:
    nodes = {"learner": settings["learner"]} | {
        f"learner@players.{key}": node for key, node in settings["players"].items()
    }
    choices = {key: node["_target_"].rpartition(".")[2] for key, node in nodes.items() if "_target_" in node}
    call = f"{FROM_PYTHON}(game, {request.learner!r}, steps={request.horizon}, seed={settings['seed']}, ...)"
    return Origin(command=call, resume_command=call, overrides=[], choices=choices)


def _require_usable(folder: RunFolder, settings: dict[str, Any], code: dict[str, str]) -> None:
    """The folder must be free, or hold this very run."""
    path = folder.path
    if path.exists() and not path.is_dir():
        raise InputError(f"{path} is a file. Give a folder.")
    if is_sweep(path):
        raise InputError(f"{path} holds a sweep. Choose another folder.")
    if not folder.holds_run():
        folder.require_free("folder")
        return
    if not began_in_python(path):
        raise InputError(
            f"{path} holds a run of the command, and a new run never overwrites. "
            f"Choose another folder, or to go on with that one, run: marl-torch train resume={shown(path)}"
        )
    if change := _first_change(read_settings(path), settings, folder.record().get("code", {}), code):
        raise InputError(
            f"{path} holds a run with {change}, and it is left as it is. "
            "Choose another folder, or delete this one to start anew."
        )


def _first_change(
    stored: dict[str, Any], wanted: dict[str, Any], stored_code: dict[str, str], code: dict[str, str]
) -> str | None:
    if stored.get("game") != wanted["game"]:
        return "another game"
    before, now = flattened(stored), flattened(wanted)
    for key in sorted(before | now, key=lambda key: (not key.endswith("_target_"), key.endswith("_"))):
        if key not in CHANGEABLE and before.get(key) != now.get(key):
            if key.endswith(ONLY_IN_PYTHON):
                return f"other code or data for {key.rpartition('.')[0]}"
            return f"{key.removesuffix('._target_')}={before.get(key)!r}, not {now.get(key)!r}"
    return next((f"other code for {name}" for name in code if stored_code.get(name) != code[name]), None)


def _make(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"The folder {path} cannot be made: {error.strerror}. Choose another.") from None


def _tell_of_the_start(path: Path, trainer: Trainer, horizon: int, shows_progress: bool) -> None:
    played = f"{trainer.rounds:,} {trainer.unit}"
    if trainer.rounds > horizon:
        raise InputError(
            f"The run in {path} has played {played}, and cannot go back to {horizon:,}. "
            "Give at least as many steps, or choose another folder."
        )
    if shows_progress:
        finished = trainer.rounds == horizon
        tell(f"{shown(path)} already holds this run, of {played}." if finished else f"Going on from {played}.")


def _tell_of_a_stop(request: Request, result: Result, way_on: str) -> None:
    if result.rounds < request.horizon:
        played = f"{result.rounds:,} of {request.horizon:,} {request.kind.unit}"
        tell(f"Interrupted: this result is the run so far, {played}. {way_on}")
