"""How a run was made: its command, its versions and its inputs."""

import hashlib
import os
import platform
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

from marl_torch import __version__

# How the command of a run begins that the library started.
FROM_PYTHON = "marl_torch.train"
_PACKAGES = ("torch", "numpy", "numba", "scipy", "hydra-core")


@dataclass(frozen=True)
class Origin:
    """How a process was asked to run.

    Attributes:
        command: What starts this run alone.
        resume_command: What was asked for, if the run turns out to go on from an earlier one.
        overrides: The settings that `command` gives, each as "key=value".
        choices: The option of each config group.
    """

    command: str
    resume_command: str
    overrides: list[str]
    choices: dict[str, str | None]


def cluster_job() -> str | None:
    """The scheduler's name for this job, which a requeue keeps."""
    return os.environ.get("SUBMITIT_LOCAL_JOB_ID") or os.environ.get("SLURM_JOB_ID")


def versions() -> dict[str, str]:
    """The versions of marl-torch, Python and the libraries that a run's numbers depend on."""
    own = {"marl-torch": __version__, "python": platform.python_version()}
    return own | {package: metadata.version(package) for package in _PACKAGES}


def kept_inputs(folder: Path) -> list[Path]:
    """The folder's copies of the game, the start policy, the fixed learners' policies and the first Q-values."""
    patterns = ("game.npz", "start_policy.npz", "learner.policy.npz", "players.*.policy.npz", "*.init_values.npz")
    return [path for pattern in patterns for path in sorted(folder.glob(pattern))]


def digests(folder: Path) -> dict[str, str]:
    """The SHA-256 of each input that the run keeps a copy of."""
    found = {}
    for path in kept_inputs(folder):
        with path.open("rb") as stream:
            found[path.stem] = hashlib.file_digest(stream, "sha256").hexdigest()
    return found
