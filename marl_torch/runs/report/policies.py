"""A run's learned policies and where its regret sits, by name."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from marl_torch._arrays import read_arrays
from marl_torch.errors import InputError
from marl_torch.runs import text
from marl_torch.runs.reading import StoredRun

_MOST_ROWS = 24
_MOST_REPLICAS = 4
_MOST_ACTIONS = 5
_LEAST_CHANCE = 0.005


@dataclass(frozen=True)
class Table:
    """Cells of text, and a sentence on what they leave out."""

    header: list[str]
    rows: list[list[str]]
    remark: str = ""


def policy_table(run: StoredRun) -> Table:
    """A row for each state and player, or for those with the most regret. It has no rows if it has no policy."""
    if run.status == "unreadable" or not (run.path / "policy.npz").exists():
        return Table([], [], "This run has stored no policy table.")
    try:
        regrets = read_arrays(run.path / "regrets.npz") if (run.path / "regrets.npz").exists() else {}
        policy = read_arrays(run.path / "policy.npz")
        return _table(policy["target"], stored_names(run, policy), regrets)
    except (InputError, OSError, KeyError, IndexError, ValueError) as error:
        return Table([], [], f"The policy cannot be read: {error}")


def stored_names(run: StoredRun, policy: dict[str, np.ndarray]) -> dict[str, Any]:
    """The labels of the "states", "players" and "actions" of a run's `policy.npz`."""
    if "state_names" in policy:
        return {f"{axis}s": policy[f"{axis}_names"] for axis in ("state", "player", "action")}
    _, states, players, actions = policy["target"].shape
    numbered = {"states": range(states), "players": range(players), "actions": [range(actions)] * players}
    return run.record.get("names") or numbered


def _table(target: np.ndarray, names: dict[str, Any], regrets: dict[str, np.ndarray]) -> Table:
    replicas, states, players, _ = target.shape
    shares = regrets["amcr"].mean(0) if regrets else np.zeros((states, players))
    places = np.arange(shares.size)
    remarks = []
    if shares.size > _MOST_ROWS:
        places = np.argsort(-shares, axis=None, kind="stable")[:_MOST_ROWS]
        which = f"{_MOST_ROWS} with the most regret" if regrets else f"first {_MOST_ROWS}"
        remarks.append(f"Of {shares.size:,} pairs of a state and a player, these are the {which}.")
    if replicas > _MOST_REPLICAS:
        remarks.append(f"The policies are those of the first {_MOST_REPLICAS} of {replicas:,} replicas.")
    rows = []
    for state, player in zip(*np.unravel_index(places, shares.shape), strict=True):
        actions = names["actions"][player]
        row = [str(names["states"][state]), str(names["players"][player])]
        if regrets:
            # Replicas may regret different actions, so each counts toward its own worst one.
            weights = np.bincount(regrets["action"][:, state, player], regrets["amcr"][:, state, player])
            row += [text.figure(shares[state, player]), str(actions[weights.argmax()]) if weights.any() else "none"]
        rows.append(row + [_mixture(chances, actions) for chances in target[:_MOST_REPLICAS, state, player]])
    header = ["state", "player", *(["share of AMCR", "most regretted action"] if regrets else [])]
    return Table(
        header + [f"replica {replica}" for replica in range(replicas)[:_MOST_REPLICAS]], rows, " ".join(remarks)
    )


def _mixture(chances: np.ndarray, actions: Any) -> str:
    """The likeliest actions in their own order, one a line."""
    shown = [
        action for action in np.argsort(-chances, kind="stable")[:_MOST_ACTIONS] if chances[action] >= _LEAST_CHANCE
    ]
    lines = [f"{chances[action]:.2f} {actions[action]}" for action in sorted(shown)]
    rest = 1 - chances[shown].sum()
    return "\n".join(lines + [f"{rest:.2f} all others"] * bool(rest >= _LEAST_CHANCE))
