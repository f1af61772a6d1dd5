"""`report.html`. The template escapes all text, and the page has no script and loads nothing."""

import base64
import math
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING

import jinja2
import pandas as pd

from marl_torch import __version__
from marl_torch._arrays import replacing
from marl_torch.runs import text
from marl_torch.runs.grouping import as_typed, differing, pooled
from marl_torch.runs.labels import label
from marl_torch.runs.plots import fonts
from marl_torch.runs.reading import StoredRun
from marl_torch.runs.report.curves import Drawn
from marl_torch.runs.report.policies import Table, policy_table
from marl_torch.runs.report.samples import Samples, estimates
from marl_torch.runs.tables import Runs

if TYPE_CHECKING:
    from marl_torch.runs.report.pictures import Portrait

_MARKS = {
    "≈": "≈ marks a metric that is not computed exactly. Each run's notes, below, say why.",
    "†": "† marks a metric that covers only some players. Each run's notes, below, say which.",
}


@dataclass(frozen=True)
class Figures:
    """All that was drawn, and the label that stands in the figures for each name that no font draws."""

    curves: Sequence[Drawn]
    heat_maps: Sequence[Drawn]
    portraits: Sequence["Portrait"]
    stand_ins: Mapping[str, str]


def write(folder: Path, stored: Sequence[StoredRun], runs: Runs, samples: Samples, figures: Figures) -> None:
    """Fill the template."""
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    template = environment.from_string(resources.files(__package__).joinpath("page.html").read_text("utf-8"))
    content = template.render(
        title=folder.resolve().name,
        version=__version__,
        counts=runs.settings["status"].value_counts().to_dict(),
        varied=runs.varied,
        repeats=samples.repeats,
        problems=_problems(stored),
        finals=_finals(samples, stored, runs.varied),
        pooled=pooled(stored, runs.varied),
        figures=figures,
        stand_ins=_key(figures.stand_ins),
        embedded=_embedded,
        label=label,
        runs=[(run, policy_table(run)) for run in stored],
        opened=[run.name for run in stored if run.status == "finished"][:2],
        shared=_shared_settings(stored),
    )
    with replacing(folder / "report.html") as stream:
        stream.write(content.encode(errors="replace"))


def _embedded(figure: Drawn) -> str:
    return base64.b64encode(Path(f"{figure.path}.png").read_bytes()).decode()


def _key(stand_ins: Mapping[str, str]) -> Table:
    """The code points tell the names apart in a browser that lacks their font too."""
    rows = [[own, name, " ".join(f"U+{ord(letter):04X}" for letter in name)] for name, own in stand_ins.items()]
    return Table(["in a figure", "name", "code points"], rows, fonts.ADVICE)


def _problems(stored: Sequence[StoredRun]) -> Table:
    rows = []
    for run in (run for run in stored if run.status != "finished"):
        reached, remedy = "", "It is in its set-up, or was killed there."
        if "unit" in run.record:
            done = 0 if run.curves.empty else int(run.curves["step"].max())
            reached = f"{done:,} of {run.record['horizon']:,} {run.record['unit']}"
            remedy = f"Unless it is still running: marl-torch train resume={shlex.quote(str(run.path))}"
        rows.append([run.name, run.status, reached, run.error or remedy])
    return Table(["run", "status", "logged", "cause or remedy"], rows)


def _finals(samples: Samples, stored: Sequence[StoredRun], varied: Sequence[str]) -> Table:
    by_name = {run.name: run for run in stored}
    rows = []
    found = {tag: estimates(samples.finals, ["group"], tag) for tag in samples.tags}
    for group, finals in samples.finals.groupby("group", sort=False):
        members = [by_name[name] for name in finals["run"].unique()]
        row = [as_typed(members[0].settings[key]) if key in members[0].settings else "" for key in varied]
        horizons = finals[["step", "unit"]].drop_duplicates().itertuples(index=False)
        row += [", ".join(f"{step:,} {unit}" for step, unit in horizons), f"{len(members):,}", f"{len(finals):,}"]
        rows.append(row + [_estimate(found[tag].loc[group], members, tag) for tag in samples.tags])
    headings = [tag if label(tag) == tag else f"{label(tag)}\n{tag}" for tag in samples.tags]
    cells = "".join(cell for row in rows for cell in row[len(varied) :])
    remark = " ".join(meaning for mark, meaning in _MARKS.items() if mark in cells)
    return Table([*varied, "horizon", "runs", "replicas", *headings], rows, remark)


def _estimate(found: pd.Series, members: Sequence[StoredRun], tag: str) -> str:
    if not found["count"] and all(tag not in run.curves for run in members):
        return "not logged"
    if found["count"] < found["size"]:
        return f"undefined in {found['size'] - found['count']:,.0f} of {found['size']:,.0f}"
    margin = "" if math.isnan(found["margin"]) else f" ± {found['margin']:.2g}"
    before = "≈ " * any(run.approximates(tag) for run in members)
    after = " †" * any(run.covers_some_players(tag) for run in members)
    return before + text.figure(found["mean"]) + margin + after


def _shared_settings(stored: Sequence[StoredRun]) -> Table:
    different = differing(stored)
    settings = next((run.settings for run in stored if run.settings), {})
    return Table(["setting", "value"], [[key, as_typed(own)] for key, own in settings.items() if key not in different])
