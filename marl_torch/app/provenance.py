"""How a run was made: its command, its versions and its inputs."""

import hashlib
import os
import platform
import shlex
from importlib import metadata
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig

from marl_torch import __version__

_PACKAGES = ("torch", "numpy", "numba", "scipy", "hydra-core")


def cluster_job() -> str | None:
    """The scheduler's name for this job, which a requeue keeps."""
    return os.environ.get("SUBMITIT_LOCAL_JOB_ID") or os.environ.get("SLURM_JOB_ID")


def origin() -> dict[str, Any]:
    """The entries of `run.json` for a run that this job starts."""
    job = HydraConfig.get()
    overrides = [override for override in job.overrides.task if not override.startswith("resume=")]
    choices = {group: name for group, name in job.runtime.choices.items() if not group.startswith("hydra")}
    return invocation(overrides) | {"overrides": overrides, "choices": choices, "resumes": []}


def invocation(overrides: list[str]) -> dict[str, Any]:
    """The command that runs this job alone, and the versions that it runs with."""
    sources = [source.path for source in HydraConfig.get().runtime.config_sources if source.provider == "command-line"]
    flags = [f"--config-dir={path}" for path in sources]
    versions = {"marl-torch": __version__, "python": platform.python_version()}
    return {
        "command": shlex.join(["marl-torch", "train", *flags, *overrides]),
        "versions": versions | {package: metadata.version(package) for package in _PACKAGES},
    }


def digests(folder: Path) -> dict[str, str]:
    """The SHA-256 of each input that the run keeps a copy of."""
    found = {}
    for name in ("game", "start_policy"):
        if (path := folder / f"{name}.npz").exists():
            with path.open("rb") as stream:
                found[name] = hashlib.file_digest(stream, "sha256").hexdigest()
    return found
