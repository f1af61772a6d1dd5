"""Which group of runs did best, in a line or two. It ends a sweep and a report."""

import math
from collections.abc import Sequence

import pandas as pd

from marl_torch.runs import grouping, text
from marl_torch.runs.labels import label
from marl_torch.runs.reading import StoredRun
from marl_torch.runs.report.samples import estimates, independent
from marl_torch.runs.tables import tabulate

# For each tag that can head the answer, whether less is better.
_JUDGED = {"amcr/behavior": True, "gap/mpe": True, "collusion/profit_gain": False, "return/total": False}
_FALLBACK = "welfare/mean"
_MOST_GAMES = 4


def compare(stored: Sequence[StoredRun], group_by: Sequence[str] | None = None) -> str:
    """How many runs finished, and for each game the group that leads in each main tag."""
    counts = pd.Series([run.status for run in stored]).value_counts(sort=False)
    lines = [f"Runs: {', '.join(f'{count:,} {status}' for status, count in counts.items())}."]
    finished = [run for run in stored if run.status == "finished"]
    # Figures are in a game's own units, so two games are never compared.
    game_keys = [key for key in grouping.varied(finished) if key.partition(".")[0] == "game"]
    by_game: dict[str, list[StoredRun]] = {}
    for run in finished:
        by_game.setdefault(grouping.label(run.settings, game_keys), []).append(run)
    for game, runs in list(by_game.items())[:_MOST_GAMES]:
        lines += [f"{game}: {line}" if game else line[0].upper() + line[1:] for line in _leaders(runs, group_by)]
    if len(by_game) > _MOST_GAMES:
        lines.append(f"The report has {text.count(len(by_game) - _MOST_GAMES, 'more game')}.")
    return "\n".join(map(text.printable, lines))


def _leaders(runs: Sequence[StoredRun], group_by: Sequence[str] | None) -> list[str]:
    finals = independent(tabulate(runs, group_by), runs).finals
    tags = [tag for tag in _JUDGED if tag in finals] or [_FALLBACK] * (_FALLBACK in finals)
    lines = []
    for tag in tags:
        found = estimates(finals, ["group"], tag).dropna(subset="mean")
        about = "about " * any(run.approximates(tag) for run in runs)
        if len(found):
            lines.append(_leader(found, tag, about, finals["group"].nunique()))
    return lines


def _leader(found: pd.DataFrame, tag: str, about: str, groups: int) -> str:
    """From each group's `mean` and the `margin` of its 95% interval."""
    least = _JUDGED.get(tag, False)
    ranked = found.sort_values("mean", ascending=least, kind="stable")
    means = [about + text.figure(float(mean)) for mean in ranked["mean"][:2]]
    if len(ranked) == 1:
        return f"the {label(tag)} is {means[0]}{f' with {ranked.index[0]}, the only group that has it' * (groups > 1)}."
    lead = abs(ranked["mean"].iloc[0] - ranked["mean"].iloc[1])
    margin = math.hypot(*ranked["margin"][:2])
    doubt = " One sample cannot rank them." if math.isnan(margin) else " That may be chance." * bool(lead <= margin)
    return (
        f"the {label(tag)} is {'least' if least else 'greatest'} with {ranked.index[0]}: {means[0]}. "
        f"Next is {ranked.index[1]}: {means[1]}.{doubt}"
    )
