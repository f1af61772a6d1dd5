"""The figure of `evaluate` in a market: the answer to a forced deviation, beside the most profitable plan."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from torch import Tensor

from marl_torch.games import PricingGame
from marl_torch.metrics import DeviationPlan
from marl_torch.runs.plots import curves, figures


def draw(path: Path, game: PricingGame, deviator: Tensor, rivals: Tensor, length: int, plan: DeviationPlan) -> None:
    """Write `path` plus .png and .pdf. The prices are [profile, round], with a deviation of `length` from round 1."""
    with figures.drawing(path) as figure:
        forced, planned, gained = figures.add_panels(figure, 3, heights=[2.2])
        _forced(forced, {"the firm that deviates": deviator.numpy(), "her rivals": rivals.numpy()}, length)
        _plan(planned, gained, plan)
        for axes in (forced, planned):
            _benchmarks(axes, game)
            axes.set_ylabel(game.market.choice if game.market else "price")
        for axes in (forced, planned, gained):
            axes.set_xlabel("round")
            axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        figures.add_key(figure, forced.get_legend_handles_labels()[0])


def _forced(axes: Axes, paths: dict[str, np.ndarray], length: int) -> None:
    for index, (name, prices) in enumerate(paths.items()):
        rounds = np.arange(prices.shape[1])
        low, high = np.nanquantile(prices, [0.25, 0.75], axis=0)
        style = figures.line_style(index, label=name, markevery=1)
        curves.draw_spread(axes, rounds, (low, np.nanmean(prices, 0), high), style)
    axes.axvspan(0.5, min(length, rounds[-1]) + 0.5, color="gray", alpha=0.15, linewidth=0, label="forced rounds")
    axes.set_title("A forced deviation" + (f": mean and quartiles of {len(prices):,}" if len(prices) > 1 else ""))


def _plan(prices: Axes, gains: Axes, plan: DeviationPlan) -> None:
    rounds = np.arange(1, len(plan.gains) + 1)
    paths = plan.prices.numpy()
    prices.plot(rounds, paths[:, plan.firm], **figures.line_style(0))
    prices.plot(rounds, np.delete(paths, plan.firm, 1).mean(1), **figures.line_style(1))
    whose = f"firm {plan.firm}"
    prices.set_title(f"The most profitable plan, of {whose}" if plan.gain else f"No plan pays {whose}: the usual play")
    gains.plot(rounds, plan.gains.numpy(), **figures.line_style(0))
    gains.axhline(0, color="black", linewidth=0.6)
    gains.set(title=f"The plan's gain so far, of {plan.gain:.3g} in all", ylabel="discounted profit")


def _benchmarks(axes: Axes, game: PricingGame) -> None:
    """Only where all firms and all levels of demand share them, since the curves are means over those."""
    if game.market is not None:
        for name, levels, dashes in (
            ("one-shot Nash", game.market.nash, ":"),
            ("monopoly", game.market.monopoly, "--"),
        ):
            if np.allclose(levels, levels.mean(), rtol=1e-5):
                axes.axhline(levels.mean(), color="gray", linewidth=1, linestyle=dashes, label=name)
