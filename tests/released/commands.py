"""The commands' settings and results, read as a user reads them."""

import contextlib
import io

import numpy as np
import yaml

from tests.released.frozen import RELEASE, command, folder_numbers, read

KEPT = RELEASE / "kept_conf"
# Each names a private `_target_`, as a user's copy of a released config does.
KEPT_SOLVERS = ("kept_mpe", "kept_mbcce", "kept_candidates", "kept_region")


def settings(line):
    """What `--cfg job` prints for a command line, by dotted keys."""
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        command(*line.split(), "--cfg", "job", "--resolve")
    return _dotted(yaml.safe_load(printed.getvalue()))


def _dotted(node, prefix=""):
    found = {}
    for key, value in node.items():
        if isinstance(value, dict):
            found |= _dotted(value, f"{prefix}{key}.")
        else:
            # The commands' own targets may move. The kept configs show that the old names still work.
            found[prefix + key] = "private" if str(value).startswith("marl_torch.app.") else value
    return found


def changed_settings(released, current):
    """A line for each released key that is gone or has another default."""
    changed = [key for key, value in released.items() if key not in current or current[key] != value]
    return [f"{key} was {released[key]!r}, and is {current.get(key, 'gone')!r}" for key in changed]


def default_train(folder):
    command("train", f"hydra.run.dir={folder}")
    return folder_numbers(folder)


def kept_solver(name, folder):
    command("solve", "--config-dir", KEPT, "game=nosde", f"solver={name}", f"hydra.run.dir={folder}")
    summary = read(folder / "summary.json")
    with np.load(folder / "solution.npz") as solution:
        found = {f"has/{key}": True for key in solution}
    found |= {f"has/{tag}": True for tag in summary["metrics"]}
    if name == "kept_mpe":  # The others' optima need not be unique.
        found |= {tag: np.array(value, float) for tag, value in summary["metrics"].items()}
    return found


def kept_experiment(folder):
    """A sweep with both of the released callbacks."""
    command("train", "--config-dir", KEPT, "experiment=kept_slopes", f"hydra.sweep.dir={folder}")
    jobs = sorted(path.parent for path in folder.glob("*/run.json"))
    found = {f"{job.name}/{key}": value for job in jobs for key, value in folder_numbers(job).items()}
    return found | {f"has/{path.relative_to(folder).as_posix()}": True for path in folder.rglob("kept_slopes.*")}
