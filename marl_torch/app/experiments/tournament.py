"""What `experiment=tournament` ends with. A row's learner is player 0, and a column's is every other player."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from omegaconf import OmegaConf
from scipy.special import stdtrit

from marl_torch import metrics
from marl_torch.app.train.inputs import game_for
from marl_torch.games.policies import load_profile
from marl_torch.runs import text
from marl_torch.runs.folder import shown
from marl_torch.runs.grouping import as_typed, label
from marl_torch.runs.plots.figures import file_name
from marl_torch.runs.reading import StoredRun, read_runs
from marl_torch.runs.report import heat_maps
from marl_torch.runs.report.heat_maps import Axis, Cell, Panel
from marl_torch.runs.report.samples import independent
from marl_torch.runs.settings import read_settings
from marl_torch.runs.summary import read_json
from marl_torch.runs.tables import tabulate

_ROW, _COLUMN = "learner@players.0", "learner"
_PAYOFFS = {
    "payoff/row": "Payoff a step over the run: {row}",
    "payoff/column": "Payoff a step over the run: {column}",
    "value/row": "Value of the last policies: {row}",
    "value/column": "Value of the last policies: {column}",
}
_GAPS = {
    "gap/mpe": "MPE gap of the last policies",
    "gap/start": "Start gap of the last policies",
    "amcr/behavior": "AMCR over the run",
}


def write_figure(folder: Path) -> Path | None:
    """Write tournament.csv and the heat maps of payoffs and of gaps, and print the standings."""
    stored = [_with_payoffs(run) for run in read_runs(folder) if run.settings.get(_ROW)]
    if not any(run.status == "finished" for run in stored):
        return None
    runs = tabulate(stored)
    samples = independent(runs, stored)
    cells = [cell for cell in heat_maps.cells_of(stored, runs, samples) if cell.tag in _PAYOFFS | _GAPS]
    others = [key for key in runs.varied if key not in (_ROW, _COLUMN)]
    keys = {key: key for key in others} | {"row": _ROW, "column": _COLUMN}
    heat_maps.write_cells(folder / "tournament.csv", cells, keys)

    # Any other setting that was swept, such as the game, makes a tournament for each of its values.
    figures = []
    for case in dict.fromkeys(label(run.settings, others) for run in stored):
        own = [run for run in stored if label(run.settings, others) == case]
        if case:
            print(f"\n{text.printable(case)}")
        if any(run.status == "finished" for run in own):
            print(f"\n{_standings(own, samples.finals)}")
            own_cells = [cell for cell in cells if label(dict(cell.settings), others) == case]
            figures += _draw(folder, own, own_cells, case)
        print(*_failures(own), "", sep="\n")
    print(f"The numbers are in {shown(folder / 'tournament.csv')}")
    for figure in figures[:-1]:
        print(f"The figure is {shown(figure)}")
    return figures[-1]


def _with_payoffs(run: StoredRun) -> StoredRun:
    """A finished run's last rows, with what player 0 got and the mean of what the others got."""
    if run.status != "finished":
        return run
    found = {"payoff": np.array(read_json(run.path / "summary.json")["payoffs"])}
    if "gap/mpe" in run.curves:
        game = game_for(OmegaConf.create(read_settings(run.path)), run.path, resuming=False)
        profiles = load_profile(run.path, game).view(-1, *game.legal.shape)
        found["value"] = np.array([(game.start @ metrics.values(game.induced_mdps(own))).numpy() for own in profiles])
    last = run.curves[run.curves["step"] == run.curves["step"].max()].copy()
    for name, by_player in found.items():
        last[f"{name}/row"] = by_player[:, 0]
        last[f"{name}/column"] = by_player[:, 1:].mean(1) if by_player.shape[1] > 1 else math.nan
    return replace(run, curves=last, record=run.record | {"players": found["payoff"].shape[1]})


def _seats(runs: Sequence[StoredRun]) -> tuple[str, str]:
    """Who plays the rows, and who the columns."""
    players = next(run.record["players"] for run in runs if run.status == "finished")
    return "player 0", "player 1" if players <= 2 else f"each of players 1 to {players - 1:,}"


