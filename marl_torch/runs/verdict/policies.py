"""What the players learned, at the states where play spends its time. Replicas are grouped, and never averaged."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import torch

from marl_torch.games import Game
from marl_torch.referee.results import Result
from marl_torch.runs import text
from marl_torch.runs.verdict import chains

_MOST_STATES = 5
_MOST_ROWS = 10
_MOST_GROUPS = 4
_MOST_GROUPS_TRIED = 8
_MOST_PLAYERS = 4
_MOST_ACTIONS = 3
_MOST_REPLICAS = 4
_LEAST_SHARE = 0.005
_ALIKE = 0.1
_MOSTLY = 0.9


@dataclass(frozen=True)
class _Group:
    """Replicas that play alike at some states. The first is the one shown, and `shares` [state] are hers."""

    replicas: list[int]
    states: list[int]
    shares: np.ndarray


def learned(result: Result, game: Game, may_solve: bool) -> str:
    """A table of the last target policies."""
    groups = _groups(result, game, by_long_run=True) if may_solve else None
    weighting = "long-run share" if groups else "share of visits"
    groups = groups or _groups(result, game, by_long_run=False) or []
    groups = groups[: min(_MOST_GROUPS, _MOST_ROWS // max(len(group.states) for group in groups))]
    several = len(result.target) > 1
    players = [text.name(name) for name in game.names.players] if game.num_players <= _MOST_PLAYERS else ["players"]
    header = ["replicas"] * several + ["state", weighting] * (game.num_states > 1) + players
    rows = []
    for group in groups:
        first = group.replicas[0]
        for state in group.states:
            who = _listed(group.replicas) if state == group.states[0] else ""
            name = text.name(game.names.states[state]) + " (never visited)" * (not result.visits[first, state])
            where = [name, text.percent(group.shares[state])] * (game.num_states > 1)
            rows.append([*[who] * several, *where, *_plays(game, state, result.target[first, state])])
    lines = ["What the players learned (the last policy, without exploration):", text.table(header, rows)]
    remarks = []
    if any(len(group.states) < game.num_states for group in groups):
        remarks.append(f"These are the most frequent of {game.num_states:,} states.")
    if others := len(result.target) - sum(len(group.replicas) for group in groups):
        remarks.append(f"Not shown: {text.count(others, 'more replica')}.")
    if any(np.ptp(result.target[np.ix_(group.replicas, group.states)], axis=0).max() > 0.01 for group in groups):
        remarks.append(f"A row is of its first replica, and the others are within {100 * _ALIKE:.0f} points of it.")
    return "\n".join([*lines, " ".join(remarks)]).rstrip()


def _groups(result: Result, game: Game, by_long_run: bool) -> list[_Group] | None:
    """The largest first. None if a long run cannot be computed."""
    left = np.arange(len(result.target))
    groups: list[_Group] = []
    most = _MOST_GROUPS_TRIED
    while len(left) and len(groups) < most:
        first = int(left[0])
        shares = result.visits[first] / result.visits[first].sum()
        if by_long_run:
            profile = torch.from_numpy(result.target[first]).to(game.start)
            most = min(most, chains.affordable(game, profile))
            found = chains.long_run(game, profile, result._setup.restart, int(result.states[first])) if most else None
            if found is None:
                return None
            shares = found
        states = _frequent(shares)
        policies = result.target[np.ix_(left.tolist(), states)]
        alike = np.abs(policies - policies[0]).sum(-1).max((1, 2)) / 2 <= _ALIKE
        # One that agrees at these states may still have settled at others.
        for place in np.flatnonzero(alike & (shares[result.states[left]] < _LEAST_SHARE * shares.max())):
            alike[place] = np.abs(result.target[left[place]] - result.target[first]).sum(-1).max() / 2 <= _ALIKE
        groups.append(_Group(left[alike].tolist(), states, shares))
        left = left[~alike]
    return sorted(groups, key=lambda group: -len(group.replicas))


def _frequent(shares: np.ndarray) -> list[int]:
    """All states of a small game, and else the most frequent."""
    if len(shares) <= _MOST_STATES:
        return list(range(len(shares)))
    likeliest = np.argsort(-shares, kind="stable")[:_MOST_STATES].tolist()
    return [state for state in likeliest if shares[state] >= _LEAST_SHARE * shares.max()]


def _listed(replicas: Sequence[int]) -> str:
    if len(replicas) > _MOST_REPLICAS:
        return f"{replicas[0]} and {len(replicas) - 1:,} more"
    return ", ".join(map(str, replicas))


def _plays(game: Game, state: int, policies: np.ndarray) -> list[str]:
    """A cell for each player's policy [player, action], or one that counts the many."""
    actions = game.names.actions
    if game.num_players <= _MOST_PLAYERS:
        has_choice = (game.legal[state].sum(-1) > 1).tolist()
        return [lottery(own, actions[player]) if has_choice[player] else "-" for player, own in enumerate(policies)]
    sure = Counter(
        own[chances.argmax()] for chances, own in zip(policies, actions, strict=True) if chances.max() >= _MOSTLY
    )
    parts = [f"{count:,} play {text.name(action)}" for action, count in sure.most_common(_MOST_ACTIONS + 1)]
    if others := sure.total() - sum(count for _, count in sure.most_common(_MOST_ACTIONS + 1)):
        parts.append(f"{others:,} play other actions")
    if mixing := game.num_players - sure.total():
        parts.append(f"{mixing:,} mix")
    if mixing and len(set(actions)) == 1:
        return [f"{', '.join(parts)}; the crowd splits into {lottery(policies.mean(0), actions[0])}"]
    return [", ".join(parts)]


def lottery(chances: np.ndarray, actions: Sequence[str], spell: Callable[[str], str] = text.name) -> str:
    """A policy to the whole percent, such as "wait (25%), invest (75%)"."""
    played = [action for action in np.argsort(-chances, kind="stable") if chances[action] > _LEAST_SHARE]
    if chances.max() >= 1 - _LEAST_SHARE:
        return spell(actions[played[0]])
    listed = sorted(played if len(played) <= _MOST_ACTIONS + 1 else played[:_MOST_ACTIONS])
    parts = [f"{spell(actions[action])} ({chances[action]:.0%})" for action in listed]
    rest = 1 - chances[listed].sum()
    return ", ".join(parts + [f"others ({rest:.0%})"] * bool(rest > 3 * _LEAST_SHARE))
