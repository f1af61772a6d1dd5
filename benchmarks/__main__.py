"""`python -m benchmarks [NAME ...]`: measure, and rewrite those tables and plots in the docs."""

import argparse
import platform
import re
import warnings
from importlib import import_module, metadata
from pathlib import Path

from benchmarks.harness import Row, markdown
from marl_torch import TheoryWarning
from marl_torch.runs.plots import figures
from marl_torch.trainers.resources import available_cores

DOCS = Path(__file__).resolve().parents[1] / "docs"
_TABLES = (
    "speed",
    "own_rules",
    "q_learning",
    "peers",
    "solvers",
    "scaling",
    "many_players",
    "sweeps",
    "neural",
    "deep",
    "outside",
    "simulators",
    "release",
    "large_games",
)
_FOR_USERS = ("peers", "solvers")
NAMES = (*_TABLES, "waiting", "quality", "learning", "baselines", "sizes", "tracked")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(NAMES)}; all by default")
    names = parser.parse_args().names or NAMES
    if unknown := set(names) - set(NAMES):
        parser.error(f"there is no benchmark {', '.join(sorted(unknown))}; choose from {', '.join(NAMES)}")
    warnings.simplefilter("ignore", TheoryWarning)
    _write("machine", _machine())
    for name in names:
        print(f"\n{name}", flush=True)
        module = import_module(f"benchmarks.{name}")
        if name == "waiting":
            module.draw(DOCS / "images" / "waiting")
        elif name == "quality":
            _write("defaults", module.defaults())
        elif name in ("learning", "sizes", "tracked"):
            for table, text in module.tables().items():
                _write(table, text)
        elif name == "baselines":
            _write(name, module.table())
        elif rows := module.measure():
            print(markdown(rows), flush=True)
            _write(name, markdown(rows, with_targets=name not in _FOR_USERS))
            if name == "speed":
                _draw_rates(rows)
    for plot in ("waiting", "speed"):
        (DOCS / "images" / f"{plot}.pdf").unlink(missing_ok=True)


def _write(name: str, text: str) -> None:
    """Put a table between its marks, on whichever page has them."""
    for page in DOCS.rglob("*.md"):
        before, start, rest = page.read_text(encoding="utf-8").partition(f"<!-- {name} -->\n")
        _, end, after = rest.partition("<!-- end -->")
        if end:
            page.write_text(f"{before}{start}\n{text}\n\n{end}{after}", encoding="utf-8")
            return
    raise ValueError(f"No page in {DOCS} has a place for the table {name}.")


def _machine() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in ("torch", "numba"))
    processor = model[1] if model else platform.processor()
    return f"Measured on {available_cores()} cores ({processor}), with Python {platform.python_version()}, {versions}."


def _draw_rates(rows: list[Row]) -> None:
    compared = [row for row in rows if row.against == "the plain loop" and "sparse" not in row.work]
    with figures.drawing(DOCS / "images" / "speed", figures.PAGE) as figure:
        for axes, level in zip(figure.subplots(1, 2), ("exact AMCR", "no metrics"), strict=True):
            own = [row for row in compared if row.work.startswith(level)]
            for shift, side, label in ((-0.2, "ours", "marl-torch"), (0.2, "theirs", "the plain loop")):
                heights = [getattr(row, side) / 1e6 for row in own]
                bars = axes.bar([at + shift for at in range(len(own))], heights, 0.4, label=label)
                axes.bar_label(bars, fmt="%.3g", fontsize=6)
            axes.set_xticks(range(len(own)), [row.work.rpartition(", ")[2] for row in own])
            axes.set(title=level, ylabel="million steps a second")
        figures.add_key(figure, axes.get_legend_handles_labels()[0])


if __name__ == "__main__":
    main()
