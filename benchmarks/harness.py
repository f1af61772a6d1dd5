"""What the benchmarks share. Each compares two things measured in the same run, and reports their ratio."""

import importlib.util
import statistics
import subprocess
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"


@dataclass(frozen=True)
class Row:
    """One comparison. Its ratio is ours / theirs.

    Attributes:
        work: What was measured.
        against: What it is held against.
        unit: Of `ours` and `theirs`.
        at_least: The target for the ratio, if it is a floor.
        at_most: The target for the ratio, if it is a ceiling.
    """

    work: str
    against: str
    ours: float
    theirs: float
    unit: str
    at_least: float | None = None
    at_most: float | None = None

    @property
    def ratio(self) -> float:
        return self.ours / self.theirs

    @property
    def met(self) -> bool:
        return (self.at_least or 0) <= self.ratio <= (self.at_most or float("inf"))

    def markdown(self) -> str:
        target = f"≥ {self.at_least:g}" if self.at_least else f"≤ {self.at_most:g}" if self.at_most else ""
        figures = f"{self.ours:.3g} | {self.theirs:.3g} | {self.unit} | **{self.ratio:.3g}**"
        return f"| {self.work} | {self.against} | {figures} | {target}{'' if self.met else ', missed'} |"


def markdown(rows: list[Row], with_targets: bool = True) -> str:
    """The rows as a table."""
    header = ["| work | against | ours | theirs | unit | ratio | target |", "| --- " * 7 + "|"]
    lines = header + [row.markdown() for row in rows]
    return "\n".join(line if with_targets else line.rsplit("|", 2)[0] + "|" for line in lines)


def medians(*measurements: Callable[[], float], repeats: int = 3) -> list[float]:
    """The median of each measurement. They take turns, so that a slow spell of the machine hits all alike."""
    rounds = [[measure() for measure in measurements] for _ in range(repeats)]
    return [statistics.median(column) for column in zip(*rounds, strict=True)]


def own_peak_bytes() -> float:
    """The peak resident memory of this process so far."""
    return 1024.0 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])


def peak_bytes(code: str) -> float:
    """The peak resident memory of a new Python process that runs `code`."""
    report = "\nprint(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    done = subprocess.run([sys.executable, "-c", code + report], check=True, capture_output=True, text=True)
    return 1024.0 * int(done.stdout.split()[-1])


def baseline(name: str) -> ModuleType | None:
    """One of the prototypes that this project began with, if their folder lies beside the repository."""
    folder = SHARED / "baseline"
    if not (folder / f"{name}.py").is_file():
        return None
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
    return importlib.import_module(name)
