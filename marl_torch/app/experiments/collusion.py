"""The figure of `experiment=collusion`: profits and gaps as learning goes on, and the answer to one price cut."""

from pathlib import Path
from typing import Any

import pandas as pd
from omegaconf import OmegaConf

from marl_torch._arrays import read_arrays
from marl_torch.app.train.inputs import game_for
from marl_torch.games import PricingGame
from marl_torch.metrics import forced_deviation
from marl_torch.runs import checkpoints
from marl_torch.runs.grouping import label, varied
from marl_torch.runs.plots import figures
from marl_torch.runs.reading import StoredRun, read_runs
from marl_torch.runs.settings import read_settings

_GAIN = "collusion/profit_gain"
_GAPS = {"gap/mpe": ("MPE gap", "--"), "collusion/path_gap": ("path gap", "-")}
_STEPS_AFTER_A_CUT = 12


def write_figure(folder: Path) -> Path | None:
    """Write collusion.png and .pdf from the finished pricing runs under a folder, if there are any."""

    runs = [run for run in read_runs(folder) if run.status == "finished" and _GAIN in run.curves]
    if not runs:
        return None
    keys, groups = varied(runs) or ("trainer",), dict[str, list[StoredRun]]()
    for run in runs:
        groups.setdefault(label(run.settings, keys), []).append(run)
    with figures.drawing(folder / "collusion", width=13, height=4.2) as figure:
        gains, gaps, cuts = figure.subplots(1, 3)
        for index, (name, group) in enumerate(groups.items()):
            color = figures.COLORS[index % len(figures.COLORS)]
            by_step = pd.concat(run.curves for run in group).groupby("step")
            gains.plot(by_step[_GAIN].mean(), color=color, marker=".", label=figures.literal(name))
            low, high = (by_step[_GAIN].quantile(share) for share in (0.1, 0.9))
            gains.fill_between(low.index, low, high, color=color, alpha=0.2, linewidth=0)
            for tag in _GAPS.keys() & set(group[0].curves):
                gaps.plot(by_step[tag].mean(), color=color, marker=".", linestyle=_GAPS[tag][1])
            prices = pd.concat(_prices_after_a_cut(run) for run in group).groupby(level=0).mean()
            cuts.plot(prices["cutter"], color=color, marker=".")
            cuts.plot(prices["rivals"], color=color, marker=".", linestyle="--")
        _name(gains, gaps, cuts, "episodes" if all(run.record["unit"] == "episodes" for run in runs) else "steps")
        if any(_sets_quantities(run) for run in runs):
            cuts.set(title="After one firm deviates once", xlabel="steps after the deviation", ylabel="mean quantity")
        figure.legend(*gains.get_legend_handles_labels(), loc="outside lower center", ncols=min(len(groups), 3))
    return folder / "collusion.png"


def _prices_after_a_cut(run: StoredRun) -> pd.DataFrame:
    """The cutter's price and its rivals' mean, a row for each replica and step, with the cut at step 0."""

    settings = read_settings(run.path)
    game = game_for(OmegaConf.create(settings), run.path, resuming=False)
    assert isinstance(game, PricingGame)
    arrays = read_arrays(run.path / "policy.npz")
    states = arrays.get("states")
    if states is None:  # The first release kept them in the checkpoint alone.
        states = checkpoints.read(run.path / "checkpoint.pt", settings)["play.clock"][:, 0]
    prices = forced_deviation(game, arrays["target"], states, rounds=_STEPS_AFTER_A_CUT).prices.numpy()
    steps = range(-1, _STEPS_AFTER_A_CUT)
    return pd.concat(pd.DataFrame({"cutter": path[:, 0], "rivals": path[:, 1:].mean(-1)}, steps) for path in prices)


def _sets_quantities(run: StoredRun) -> bool:
    return run.settings.get("game.choice") == "quantity" or "game.quantities" in run.settings


def _name(gains: Any, gaps: Any, cuts: Any, unit: str) -> None:
    gains.set(title="Profit gain: mean, 10th to 90th percentile", ylabel="0 at Nash, 1 at monopoly")
    gaps.set(title="What one firm gains by its best reply", ylabel="profit a step, mean over replicas")
    cuts.set(title="After one firm cuts its price once", xlabel="steps after the cut", ylabel="mean price")
    gains.axhline(0, color="black", linewidth=0.6)
    gains.axhline(1, color="black", linewidth=0.6)
    for axes in (gains, gaps):
        axes.set(xscale="log", xlabel=unit)
    gaps.set_ylim(bottom=0)
    for axes, lines in ((gaps, _GAPS.values()), (cuts, (("the firm that deviates", "-"), ("its rivals", "--")))):
        axes.legend(handles=[axes.plot([], color="gray", linestyle=dashes, label=name)[0] for name, dashes in lines])
