"""The figure of `experiment=networks`: exact gaps against steps and against seconds, with a column for each game."""

from pathlib import Path
from typing import Literal

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from marl_torch.runs import text
from marl_torch.runs.grouping import label, varied
from marl_torch.runs.plots import figures
from marl_torch.runs.reading import StoredRun, read_runs, read_seconds

_GAPS: dict[str, tuple[str, Literal["-", ":"]]] = {"gap/mpe": ("MPE gap", "-"), "collusion/path_gap": ("path gap", ":")}
_TAGS = (*_GAPS, "collusion/profit_gain")


def write_figure(folder: Path) -> Path | None:
    """Write networks.csv, .png and .pdf from the finished runs with gaps under a folder, if there are any."""
    runs = [run for run in read_runs(folder) if run.status == "finished" and "gap/mpe" in run.curves]
    if not runs:
        return None
    keys = varied(runs)
    game_keys = [key for key in keys if key.partition(".")[0] == "game"] or ["game"]
    learner_keys = [key for key in keys if key not in game_keys] or ["arm"]
    rows = pd.concat(_rows(run, label(run.settings, game_keys), label(run.settings, learner_keys)) for run in runs)
    rows.to_csv(folder / "networks.csv", index=False)
    colors = {group: figures.COLORS[index % len(figures.COLORS)] for index, group in enumerate(rows["group"].unique())}
    games = rows.groupby("game", sort=False)
    with figures.drawing(folder / "networks", width=max(7, 1 + 3 * len(games)), height=6.6) as figure:
        columns = figure.subplots(2, len(games), squeeze=False, sharex="row", sharey=True).T
        for (by_steps, by_seconds), (title, own) in zip(columns, games, strict=True):
            for group, curves in own.groupby("group", sort=False):
                _draw(by_steps, curves, "step", colors[group])
                _draw(by_seconds, curves, "seconds", colors[group])
            by_steps.set(title=figures.literal(title), xlabel=runs[0].record["unit"])
            by_seconds.set(xlabel="seconds of play and learning")
        for axes in columns[0]:
            axes.set(ylabel="gap, in payoff a step", ylim=(0, None))
        figure.legend(handles=_legend(colors), loc="outside lower center", ncols=2 + len(games) // 4 * 3)
    _print_last(rows)
    return folder / "networks.png"


def _rows(run: StoredRun, game: str, group: str) -> pd.DataFrame:
    rows = run.curves.reindex(columns=["step", "replica", *_TAGS])
    rows = rows.assign(game=game, group=group, seed=run.settings["seed"], seconds=rows["step"].map(read_seconds(run)))
    return rows[["game", "group", "seed", "replica", "step", "seconds", *_TAGS]]


def _draw(axes: Axes, curves: pd.DataFrame, against: str, color: str) -> None:
    """Means over replicas and seeds, in a band from the least to the most."""
    by_step = curves.groupby("step")
    places = by_step[against].mean()
    if places.isna().all():  # Runs of an earlier version have no seconds.
        return
    for tag, (_, dashes) in _GAPS.items():
        axes.plot(places, by_step[tag].mean(), color=color, linestyle=dashes, marker=".")
        axes.fill_between(places, by_step[tag].min(), by_step[tag].max(), color=color, alpha=0.15, linewidth=0)
    axes.set_xscale("log")


def _legend(colors: dict[str, str]) -> list[Line2D]:
    groups = [Line2D([], [], color=color, label=figures.literal(group)) for group, color in colors.items()]
    return groups + [Line2D([], [], color="gray", linestyle=dashes, label=name) for name, dashes in _GAPS.values()]


def _print_last(rows: pd.DataFrame) -> None:
    names = ["game", "group"]
    last = rows[rows["step"] == rows.groupby(names)["step"].transform("max")]
    table = last.groupby([*names, "step"], sort=False)[["seconds", *_TAGS]].mean().reset_index()
    print(f"\n{text.table(list(table), table.itertuples(index=False))}\n")
