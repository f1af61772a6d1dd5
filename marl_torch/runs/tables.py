"""Runs as pandas tables."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from marl_torch._display import MOST_ROWS, Overview, Shown, count
from marl_torch.runs import grouping
from marl_torch.runs.labels import HEADLINES
from marl_torch.runs.reading import StoredRun


@dataclass(frozen=True, repr=False)
class Runs(Shown):
    """The runs under a folder.

    `curves` and `results` have the same columns: `run`, `status`, `group`, each setting that differs between the
    runs, `seed`, `unit`, `step` (which counts that unit), `replica`, and the metric tags. A tag that is undefined, or
    that a run does not log, is NaN.

    Attributes:
        curves: A row for each run, logged step and replica.
        results: A row for each run and replica, at its last logged step. A run that logged nothing has one empty row.
        settings: A row for each run, indexed by its name: `status`, `error`, `command` and every setting.
        varied: The settings that tell the groups apart. The runs of one group differ only in their seeds.
        tags: The metric columns.
    """

    curves: pd.DataFrame
    results: pd.DataFrame
    settings: pd.DataFrame
    varied: tuple[str, ...]
    tags: tuple[str, ...]

    def to_frame(self) -> pd.DataFrame:
        """A copy of `results`."""
        return self.results.copy()

    def _overview(self) -> Overview:
        headlines = [tag for tag in HEADLINES if tag in self.tags]
        table = self.results[["run", "status", *self.varied[:3], "step", "replica", *headlines]]
        heading = f"{count(len(self.settings), 'run')} in {count(self.results['group'].nunique(), 'group')}"
        return Overview(heading, table.head(MOST_ROWS), len(table))


def tabulate(runs: Sequence[StoredRun], group_by: Sequence[str] | None = None) -> Runs:
    """Join the runs' curves and settings. By default, groups differ in any setting that counts."""
    varied = grouping.varied(runs) if group_by is None else tuple(group_by)
    names = pd.Index([run.name for run in runs], name="run")
    keys = [key for key in grouping.differing(runs) if key != "seed" and ("_target_" not in key or key in varied)]
    about = pd.DataFrame(
        {
            "run": run.name,
            "status": run.status,
            "group": (grouping.label(run.settings, varied) or grouping.ONLY_GROUP) if run.settings else None,
            **{key: run.settings.get(key) for key in (*keys, "seed")},
            "unit": run.record.get("unit"),
        }
        for run in runs
    )
    logged = {run.name: run.curves for run in runs if not run.curves.empty}
    if logged:
        numbers = pd.concat(logged, names=["run", None]).reset_index("run").reset_index(drop=True)
    else:
        numbers = pd.DataFrame({"run": about["run"][:0], "step": 0, "replica": 0})
    tags = tuple(sorted(set(numbers.columns) - {"run", "step", "replica"}))
    numbers = numbers[["run", "step", "replica", *tags]]
    last = numbers[numbers["step"] == numbers.groupby("run")["step"].transform("max")]
    # A setting of the user's own may share its name with one of our columns.
    join = {"on": "run", "suffixes": ("_setting", "")}
    results = about.merge(last, how="left", **join).astype({"step": "Int64", "replica": "Int64"})
    facts = [{"status": run.status, "error": run.error, "command": run.record.get("command")} for run in runs]
    settings = pd.DataFrame([fact | run.settings | fact for fact, run in zip(facts, runs, strict=True)], index=names)
    return Runs(about.merge(numbers, **join), results, settings, varied, tags)
