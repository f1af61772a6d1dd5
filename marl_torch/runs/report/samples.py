"""Which rows count as independent samples of a group, and their means with confidence intervals."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from marl_torch.runs import grouping
from marl_torch.runs.plots.curves import MAIN_TAGS
from marl_torch.runs.reading import StoredRun
from marl_torch.runs.tables import Runs


@dataclass(frozen=True)
class Samples:
    """The rows that a report averages.

    Attributes:
        curves: Of each group's finished runs. A group without any has its unfinished ones, as far as all of them got.
        finals: The last rows of finished runs.
        tags: Those to show: the chosen ones, or else all, with the main ones first.
        repeats: How many replicas were left out because they repeat another of their group.
    """

    curves: pd.DataFrame
    finals: pd.DataFrame
    tags: tuple[str, ...]
    repeats: int


def independent(runs: Runs, stored: Sequence[StoredRun], tags: Sequence[str] | None = None) -> Samples:
    """Count a seed's replica once in its group: running it again gives the same numbers, and no more confidence."""
    logged = runs.results.dropna(subset="step")
    finished = logged["status"] == "finished"
    usable = logged[finished | ((logged["status"] == "unfinished") & ~logged["group"].isin(logged["group"][finished]))]
    # A group that the user chose may pool runs that share a seed and differ in a setting. Those are no repeats.
    keys = grouping.varied(stored)
    settings = usable["run"].map({run.name: grouping.label(run.settings, keys) for run in stored})
    kept = usable[~usable[["group", "seed", "replica"]].assign(settings=settings).duplicated()]
    reach = kept.assign(replica=kept["replica"].astype(int), reach=kept.groupby("group")["step"].transform("min"))
    curves = runs.curves.merge(reach[["run", "replica", "reach"]], on=["run", "replica"])
    if tags is None:
        tags = [tag for tag in dict.fromkeys([*MAIN_TAGS, *runs.tags]) if tag in runs.tags]
    finals = kept[kept["status"] == "finished"]
    return Samples(curves[curves["step"] <= curves["reach"]], finals, tuple(tags), len(usable) - len(kept))


def estimates(rows: pd.DataFrame, by: Sequence[str], tag: str) -> pd.DataFrame:
    """For each value of `by`: `size`, the `count` that is defined, the `mean`, its standard `error`, and a `margin`.

    The margin is that of Student's 95% interval. The mean is NaN unless every sample is defined, as the defined ones
    are no fair draw.
    """
    found = rows.groupby(list(by), sort=False)[tag].agg(["size", "count", "mean", "std"])
    found["mean"] = found["mean"].where(found["count"] == found["size"])
    found["error"] = (found["std"] / np.sqrt(found["size"])).where(found["mean"].notna())
    found["margin"] = stdtrit(found["size"] - 1, 0.975) * found["error"]
    return found.drop(columns="std")
