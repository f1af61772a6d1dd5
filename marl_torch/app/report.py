"""`marl-torch report DIR`: one page, one spreadsheet and the figures of the runs under a folder."""

from collections import Counter
from pathlib import Path

from marl_torch.runs import text
from marl_torch.runs.plots import fonts
from marl_torch.runs.reading import read_runs
from marl_torch.runs.report import curves, grids, page, spreadsheet
from marl_torch.runs.report.samples import independent
from marl_torch.runs.tables import tabulate


def run(folder: Path) -> None:
    """Write `report.html`, `results.csv`, `figures/` and for a grid `heat_maps.csv` in the folder."""
    stored = read_runs(folder)
    runs = tabulate(stored)
    samples = independent(runs)
    spreadsheet.write(folder / "results.csv", runs)
    with fonts.lettering():
        figures = curves.draw_all(folder / "figures", samples, stored, runs.varied)
    heat_maps = grids.draw_all(folder, stored, runs, samples)
    page.write(folder, stored, runs, samples, figures, heat_maps)
    counts = Counter(run.status for run in stored)
    print(f"Runs: {', '.join(f'{count:,} {status}' for status, count in counts.items())}.")
    beside = f"results.csv{', heat_maps.csv' * bool(heat_maps)}{' and figures/' * bool(figures)}"
    print(text.printable(f"Wrote {folder / 'report.html'}, with {beside} beside it."))
