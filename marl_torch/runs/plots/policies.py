"""One replica's policies over the states."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize

from marl_torch.runs.plots import panels
from marl_torch.runs.plots.figures import COLORS, literal
from marl_torch.runs.plots.panels import LONGEST_NAME, Picture
from marl_torch.runs.plots.states import Arrangement
from marl_torch.runs.plots.subject import Subject

MOST_PLAYERS, MOST_LISTED = 6, 16
_MOST_LINES, _MOST_CROWD_STATES = 5, 6
_LEAST_DOT = 0.005
_DOTS = "A dot's area is the action's chance."


def picture(subject: Subject) -> Picture:
    """A panel for each player: lines, heat maps, or a row for each state. Many players share a panel for each state."""
    names, found = subject.names, subject.arrangement
    count = len(names.players)
    if count > MOST_PLAYERS and len(set(names.actions)) == 1 and len(names.actions[0]) <= len(COLORS):
        return _crowd(subject)
    players = range(min(count, MOST_PLAYERS))
    caption = subject.caption() + [f"These are the first {len(players)} of {count:,} players."] * (count > len(players))
    policies = [subject.profile[:, player, : len(names.actions[player])] for player in players]
    if found and len(found.sides) == 2:
        maps = [_heat_maps(subject, found, player, policies[player]) for player in players]
        abreast = len(maps[0]) if {len(own) for own in maps} in ({3}, {4}) else None
        return Picture([panel for own in maps for panel in own], caption, abreast)
    most_actions = max(policy.shape[1] for policy in policies)
    if found:
        drawn = [partial(_along_a_line, subject, found, player, policies[player]) for player in players]
        return Picture(list(drawn), caption + [_DOTS] * (most_actions > _MOST_LINES))
    shown, remark = subject.most_visited(MOST_LISTED)
    drawn = [partial(_by_state, subject, shown, player, policies[player][shown]) for player in players]
    caption += remark + [_DOTS] * (most_actions > len(COLORS))
    return Picture(list(drawn), caption, min(len(drawn), 2), panels.list_height(len(shown)))


def _amounts(actions: Sequence[str]) -> np.ndarray | None:
    """What the actions stand for, if all are numbers such as prices, [action]."""
    try:
        amounts = np.array([float(action) for action in actions])
    except ValueError:
        return None
    return amounts if np.isfinite(amounts).all() else None


def _heat_maps(subject: Subject, grid: Arrangement, player: int, policy: np.ndarray) -> list[partial[None]]:
    """The mean of actions that are amounts; else each action's chance, or among many the likeliest."""
    actions = subject.names.actions[player]
    who = literal(subject.names.players[player], LONGEST_NAME)
    amounts = _amounts(actions)

    def draw(title: str, numbers: np.ndarray, norm: Normalize, labels: Sequence[str], axes: Axes) -> None:
        scale = panels.add_colorbar(axes, panels.heat_map(axes, grid, subject.names.states, numbers, norm))
        if labels:
            panels.set_ticks(scale, dict(enumerate(labels)), 12)
        axes.set_title(f"{who}: {title}")

    # A few actions that are only numbered, as they are by default, need not be amounts.
    is_numbered = len(actions) <= 4 and np.array_equal(amounts, range(len(actions)))  # type: ignore[arg-type]
    if amounts is not None and len(actions) > 2 and not is_numbered:
        title = "mean " * bool(policy.max(1).min() < 1) + subject.action_word
        return [partial(draw, title, policy @ amounts, panels.color_range(amounts), ())]
    if len(actions) > _MOST_LINES:
        return [partial(draw, "likeliest action", policy.argmax(1), Normalize(0, len(actions) - 1), actions)]
    return [
        partial(draw, f"chance of {literal(actions[action], LONGEST_NAME)}", policy[:, action], Normalize(0, 1), ())
        for action in range(len(actions) == 2, len(actions))
    ]


