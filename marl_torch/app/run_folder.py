"""A run's folder: who may write in it, its config, and `run.json`, which says how it was made and how it stands."""

import os
import platform
import shlex
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib import metadata
from pathlib import Path
from typing import Any

import yaml
from filelock import FileLock, Timeout
from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, OmegaConf

from marl_torch import __version__
from marl_torch._arrays import replacing
from marl_torch.app.summary import read_json, write_json
from marl_torch.errors import InputError

_RESULTS = ("checkpoint.pt", "metrics.csv", "summary.json", "policy.npz", "game.npz", "solution.npz")
_PACKAGES = ("torch", "numpy", "numba", "scipy", "hydra-core")


class RunFolder:
    """One folder.

    Attributes:
        path: Where it is.
        started: Whether this process has begun to write a run in it.
    """

    def __init__(self, path: Path) -> None:
        self.path, self.started = path, False

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other processes out. The system frees the lock if this one is killed."""
        lock = self.path / ".lock"
        with ExitStack() as stack:
            try:
                stack.enter_context(FileLock(lock, timeout=0))
            except Timeout:
                raise InputError(f"Another process is running in {self.path}. Wait for it, or stop it first.") from None
            except NotImplementedError:
                pass  # Some cluster file systems have no locks.
            try:
                yield
            finally:
                with suppress(OSError):
                    lock.unlink()

    def require_free(self) -> None:
        """Refuse a folder that holds the results of another run."""
        record = self.path / "run.json"
        failed_at_once = record.exists() and self.record().get("status") == "failed"
        taken = [*_RESULTS, *([] if failed_at_once else ["run.json", "config.yaml"])]
        if held := [name for name in taken if (self.path / name).exists()]:
            raise InputError(
                f"{self.path} already holds {held[0]}, and a new run never overwrites. Choose another hydra.run.dir"
                + (f", or go on with: marl-torch train resume={shown(self.path)}" if record.exists() else ".")
            )

    def require_run(self) -> None:
        """Refuse a folder that holds no run."""
        if not (self.path / "config.yaml").is_file() or not (self.path / "run.json").is_file():
            inner = sorted(self.path.glob("*/run.json"))
            hint = f" It holds a sweep: name one job, such as {inner[0].parent}." if inner else ""
            raise InputError(f"{self.path} holds no run to resume: it needs a config.yaml and a run.json.{hint}")

    def is_this_jobs(self) -> bool:
        """Whether the folder holds this very cluster job, from before it was requeued."""
        if _cluster_job() is None or not (self.path / "run.json").exists():
            return False
        record = self.record()
        same = (record.get("job"), record.get("overrides")) == (_cluster_job(), list(HydraConfig.get().overrides.task))
        return same and (record.get("status") != "finished" or "SLURM_RESTART_COUNT" in os.environ)

    def record(self) -> dict[str, Any]:
        """The content of `run.json`."""
        return read_json(self.path / "run.json")

    def settings(self) -> dict[str, Any]:
        """The content of `config.yaml`, as plain data."""
        try:
            return dict(yaml.safe_load((self.path / "config.yaml").read_bytes()))
        except (yaml.YAMLError, TypeError, ValueError) as error:
            raise InputError(f"{self.path / 'config.yaml'} is damaged ({error}). Restore it from a copy.") from None

    def begin(self, config: DictConfig, **facts: Any) -> None:
        """Write the resolved config, and mark the run as running."""
        self.started = True
        with replacing(self.path / "config.yaml") as stream:
            stream.write(OmegaConf.to_yaml(config, resolve=True).encode())
        self.update(status="running", error=None, **facts)

    def update(self, **facts: Any) -> None:
        """Change some entries of `run.json`. How the run was first made is kept."""
        made = self.record() if (self.path / "run.json").exists() and not self._never_ran() else _provenance()
        write_json(self.path / "run.json", made | facts)

    def _never_ran(self) -> bool:
        return "unit" not in self.record()

    def note_failure(self, config: DictConfig, message: str) -> None:
        """Mark the run as failed, if the disk allows."""
        with suppress(OSError, InputError):
            if not self.started:
                with replacing(self.path / "config.yaml") as stream:
                    stream.write(OmegaConf.to_yaml(config).encode())
            self.update(status="failed", error=message)


def shown(path: Path) -> str:
    """A path for a command that the user may paste: short, and quoted for the shell."""
    inside = path.is_relative_to(Path.cwd()) and path != Path.cwd()
    return shlex.quote(str(path.relative_to(Path.cwd()) if inside else path))


def _cluster_job() -> str | None:
    return os.environ.get("SUBMITIT_LOCAL_JOB_ID") or os.environ.get("SLURM_JOB_ID")


def _provenance() -> dict[str, Any]:
    job = HydraConfig.get()
    overrides = list(job.overrides.task)
    versions = {"marl-torch": __version__, "python": platform.python_version()}
    return {
        "command": shlex.join(["marl-torch", "train", *overrides]),
        "overrides": overrides,
        "choices": {group: name for group, name in job.runtime.choices.items() if not group.startswith("hydra")},
        "versions": versions | {package: metadata.version(package) for package in _PACKAGES},
        "job": _cluster_job(),
    }
