"""The path of play: how one replica's policies moved through the simplex while the players learned."""

from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from marl_torch.errors import InputError
from marl_torch.runs.plots import curves, figures, panels
from marl_torch.runs.plots.figures import COLORS, literal
from marl_torch.runs.plots.panels import LONGEST_NAME, Picture
from marl_torch.runs.plots.subject import Subject

_MOST_PANELS, _MOST_DOTTED = 6, 200
_CORNERS = np.array([[0, 0], [1, 0], [0.5, 0.75**0.5]])


def picture(subject: Subject) -> Picture:
    """For two players of two actions a square at each state. Else a triangle for three actions, or chances in time."""
    counts = [len(own) for own in subject.names.actions]
    if subject.which not in subject.paths or len(counts) > _MOST_PANELS or max(counts) > len(COLORS):
        raise InputError(
            f"The path of play is for small games: at most {_MOST_PANELS} players of {len(COLORS)} actions, and few "
            'enough states and replicas for the run to keep the profiles of its logged steps. Plot "policy" instead.'
        )
    shown, remark = subject.most_visited(_MOST_PANELS // (1 if counts == [2, 2] else len(counts)))
    if counts == [2, 2]:
        drawn = [partial(_square, subject, state) for state in shown]
    else:
        draw = _triangle if set(counts) == {3} else _in_time
        drawn = [partial(draw, subject, state, player) for state in shown for player in range(len(counts))]

    def with_key(axes: Axes) -> None:
        drawn[-1](axes)
        if axes.get_legend() is None:
            panels.add_legend(axes)

    abreast = len(counts) if counts != [2, 2] and len(counts) in (2, 3) else None
    rounds = subject.paths[subject.which].rounds
    count = len(subject.profiles)
    whose = f" of replica {subject.replica} of {count:,}" * (count > 1)
    caption = f"The {subject.which} policies{whose} after {rounds[0]:,} to {rounds[-1]:,} {subject.unit}."
    if len(rounds) < rounds[-1]:
        caption += f" Straight lines join the {len(rounds):,} that were logged."
    return Picture([*drawn[:-1], with_key], [caption, *remark], abreast)


def _in_a_plane(subject: Subject, project: Callable[[np.ndarray], np.ndarray], axes: Axes) -> None:
    """`project` takes profiles, [entry, state, player, action], to points, [entry, 2]."""
    for index, (kind, path) in enumerate(subject.paths.items()):
        points = project(path.profiles)
        color = COLORS[index]
        if kind == "average":
            axes.plot(*points.T, color=color, linewidth=1.5, label=kind)
        else:
            marker = "." if len(points) <= _MOST_DOTTED else ""
            axes.plot(*points.T, color=(color, 0.45), linewidth=0.7, marker=marker, mfc=color, mew=0, ms=6, label=kind)
        axes.scatter(points[-1, 0], points[-1, 1], s=40, color=color, edgecolors="white", linewidths=0.6, zorder=5)
    across, up = project(subject.paths[subject.which].profiles[:1]).T
    axes.scatter(across, up, s=22, color="white", edgecolors="black", linewidths=0.7, zorder=4, label="first")
    axes.scatter([], [], s=40, color=figures.MUTED, linewidths=0, label="last")
    if len(subject.profiles) > 1:
        across, up = np.delete(project(subject.profiles), subject.replica, 0).T
        axes.scatter(across, up, 22, "black", marker="x", linewidths=0.7, zorder=6, label="other replicas' last")


def _square(subject: Subject, state: int, axes: Axes) -> None:
    names = subject.names
    _in_a_plane(subject, lambda profiles: profiles[:, state, :, 1], axes)
    across, up = (
        f"{literal(player, LONGEST_NAME)}: chance of {literal(actions[1], LONGEST_NAME)}"
        for player, actions in zip(names.players, names.actions, strict=True)
    )
    title = literal(names.states[state]) if len(names.states) > 1 else ""
    axes.set(title=title, xlabel=across, ylabel=up, xlim=(-0.05, 1.05), ylim=(-0.05, 1.05))


def _triangle(subject: Subject, state: int, player: int, axes: Axes) -> None:
    axes.fill(*_CORNERS.T, facecolor=(figures.EMPTY, 0.4), edgecolor=figures.MUTED, linewidth=0.6)
    _in_a_plane(subject, lambda profiles: profiles[:, state, player] @ _CORNERS, axes)
    for action, (x, y), side in zip(subject.names.actions[player], _CORNERS, ("left", "right", "center"), strict=True):
        axes.text(x, y + (0.08 if y else -0.09), literal(action, LONGEST_NAME), size=7, ha=side, va="center")
    axes.set(title=_title(subject, state, player), xlim=(-0.06, 1.06), ylim=(-0.15, 1.0), aspect="equal")
    axes.set_axis_off()


def _in_time(subject: Subject, state: int, player: int, axes: Axes) -> None:
    path = subject.paths[subject.which]
    chances = path.profiles[:, state, player]
    for index, action in enumerate(subject.names.actions[player]):
        style = figures.line_style(index, label=literal(action, LONGEST_NAME))
        curves.draw_line(axes, path.rounds, chances[:, index], style)
    curves.set_scales(axes, "", chances)
    axes.set(title=_title(subject, state, player), xlabel=subject.unit, ylabel="chance", ylim=(-0.04, 1.04))
    if len(set(subject.names.actions)) > 1:
        panels.add_legend(axes)


def _title(subject: Subject, state: int, player: int) -> str:
    names = subject.names
    place = f" at {literal(names.states[state], LONGEST_NAME)}" if len(names.states) > 1 else ""
    return literal(names.players[player], LONGEST_NAME) + place
