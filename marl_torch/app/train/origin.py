"""What Hydra knows of the job at hand, in the terms of `run.json`."""

import shlex
from typing import Any

from hydra.core.hydra_config import HydraConfig

from marl_torch.runs.provenance import Origin


def this_job() -> Origin:
    """How the job at hand was asked for."""
    job = HydraConfig.get()
    folders = [source.path for source in job.runtime.config_sources if source.provider == "command-line"]
    program = ["marl-torch", "train", *(f"--config-dir={folder}" for folder in folders)]
    overrides = [override for override in job.overrides.task if not override.startswith("resume=")]
    return Origin(
        command=shlex.join([*program, *overrides]),
        resume_command=shlex.join([*program, *job.overrides.task]),
        overrides=overrides,
        choices={group: chosen(name) for group, name in job.runtime.choices.items() if not group.startswith("hydra")},
    )


def chosen(option: Any) -> Any:
    """A config group's option, or None for the one that stands for none."""
    return None if option == "null" else option


def typed_keys() -> list[str]:
    """The keys and groups that the job's overrides name."""
    return [override.lstrip("+").partition("=")[0] for override in HydraConfig.get().overrides.task]
