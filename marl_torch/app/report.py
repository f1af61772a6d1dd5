"""`marl-torch report DIR`: one page, one spreadsheet and the figures of the runs under a folder."""

from collections import Counter
from pathlib import Path

from marl_torch.runs import text
from marl_torch.runs.reading import read_runs
from marl_torch.runs.report import curves, page, spreadsheet
from marl_torch.runs.report.samples import independent
from marl_torch.runs.tables import tabulate


def run(folder: Path) -> None:
    """Write `report.html`, `results.csv` and `figures/` in the folder."""
    stored = read_runs(folder)
    runs = tabulate(stored)
    samples = independent(runs)
    spreadsheet.write(folder / "results.csv", runs)
    figures = curves.draw_all(folder / "figures", samples, stored, runs.varied)
    page.write(folder, stored, runs, samples, figures)
    counts = Counter(run.status for run in stored)
    print(f"Runs: {', '.join(f'{count:,} {status}' for status, count in counts.items())}.")
    print(
        text.printable(f"Wrote {folder / 'report.html'}, with results.csv{' and figures/' * bool(figures)} beside it.")
    )
