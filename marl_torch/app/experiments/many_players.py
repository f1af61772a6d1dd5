"""The MCCE gap and C(μ) against the number of players, beside the paper's O(1/N) bound."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd
from matplotlib.axes import Axes
from omegaconf import OmegaConf

from marl_torch.app.build import build_game
from marl_torch.errors import InputError
from marl_torch.games import AggregativeGame
from marl_torch.runs import text
from marl_torch.runs.grouping import label, varied
from marl_torch.runs.plots import curves, figures
from marl_torch.runs.reading import read_runs
from marl_torch.runs.settings import read_settings

_TAGS = ("gap/mcce", "gap/mcce_realized", "gap/continuation")
_MEASURED = {"gap/mcce_realized": "MCCE gap of realized play", "discounted_continuation": "γ·C(μ)"}
_BOUNDS = {"bound": ("bound on γ·C(μ)", ":"), "minorized_bound": ("the same, with minorization", "--")}


def write_figure(folder: Path) -> Path:
    """Write many_players.csv, .png and .pdf from the finished runs under a folder."""
    parts = list(_final_rows(folder))
    if not parts:
        raise InputError(f"{folder} holds no finished run of an aggregative game. Use game=common_pool or routing.")
    rows = pd.concat(parts)
    rows.to_csv(folder / "many_players.csv", index=False)
    panels = rows.groupby("group", sort=False)
    with figures.drawing(folder / "many_players") as figure:
        for axes, (title, panel) in zip(figures.add_panels(figure, len(panels)), panels, strict=True):
            _draw(axes, panel)
            axes.set(title=figures.literal(title), xlabel="players", ylabel="in the game's payoff units")
        figures.add_key(figure, figure.axes[0].get_legend_handles_labels()[0])
    print("", *(_answer(str(title), panel) for title, panel in panels), sep="\n")
    return folder / "many_players.png"


def _answer(title: str, rows: pd.DataFrame) -> str:
    """The gap with the fewest players and with the most, and whether the paper's bound held."""
    gaps = rows.groupby("players")["gap/mcce_realized"].mean().dropna()
    lines = [f"{text.printable(title)}:"]
    if len(gaps):
        ends = dict.fromkeys(
            f"{text.figure(gaps[players])} with {players:,} players" for players in gaps.index[[0, -1]]
        )
        lines.append(f"The MCCE gap of realized play is {', and '.join(ends)}.")
    if len(known := rows.dropna(subset="discounted_continuation")):
        within = int((known["discounted_continuation"] <= known["bound"]).sum())
        lines.append(f"γ·C(μ) is within the paper's bound in {within:,} of {text.count(len(known), 'replica')}.")
    return text.paragraph(lines)


def _final_rows(folder: Path) -> Iterator[pd.DataFrame]:
    """Each run's last values, a row for each replica. A group's runs differ only in their players and seeds."""
    runs = [run for run in read_runs(folder) if run.status == "finished"]
    keys = list(dict.fromkeys(["game", "trainer", *(key for key in varied(runs) if key != "game.players")]))
    for run in runs:
        game = build_game(OmegaConf.create(read_settings(run.path)))
        if isinstance(game, AggregativeGame):
            influence = game.influence()
            last = run.curves[run.curves["step"] == run.curves["step"].max()]
            rows = last.reindex(columns=["step", "replica", *_TAGS])
            yield rows.assign(
                discounted_continuation=game.discount * rows["gap/continuation"],
                bound=influence.mcce_bound,
                minorized_bound=influence.minorized_mcce_bound,
                players=game.num_players,
                seed=run.settings["seed"],
                group=label(run.settings, keys),
            )


def _draw(axes: Axes, rows: pd.DataFrame) -> None:
    """Means over replicas, in a band from the least to the most."""
    by_players = rows.groupby("players")
    axes.set(xscale="log", yscale="log")
    for index, (column, name) in enumerate(_MEASURED.items()):
        values = by_players[column].agg(["min", "mean", "max"])
        curves.draw_spread(axes, values.index, values.T.to_numpy(), figures.line_style(index, label=name))
    for column, (name, dashes) in _BOUNDS.items():
        axes.plot(by_players[column].mean(), color="black", linestyle=dashes, label=name)
    axes.set_xticks(values.index, labels=map(str, values.index))
    axes.set_xticks([], minor=True)
