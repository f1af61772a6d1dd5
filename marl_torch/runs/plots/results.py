"""`Result.plot`."""

from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from marl_torch import _checks
from marl_torch.errors import InputError
from marl_torch.games.policies import RUN_POLICIES
from marl_torch.referee.results import Result
from marl_torch.runs.labels import label
from marl_torch.runs.plots import KINDS, curves, figures, outcomes, panels, paths, policies
from marl_torch.runs.plots.panels import Picture
from marl_torch.runs.plots.subject import PathOfPlay, Subject

DRAW: dict[str, Callable[[Subject], Picture]] = dict(
    zip(KINDS, (policies.picture, outcomes.values, outcomes.shares, paths.picture), strict=True)
)
_MOST_DEFAULT_CURVES = 3


def plot(result: Result, wanted: Sequence[str | Sequence[str]], replica: int | None, which: str) -> Figure:
    """One figure with the panels of each kind or tag that is wanted, in their order."""
    _checks.choice("which", which, RUN_POLICIES)
    count = len(result.stages)
    if replica is not None and (replica := _checks.whole("replica", replica, 0)) >= count:
        raise InputError(f"replica is {replica}, and the run has {count}. Give one from 0 to {count - 1}.")
    names = [str(name) for entry in wanted for name in (entry if isinstance(entry, list | tuple) else [entry])]
    logged = result.history.metrics
    main_tags = [tag for tag in curves.MAIN_TAGS if np.isfinite(logged.get(tag, np.nan)).any()]
    names = names or main_tags[:_MOST_DEFAULT_CURVES]
    subject = _subject(result, replica or 0, which) if set(KINDS) & set(names) else None
    with figures.new_figure() as figure:
        pictures = []
        for name in dict.fromkeys(names):
            if subject and name in KINDS:
                pictures.append(DRAW[name](subject))
            else:
                tags = curves.chosen_tags([name], list(logged))
                pictures += [_curve(result, tag, replica) for tag in tags]
        panels.fill(figure, pictures)
    return figure


def _unit(result: Result) -> str:
    return "episodes" if "play/stages" in result.metrics else "steps"


def _subject(result: Result, replica: int, which: str) -> Subject:
    if result.game is None or not result.target.size:
        cause = "This result does not know its game" if result.game is None else "This game's states are not numbered"
        raise InputError(f"{cause}, so there is no table of policies to draw. Plot tags: {', '.join(result.metrics)}.")
    history = result.history
    profiles = getattr(result, which)
    kinds = [kind for kind in dict.fromkeys([which, "average"]) if kind in history.profiles]
    found = {kind: PathOfPlay(history.rounds, history.profiles[kind][:, replica]) for kind in kinds}
    if result.trajectory is not None and which != "average" and replica == 0 and _unit(result) == "steps":
        played = np.concatenate([getattr(result.trajectory, which)[1:], profiles[:1]])
        found[which] = PathOfPlay(np.arange(1, len(played) + 1), played)
    return Subject(
        names=result.game.names,
        game=result.game,
        which=which,
        profiles=profiles,
        replica=replica,
        unit=_unit(result),
        paths=found,
        standing=result.states,
        visits=result.visits,
    )


def _curve(result: Result, tag: str, replica: int | None) -> Picture:
    """The mean over replicas, where all have a value. If that is nowhere, each replica's own curve."""
    table = result.history.metrics[tag]
    table = table if replica is None else table[:, [replica]]
    count = table.shape[1]
    means = table.mean(1, keepdims=True)
    caption = [f"A curve is the mean of {count:,} replicas, ± its standard error."] * (count > 1)
    if not np.isfinite(means).any():
        means = table
        caption = [f"{figures.literal(label(tag))} has a line for each replica that has a value."]
    if replica is not None:
        caption = [f"The curves are those of replica {replica}."]
    if tag in result.notes:
        caption.append(figures.literal(f"{label(tag)}: {result.notes[tag].removesuffix('.')}."))

    def draw(axes: Axes) -> None:
        axes.set(title=figures.literal(label(tag)), xlabel=_unit(result))
        if not np.isfinite(means).any():
            axes.text(0.5, 0.5, "undefined", color=figures.MUTED, ha="center", transform=axes.transAxes)
            return
        rounds = result.history.rounds
        color = figures.COLORS[0]
        for line in means.T:
            curves.draw_line(axes, rounds, line, {"color": color, "marker": "o", "label": figures.literal(tag)})
        curves.set_scales(axes, tag, means)
        if means.shape[1] < count:
            curves.draw_errors(axes, rounds, means[:, 0], table.std(1, ddof=1) / count**0.5, color)

    return Picture([draw], caption + curves.scale_remarks(tag, means))