def _draw(folder: Path, runs: Sequence[StoredRun], cells: Sequence[Cell], case: str) -> list[Path]:
    seats = _seats(runs)
    rows, columns = (
        Axis(f"learner of {seat}", {run.settings[key]: as_typed(run.settings[key]) for run in runs})
        for seat, key in zip(seats, (_ROW, _COLUMN), strict=True)
    )
    paths = []
    for name, titles in (("payoffs", _PAYOFFS), ("gaps", _GAPS)):
        panels = []
        for tag, title in titles.items():
            placed = {(cell.settings[_ROW], cell.settings[_COLUMN]): cell for cell in cells if cell.tag == tag}
            if any(math.isfinite(cell.mean) for cell in placed.values()):
                heading = title.format(row=seats[0], column=seats[1].replace("each", "mean"))
                panels.append(Panel(f"{heading} ({case})" if case else heading, rows, columns, placed, scale=tag))
        if panels:
            path = folder / file_name(f"tournament_{name}{f'_{case}' if case else ''}")
            heat_maps.draw(path, panels, 2 if len(panels) == 4 else len(panels))
            paths.append(path.with_suffix(".png"))
    return paths


def _standings(runs: Sequence[StoredRun], finals: pd.DataFrame) -> str:
    """Each learner's means over its opponents, the best payoff as player 0 first."""
    finals = finals[finals["run"].isin([run.name for run in runs])]
    pairs = {
        side: finals["run"].map({run.name: as_typed(run.settings[key]) for run in runs})
        for side, key in (("row", _ROW), ("column", _COLUMN))
    }
    finals = finals.assign(**pairs)
    first, second = _seats(runs)
    found = {
        f"payoff as {first}": mean_over_opponents(finals, "payoff/row", "row", "column"),
        f"payoff as {second}": mean_over_opponents(finals, "payoff/column", "column", "row"),
    }
    if "gap/mpe" in finals:
        alike = finals[finals["row"] == finals["column"]]
        found["MPE gap against itself"] = alike.groupby("row")["gap/mpe"].agg(["mean", "sem"])
    ranked = found[f"payoff as {first}"].sort_values("mean", ascending=False, kind="stable").index
    learners = dict.fromkeys([*ranked, *pairs["row"], *pairs["column"]])
    rows = [[name, *(_estimate(column, name) for column in found.values())] for name in learners]
    remark = "A payoff is for one step, averaged over the opponents that all met. ± is a standard error."
    samples = finals.groupby(["seed", "replica"]).ngroups
    leaders = [_leader(title, column, samples) for title, column in found.items() if column["mean"].count() > 1]
    return "\n".join([text.table(["learner", *found], rows), remark, "", *leaders]).rstrip()


def _leader(title: str, found: pd.DataFrame, samples: int) -> str:
    """Who does best in one column of the standings, and whether that may be chance."""
    least = "gap" in title
    ranked = found.dropna(subset="mean").sort_values("mean", ascending=least, kind="stable")
    first, second = map(text.printable, ranked.index[:2])
    margin = stdtrit(samples - 1, 0.975) * math.hypot(*ranked["sem"][:2])
    clear = abs(ranked["mean"].iloc[0] - ranked["mean"].iloc[1]) > margin
    doubt = f", but its lead over {second} may be chance" * (not clear)
    return f"{first} has the {'least' if least else 'greatest'} {title}{doubt}."


def mean_over_opponents(finals: pd.DataFrame, tag: str, own: str, opponent: str) -> pd.DataFrame:
    """The `mean` and its standard error `sem` for each learner in the column `own`.

    An opponent counts only where all have a result against her, or else the means could not be compared. The pairs
    share their seeds, so it is a replica's mean over opponents that is an independent sample.
    """
    table = finals.pivot(index=["seed", "replica", opponent], columns=own, values=tag).dropna()
    return table.groupby(["seed", "replica"]).mean().agg(["mean", "sem"]).T


def _estimate(found: pd.DataFrame, learner: str) -> str:
    mean, error = found.reindex([learner]).iloc[0]
    return "none" if math.isnan(mean) else " ± ".join(filter(None, text.estimate(mean, error)))


def _failures(runs: Sequence[StoredRun]) -> list[str]:
    """A line for each cause, with the pairs that it left without a result."""
    causes: dict[str, list[tuple[str, str]]] = {}
    for run in runs:
        if run.status != "finished":
            pair = (run.settings[_ROW], as_typed(run.settings[_COLUMN]))
            causes.setdefault(run.error or "It has not finished.", []).append(pair)
    lines = []
    for cause, failed in causes.items():
        first, *more = pairs = list(dict.fromkeys(failed))
        common = [name for name in first if all(name in pair for pair in more)]
        which = " against ".join(first) + (f" and {len(more)} more" if more else "")
        if more and common:
            which = f"{len(pairs)} pairs with {common[0]}"
        lines.append(text.printable(f"No result for {which}: {cause}"))
    return lines