def _along_a_line(subject: Subject, line: Arrangement, player: int, policy: np.ndarray, axes: Axes) -> None:
    names = subject.names
    actions = names.actions[player]
    axes.set_title(literal(names.players[player]))
    if len(actions) <= _MOST_LINES:
        series = [(literal(action, LONGEST_NAME), chances) for action, chances in zip(actions, policy.T, strict=True)]
        panels.lines(axes, line, names.states, series)
        axes.set(ylabel="chance of each action", ylim=(-0.04, 1.04))
        _add_key(subject, player, axes)
        return
    places = panels.line_places(axes, line, names.states)
    amounts = _amounts(actions)
    states, played = np.nonzero(policy >= _LEAST_DOT)
    _dots(axes, places[states], played if amounts is None else amounts[played], policy[states, played])
    if amounts is None:
        panels.set_ticks(axes.yaxis, dict(enumerate(actions)), 12)
    else:
        panels.lines(axes, line, names.states, [("mean", policy @ amounts)])
        axes.lines[0].set_marker("")
    axes.set_ylabel(subject.action_word + ", and its mean" * (amounts is not None))


def _by_state(subject: Subject, shown: np.ndarray, player: int, policy: np.ndarray, axes: Axes) -> None:
    actions = subject.names.actions[player]
    if len(actions) > len(COLORS):
        rows, played = np.nonzero(policy >= _LEAST_DOT)
        _dots(axes, played, rows, policy[rows, played])
        panels.set_ticks(axes.xaxis, dict(enumerate(actions)), 8)
        axes.set(xlabel=subject.action_word, xlim=(-0.5, len(actions) - 0.5))
    else:
        for action, chances, ends, color in zip(actions, policy.T, policy.cumsum(1).T, COLORS, strict=False):
            name = literal(action, LONGEST_NAME)
            axes.barh(range(len(shown)), chances, 0.75, ends - chances, color=color, edgecolor="white", label=name)
            # The names on the bars tell the actions apart in grey.
            for row in np.flatnonzero(chances >= 0.15).tolist():
                words = f"{name}: " * bool(chances[row] >= 0.04 * (len(name) + 6)) + f"{chances[row]:.2f}"
                middle = ends[row] - chances[row] / 2
                axes.text(middle, row, words, color=panels.ink_on(color), size=6, ha="center", va="center")
        axes.set(xlabel="chance of each action", xlim=(0, 1))
        _add_key(subject, player, axes)
    panels.list_states(axes, [subject.names.states[state] for state in shown])
    axes.set_title(literal(subject.names.players[player]))


def _dots(axes: Axes, across: np.ndarray, up: np.ndarray, chances: np.ndarray) -> None:
    area = min(40, 1e4 / max(len(set(across)), len(set(up))) ** 2 + 2)
    axes.scatter(across, up, area * chances, color=COLORS[1], linewidths=0, zorder=3, rasterized=len(up) > 5000)


def _add_key(subject: Subject, player: int, axes: Axes) -> None:
    """Players with the same actions share the last one's legend."""
    actions = subject.names.actions[:MOST_PLAYERS]
    if len(set(actions)) > 1 or player == len(actions) - 1:
        panels.add_legend(axes)


def _crowd(subject: Subject) -> Picture:
    actions = [literal(action, LONGEST_NAME) for action in subject.names.actions[0]]
    shown, remark = subject.most_visited(_MOST_CROWD_STATES)

    def draw(state: int, axes: Axes) -> None:
        policies = subject.profile[state]
        ordered = policies[np.argsort(policies @ np.arange(len(actions)), kind="stable")]
        edges = np.arange(len(ordered) + 1)
        axes.stackplot(edges, np.vstack([ordered, ordered[-1]]).T, labels=actions, step="post", linewidth=0)
        axes.set(title=literal(subject.names.states[state]), xlim=(0, len(ordered)), ylim=(0, 1))
        axes.set(xlabel="players, ordered by their policy here", ylabel="chance of each action")
        if state == shown[-1]:
            panels.add_legend(axes)

    return Picture([partial(draw, state) for state in shown], subject.caption() + remark)
