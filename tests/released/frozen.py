"""Where the release's numbers are kept, how to read the same ones from today's code, and how close they must be."""

import csv
import json
from pathlib import Path

import numpy as np

from marl_torch.app.cli import main

ROOT = Path(__file__).resolve().parents[2]
FIXTURES = ROOT / "tests/fixtures"
RELEASE = FIXTURES / "release_0_1"


def command(*arguments):
    assert main([str(argument) for argument in arguments]) == 0, arguments


def read(path):
    return json.loads(path.read_text(encoding="utf-8"))


def arrays(path):
    with np.load(path) as stored:
        return dict(stored)


def folder_numbers(run):
    """What a run folder tells its user, apart from timing, wording, and the engine and level that were chosen."""
    summary = read(run / "summary.json")
    numbers = {f"summary/{key}": summary[key] for key in ("finished", "steps", "episodes") if key in summary}
    numbers |= {f"summary/{tag}": np.array(values, float) for tag, values in summary["metrics"].items()}
    with (run / "metrics.csv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    numbers |= {f"metrics/{column}": [float(row[column] or "nan") for row in rows] for column in rows[0]}
    for name in ("policy", "snapshots", "regrets", "trajectory"):
        if (run / f"{name}.npz").exists():
            numbers |= {f"{name}/{key}": value for key, value in arrays(run / f"{name}.npz").items()}
    # A format may rise, and rounding picks the best action among equal ones.
    return {key: value for key, value in numbers.items() if not key.endswith("/format") and key != "regrets/action"}


def differences(found, released):
    """A line for each released entry that is gone, or has changed by more than rounding. New entries are welcome."""
    lines = []
    for key, value in released.items():
        if key not in found:
            lines.append(f"{key} is gone")
        elif change := _change(np.asarray(found[key]), np.asarray(value)):
            lines.append(f"{key} {change}")
    return lines


def _change(now, before):
    if now.shape != before.shape:
        return f"has the shape {now.shape}, and had {before.shape}"
    if before.dtype.kind == "f":
        # A value that the release left undefined may become known.
        same = np.isnan(before) | np.isclose(now, before, rtol=1e-7, atol=1e-9)
    else:
        same = now == before
    if np.all(same):
        return None
    place = tuple(np.argwhere(~same)[0].tolist())
    return f"is {now[place]} at {list(place)}, and was {before[place]}"


def assert_as_released(found, released):
    assert released
    lines = differences(found, released)
    assert not lines, "\n".join(lines)
