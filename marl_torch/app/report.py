"""`marl-torch report DIR`: one page, one spreadsheet and the figures of the runs under a folder."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from marl_torch.errors import InputError
from marl_torch.runs import grouping, text
from marl_torch.runs.comparison import compare
from marl_torch.runs.plots import KINDS, fonts
from marl_torch.runs.plots.curves import chosen_tags
from marl_torch.runs.plots.figures import file_name
from marl_torch.runs.reading import StoredRun, read_runs
from marl_torch.runs.report import curves, grids, page, spreadsheet
from marl_torch.runs.report.samples import independent
from marl_torch.runs.tables import Runs, tabulate

if TYPE_CHECKING:
    from marl_torch.runs.report.pictures import Portrait

_MOST_PORTRAITS = 3


def run(folder: Path, tags: Sequence[str] | None = None, group_by: Sequence[str] | None = None) -> None:
    """Write `report.html`, `results.csv`, `figures/` and for a grid `heat_maps.csv` in the folder.

    Args:
        folder: Holds the runs.
        tags: The tags and kinds of pictures to show; by default all.
        group_by: The settings that tell groups apart; by default all that count.
    """
    stored = read_runs(folder)
    runs = tabulate(stored, None if group_by is None else grouping.chosen_keys(stored, group_by))
    if tags is not None and not tags:
        raise InputError(f"tags is empty. Choose from: {', '.join([*runs.tags, *KINDS])}.")
    kinds = [kind for kind in KINDS if tags is None or kind in tags]
    shown = None if tags is None else chosen_tags([tag for tag in tags if tag not in KINDS], runs.tags)
    samples = independent(runs, stored, shown)
    spreadsheet.write(folder / "results.csv", runs)
    with fonts.lettering(warn=False) as lettering:
        figures = page.Figures(
            curves=curves.draw_all(folder / "figures", samples, stored, runs.varied),
            heat_maps=grids.draw_all(folder, stored, runs, samples, shown),
            portraits=_portraits(folder, stored, runs, kinds),
            stand_ins=lettering.stand_ins,
        )
    page.write(folder, stored, runs, samples, figures)
    print(compare(stored, None if group_by is None else runs.varied))
    if pooled := grouping.pooled(stored, runs.varied):
        print(text.printable(f"A group pools runs that differ in {', '.join(pooled)}."))
    if lettering.stand_ins:
        print(f"{fonts.ADVICE} The page has their key.")
    has_figures = bool(figures.curves or figures.portraits)
    beside = f"results.csv{', heat_maps.csv' * bool(figures.heat_maps)}{' and figures/' * has_figures}"
    print(text.printable(f"Wrote {folder / 'report.html'}, with {beside} beside it."))


def _portraits(folder: Path, stored: Sequence[StoredRun], runs: Runs, kinds: Sequence[str]) -> list["Portrait"]:
    """Of the first run of a few groups, spread over the sweep. Unfinished runs count only if none has finished."""
    usable = [run for run in stored if run.status in ("finished", "unfinished") and (run.path / "policy.npz").exists()]
    usable = [run for run in usable if run.status == "finished"] or usable
    if not usable or not kinds:
        return []
    from marl_torch.runs.report.pictures import portray  # It imports torch, which takes seconds.

    firsts: dict[str, StoredRun] = {}
    for run in usable:
        firsts.setdefault(grouping.label(run.settings, runs.varied), run)
    places = np.linspace(0, len(firsts) - 1, min(len(firsts), _MOST_PORTRAITS)).round().astype(int)
    sample = [list(firsts.values())[place] for place in places]
    is_plain = len(stored) == 1 and not set(KINDS) & set(runs.tags)
    return [
        portray(folder / "figures", run, kinds, "" if is_plain else f"{file_name(run.name)[:200]}-") for run in sample
    ]
