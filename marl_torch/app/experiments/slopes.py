"""Metrics against the horizon or a setting on log-log axes, each line with its fitted slope."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from marl_torch.runs import labels, text
from marl_torch.runs.grouping import label, varied
from marl_torch.runs.plots import curves, figures
from marl_torch.runs.reading import StoredRun, read_runs

_FITTED_SPAN = 100


def fitted_slope(line: pd.Series) -> float:
    """The least-squares slope of log value on log index, over the index's last factor of 100. NaN if one is not > 0."""
    tail = line[line.index >= line.index.max() / _FITTED_SPAN]
    if len(tail) < 2 or not (tail > 0).all():
        return float("nan")
    return float(np.polyfit(np.log(tail.index.to_numpy(float)), np.log(tail.to_numpy(float)), 1)[0])


def write_figure(
    folder: Path, name: str, tags: Sequence[str], against: str = "step", guide: float | None = None, log: bool = True
) -> Path | None:
    """Write NAME.png, .pdf and .csv, with a panel for each tag and a line for each group of runs.

    Args:
        folder: Holds the runs.
        name: Of the files.
        tags: The metrics.
        against: "step" for whole curves, or a setting for the last values.
        guide: A slope to draw for comparison.
        log: Whether the values are on a log axis, and get a slope.
    """
    runs = [run for run in read_runs(folder) if run.status == "finished"]
    tags = [tag for tag in tags if runs and all(tag in run.curves for run in runs)]
    if not tags:
        return None
    keys = [key for key in varied(runs) if key != against]
    rows = pd.concat(_rows(run, against).assign(group=label(run.settings, keys) or "all runs") for run in runs)
    slopes = []
    with figures.drawing(folder / name) as figure:
        for axes, tag in zip(figures.add_panels(figure, len(tags), heights=[2.7]), tags, strict=True):
            axes.set(xscale="log", yscale="log" if log else "linear", ylabel=figures.literal(labels.label(tag)))
            for index, (group, own) in enumerate(rows.groupby("group", sort=False)):
                spread = own.groupby(against)[tag].agg(["min", "mean", "max"])
                slope = fitted_slope(spread["mean"])
                slopes.append({"tag": tag, "group": group, "last": spread["mean"].iloc[-1], "slope": slope})
                entry = figures.literal(f"{group}: slope {slope:.2f}" if log else group)
                curves.draw_spread(axes, spread.index, spread.T.to_numpy(), figures.line_style(index, label=entry))
            axes.set_xlabel(runs[0].record["unit"] if against == "step" else against)
            if guide is not None:
                _guide(axes, spread["mean"], guide)
            axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.28), fontsize=6)
    table = pd.DataFrame(slopes).drop(columns=[] if log else ["slope"])
    table.to_csv(folder / f"{name}.csv", index=False)
    print(f"\n{text.table(list(table), table.itertuples(index=False))}\n")
    along = f"the {runs[0].record['unit']}" if against == "step" else against
    print(*(_answer(str(tag), own, along) for tag, own in table.groupby("tag", sort=False)), sep="\n")
    return folder / f"{name}.png"


def _answer(tag: str, rows: pd.DataFrame, along: str) -> str:
    """Where a tag's lines end, and the powers that their slopes stand for."""
    known = rows.dropna(subset="last").sort_values("last", kind="stable")
    if known.empty:
        return f"The {labels.label(tag)} is undefined at the end."
    ends = [text.figure(row.last) + f" ({row.group})" * (len(rows) > 1) for row in known.iloc[[0, -1]].itertuples()]
    lines = [f"The {labels.label(tag)} ends {f'between {ends[0]} and' if len(known) > 1 else 'at'} {ends[1]}."]
    if "slope" in rows and rows["slope"].notna().all():
        lines.append(f"It goes as {along} to the power {text.span(*rows['slope'].round(2).agg(['min', 'max']))}.")
    return text.paragraph(map(text.printable, lines))


def _rows(run: StoredRun, against: str) -> pd.DataFrame:
    if against == "step":
        return run.curves
    return run.curves[run.curves["step"] == run.curves["step"].max()].assign(**{against: run.settings[against]})


def _guide(axes: Axes, line: pd.Series, slope: float) -> None:
    ends = np.array([max(line.index.min(), line.index.max() / _FITTED_SPAN), line.index.max()], dtype=float)
    heights = 2 * line.iloc[-1] * (ends / ends[-1]) ** slope
    axes.plot(ends, heights, color="black", linestyle=":", label=f"slope {slope:.2g}, for comparison")
