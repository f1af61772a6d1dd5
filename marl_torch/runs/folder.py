"""A run's folder: who may write in it, its config, and `run.json`, which says how it was made and how it stands."""

import os
import re
import shlex
import shutil
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from marl_torch import _locks
from marl_torch._arrays import replacing
from marl_torch.errors import InputError, RunError
from marl_torch.runs import provenance
from marl_torch.runs.settings import settings_text
from marl_torch.runs.summary import read_json, write_json

_RESULTS = ("checkpoint.pt", "metrics.csv", "summary.json", "policy.npz", "policy.csv", "solution.npz")


class RunFolder:
    """One folder.

    Attributes:
        path: Where it is.
        origin: How this process was asked to run in it.
        started: Whether this process has begun to write a run in it.
    """

    def __init__(self, path: Path, origin: provenance.Origin) -> None:
        self.path = path
        self.origin = origin
        self.started = False
        self._is_held: Callable[[], bool] = lambda: True

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other processes out. If this one is killed, the folder is free again."""
        with _locks.exclusive(self.path) as self._is_held:
            try:
                yield
            except (KeyboardInterrupt, SystemExit):
                self._note_end(status="stopped")
                raise

    def require_lock(self) -> None:
        """Stop if another process has taken the folder, as it may from a suspended one where there are no locks."""
        if not self._is_held():
            raise RunError(f"Another process took over {self.path} while this one stood still, so this one stops.")

    def holds_run(self) -> bool:
        """Whether a run has begun here. A job that failed or was killed in its set-up leaves the folder free."""
        return (self.path / "run.json").exists() and "unit" in self.record()

    def require_free(self, key: str = "hydra.run.dir") -> None:
        """Refuse a folder that holds another run, or files that this one would replace. `key` is what names it."""
        if self.holds_run():
            way = f"repeat the command with resume={shown(self.path.parent)}"
            if not is_sweep(self.path.parent):
                way = f"run: marl-torch train resume={shown(self.path)}"
            raise InputError(
                f"{self.path} already holds a run, and a new run never overwrites. "
                f"Choose another folder, or to go on with that one, {way}"
            )
        inputs = [path.name for path in provenance.kept_inputs(self.path)]
        taken = [*_RESULTS, *inputs, *([] if (self.path / "run.json").exists() else ["config.yaml"])]
        if held := [name for name in taken if (self.path / name).exists()]:
            raise InputError(
                f"{self.path} already holds {held[0]}, and a new run never overwrites. Choose another {key}."
            )

    def require_run(self) -> None:
        """Refuse a folder that holds no run."""
        if is_sweep(self.path):
            raise InputError(
                f"{self.path} holds a sweep. To go on with all of it, repeat the sweep's own command with "
                f"resume={shown(self.path)}; for one job, name that job's folder."
            )
        if not (self.path / "config.yaml").is_file() or not (self.path / "run.json").is_file():
            raise InputError(f"{self.path} holds no run to resume: it needs a config.yaml and a run.json.")
        if not self.holds_run():
            raise InputError(f"The run in {self.path} never began, so there is nothing to resume. Start it anew.")

    def is_this_jobs(self) -> bool:
        """Whether the folder holds this very cluster job, from before it was requeued."""
        if provenance.cluster_job() is None or not self.holds_run():
            return False
        record = self.record()
        same = record.get("job") == provenance.cluster_job() and record.get("overrides") == self.origin.overrides
        return same and (record.get("status") != "finished" or "SLURM_RESTART_COUNT" in os.environ)

    def record(self) -> dict[str, Any]:
        """The content of `run.json`."""
        return read_json(self.path / "run.json")

    def announce(self, settings: Mapping[str, Any]) -> None:
        """Mark a free folder as this job's, so that a report lists the job even if it dies in its set-up."""
        self.started = True
        record = {
            "command": self.origin.command,
            "versions": provenance.versions(),
            "overrides": self.origin.overrides,
            "choices": self.origin.choices,
            "resumes": [],
            "status": "running",
            "error": None,
        }
        write_json(self.path / "run.json", record)
        self._write_config(settings)

    def begin(self, settings: Mapping[str, Any], **facts: Any) -> None:
        """Write the resolved config, and mark the run as running."""
        if not self.holds_run():
            self.announce(settings)
        elif not self.started:
            resume = {"command": self.origin.resume_command, "versions": provenance.versions()}
            facts["resumes"] = [*self.record().get("resumes", []), resume]
        self.started = True
        self._write_config(settings)
        self.update(status="running", error=None, job=provenance.cluster_job(), **facts)

    def _write_config(self, settings: Mapping[str, Any]) -> None:
        with replacing(self.path / "config.yaml") as stream:
            stream.write(settings_text(settings).encode())

    def update(self, **facts: Any) -> None:
        """Change some entries of `run.json`."""
        write_json(self.path / "run.json", self.record() | facts)

    def note_failure(self, message: str) -> None:
        """Mark the run as failed."""
        self._note_end(status="failed", error=message)

    def _note_end(self, **facts: Any) -> None:
        """Say how the run ended, if this process was at work on it and the disk allows."""
        with suppress(OSError, InputError):
            if self.started and self._is_held() and self.record()["status"] == "running":
                self.update(**facts)


def began_in_python(path: Path) -> bool:
    """Whether this is the folder of a run that `marl_torch.train` started."""
    try:
        return str(read_json(path / "run.json").get("command")).startswith(provenance.FROM_PYTHON)
    except (OSError, InputError):
        return False


def is_sweep(path: Path) -> bool:
    """Whether this is the folder of a sweep, and not of one run."""
    # An Optuna study of an earlier version has no multirun.yaml, and is known by its first job's name.
    marked = (path / "multirun.yaml").is_file() or any(path.glob("0_*-*/run.json"))
    return marked and not (path / "run.json").exists()


def shown(path: Path) -> str:
    """A path for a command that the user may paste: short, and quoted for the shell."""
    inside = path.is_relative_to(Path.cwd()) and path != Path.cwd()
    text = str(path.relative_to(Path.cwd()) if inside else path)
    if sys.platform == "win32":  # Its shell knows only double quotes, and a backslash needs none.
        return text if re.fullmatch(r"[\w.:\\/-]+", text) else f'"{text}"'
    return shlex.quote(text)


def tensorboard_command(folder: Path) -> str:
    """The command as the user must type it, also where the environment is not activated."""
    beside = Path(sys.executable).with_name("tensorboard.exe" if sys.platform == "win32" else "tensorboard")
    program = "tensorboard" if shutil.which("tensorboard") or not beside.exists() else shown(beside)
    return f"{program} --logdir {shown(folder)}"
