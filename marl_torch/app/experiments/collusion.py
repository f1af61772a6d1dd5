"""The figure of `experiment=collusion`: profits and gaps as learning goes on, and the answer to one price cut."""

from pathlib import Path

import pandas as pd
from matplotlib.axes import Axes
from omegaconf import OmegaConf

from marl_torch._arrays import read_arrays
from marl_torch.app.train.inputs import game_for
from marl_torch.games import PricingGame
from marl_torch.metrics import forced_deviation
from marl_torch.runs import checkpoints, text
from marl_torch.runs.grouping import label, varied
from marl_torch.runs.plots import curves, figures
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
    keys = varied(runs) or ("trainer",)
    groups = dict[str, list[StoredRun]]()
    for run in runs:
        groups.setdefault(label(run.settings, keys), []).append(run)
    answers = []
    with figures.drawing(folder / "collusion") as figure:
        gains, gaps, cuts = figures.add_panels(figure, 3, heights=[2.5])
        for index, (name, group) in enumerate(groups.items()):
            style = figures.line_style(index, linestyle="-")
            by_step = pd.concat(run.curves for run in group).groupby("step")
            gain = by_step[_GAIN]
            spread = (gain.quantile(0.1), gain.mean(), gain.quantile(0.9))
            curves.draw_spread(gains, spread[1].index, spread, style | {"label": figures.literal(name)})
            for tag in _GAPS.keys() & set(group[0].curves):
                means = by_step[tag].mean()
                curves.draw_line(gaps, means.index, means, style | {"linestyle": _GAPS[tag][1]})
            prices = pd.concat(_prices_after_a_cut(run) for run in group).groupby(level=0).mean()
            answers.append(_answer(name, gain.mean().iloc[-1], prices))
            cuts.plot(prices["cutter"], **style)
            cuts.plot(prices["rivals"], **figures.line_style(index, linestyle="--"))
        _name(gains, gaps, cuts, "episodes" if all(run.record["unit"] == "episodes" for run in runs) else "steps")
        if any(_sets_quantities(run) for run in runs):
            cuts.set(title="After one firm deviates once", xlabel="steps after the deviation", ylabel="mean quantity")
        figures.add_key(figure, gains.get_legend_handles_labels()[0])
    print("", *answers, sep="\n")
    return folder / "collusion.png"


def _answer(name: str, gain: float, prices: pd.DataFrame) -> str:
    """A group's last profit gain, and how the rivals answer a deviation."""
    end = prices.index[-1]
    before, after, last = (text.figure(prices["rivals"][step]) for step in (-1, 1, end))
    headline = f"{text.printable(name)}: the profit gain is {gain:.2f}, where one-shot Nash is 0 and monopoly 1."
    response = (
        f"The rivals set {before} before one firm deviates, {after} one step after, and {last} after {end} steps."
    )
    return text.paragraph([headline, response])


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


def _name(gains: Axes, gaps: Axes, cuts: Axes, unit: str) -> None:
    gains.set(title="Profit gain: mean and middle 80%", ylabel="0 at Nash, 1 at monopoly")
    gaps.set(title="What a best reply gains", ylabel="mean profit a step")
    cuts.set(title="After one price cut", xlabel="steps after the cut", ylabel="mean price")
    gains.axhline(0, color="black", linewidth=0.6)
    gains.axhline(1, color="black", linewidth=0.6)
    for axes in (gains, gaps):
        axes.set(xscale="log", xlabel=unit)
    gaps.set_ylim(bottom=0)
    cuts.locator_params("x", nbins=5, integer=True)
    for axes, lines in ((gaps, _GAPS.values()), (cuts, (("the firm that deviates", "-"), ("its rivals", "--")))):
        key = [figures.key_entry(name, linestyle=dashes) for name, dashes in lines]
        axes.legend(handles=key, loc="upper center", bbox_to_anchor=(0.5, -0.28))
