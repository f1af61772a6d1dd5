"""The figure of `evaluate` in a market: the answer to a forced deviation, beside the most profitable plan."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator
from torch import Tensor

from marl_torch.games import PricingGame
from marl_torch.metrics import DeviationPlan
from marl_torch.runs.plots import figures


def draw(path: Path, game: PricingGame, deviator: Tensor, rivals: Tensor, length: int, plan: DeviationPlan) -> None:
    """Write `path` plus .png and .pdf. The prices are [profile, round], with a deviation of `length` from round 1."""
    with figures.drawing(path, width=13, height=4.2) as figure:
        forced, planned, gained = figure.subplots(1, 3)
        _forced(forced, {"the firm that deviates": deviator.numpy(), "her rivals": rivals.numpy()}, length)
        _plan(planned, gained, plan)
        for axes in (forced, planned):
            _benchmarks(axes, game)
            axes.set_ylabel(game.market.choice if game.market else "price")
        for axes in (forced, planned, gained):
            axes.set_xlabel("round")
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        figure.legend(*forced.get_legend_handles_labels(), loc="outside lower center", ncols=5)


def _forced(axes: Any, paths: dict[str, np.ndarray], length: int) -> None:
    for (name, prices), color in zip(paths.items(), figures.COLORS, strict=False):
        rounds = np.arange(prices.shape[1])
        axes.plot(rounds, np.nanmean(prices, 0), color=color, marker=".", label=name)
        axes.fill_between(rounds, *np.nanquantile(prices, [0.25, 0.75], axis=0), color=color, alpha=0.15, linewidth=0)
    axes.axvspan(0.5, min(length, rounds[-1]) + 0.5, color="gray", alpha=0.15, linewidth=0, label="forced rounds")
    axes.set_title("A forced deviation" + (f": mean and quartiles of {len(prices):,}" if len(prices) > 1 else ""))


def _plan(prices: Any, gains: Any, plan: DeviationPlan) -> None:
    rounds, paths = np.arange(1, len(plan.gains) + 1), plan.prices.numpy()
    prices.plot(rounds, paths[:, plan.firm], marker=".")
    prices.plot(rounds, np.delete(paths, plan.firm, 1).mean(1), marker=".")
    whose = f"firm {plan.firm}"
    prices.set_title(f"The most profitable plan, of {whose}" if plan.gain else f"No plan pays {whose}: the usual play")
    gains.plot(rounds, plan.gains.numpy(), marker=".")
    gains.axhline(0, color="black", linewidth=0.6)
    gains.set(title=f"What the plan has gained, of {plan.gain:.3g} in all", ylabel="discounted profit")


def _benchmarks(axes: Any, game: PricingGame) -> None:
    """Only where all firms and all levels of demand share them, since the curves are means over those."""
    if game.market is not None:
        for name, levels, dashes in (
            ("one-shot Nash", game.market.nash, ":"),
            ("monopoly", game.market.monopoly, "--"),
        ):
            if np.allclose(levels, levels.mean(), rtol=1e-5):
                axes.axhline(levels.mean(), color="gray", linewidth=1, linestyle=dashes, label=name)
