"""The figure of `experiment=networks`: exact gaps against steps and against seconds, with a column for each game."""

from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from marl_torch.runs import text
from marl_torch.runs.grouping import label, varied
from marl_torch.runs.plots import curves, figures
from marl_torch.runs.reading import StoredRun, read_runs, read_seconds

_GAPS = {"gap/mpe": ("MPE gap", "-"), "collusion/path_gap": ("path gap", ":")}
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
    styles = {group: figures.line_style(index, linestyle="-") for index, group in enumerate(rows["group"].unique())}
    games = rows.groupby("game", sort=False)
    with figures.drawing(folder / "networks", width=max(figures.PAGE, 1.4 * len(games)), height=3.8) as figure:
        columns = figure.subplots(2, len(games), squeeze=False, sharex="row", sharey=True).T
        for (by_steps, by_seconds), (title, own) in zip(columns, games, strict=True):
            for group, logged in own.groupby("group", sort=False):
                _draw(by_steps, logged, "step", styles[group])
                _draw(by_seconds, logged, "seconds", styles[group])
            by_steps.set(title=figures.literal(title), xlabel=runs[0].record["unit"])
            by_seconds.set(xlabel="seconds of play and learning")
        for axes in columns[0]:
            axes.set(ylabel="gap, in payoff a step", ylim=(0, None))
        key = [figures.key_entry(figures.literal(group), **own) for group, own in styles.items()]
        figures.add_key(figure, key + [figures.key_entry(name, linestyle=dashes) for name, dashes in _GAPS.values()])
    _print_last(rows)
    return folder / "networks.png"


def _rows(run: StoredRun, game: str, group: str) -> pd.DataFrame:
    rows = run.curves.reindex(columns=["step", "replica", *_TAGS])
    rows = rows.assign(game=game, group=group, seed=run.settings["seed"], seconds=rows["step"].map(read_seconds(run)))
    return rows[["game", "group", "seed", "replica", "step", "seconds", *_TAGS]]


def _draw(axes: Axes, rows: pd.DataFrame, against: str, style: dict[str, Any]) -> None:
    """Means over replicas and seeds, in a band from the least to the most."""
    by_step = rows.groupby("step")
    places = by_step[against].mean()
    if places.isna().all():  # Runs of an earlier version have no seconds.
        return
    for tag, (_, dashes) in _GAPS.items():
        spread = by_step[tag].agg(["min", "mean", "max"]).T.to_numpy()
        curves.draw_spread(axes, places, spread, style | {"linestyle": dashes})
    axes.set_xscale("log")


def _print_last(rows: pd.DataFrame) -> None:
    names = ["game", "group"]
    last = rows[rows["step"] == rows.groupby(names)["step"].transform("max")]
    table = last.groupby([*names, "step"], sort=False)[["seconds", *_TAGS]].mean().reset_index()
    print(f"\n{text.table(list(table), table.itertuples(index=False))}\n")
    for game, own in table.dropna(subset="gap/mpe").groupby("game", sort=False):
        best = own.loc[own["gap/mpe"].idxmin()]
        print(
            text.printable(f"{game}: the mean MPE gap is least with {best['group']}: {text.figure(best['gap/mpe'])}.")
        )
