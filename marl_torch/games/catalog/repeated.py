"""Repeated games whose state is the last few joint actions."""

import numpy as np
from scipy import sparse

from marl_torch import _checks
from marl_torch.errors import InputError
from marl_torch.games.tabular import TabularGame, require_table_memory


def require_recall_memory(players: int, actions: int, memory: int) -> None:
    """Refuse a repeated game that is too large, without computing an astronomical power."""
    what = f"A game of {players:,} players with {actions:,} actions and a memory of {memory:,}"
    if players * (memory + 1) > 60:
        raise InputError(f"{what} is too large for any machine. Lower the players or game.memory.")
    require_table_memory(actions ** (players * memory), [actions] * players, 1, what)


def last_actions(players: int, actions: int, memory: int) -> np.ndarray:
    """What each state recalls, oldest round first, [state, round, player]."""
    states = np.arange(actions ** (players * memory))
    places = actions ** np.arange(players * memory)[::-1]
    return (states[:, None] // places % actions).reshape(len(states), memory, players)


def next_histories(joint_actions: int, memory: int) -> np.ndarray:
    """Append the joint action to the state and forget the oldest one, [state, joint action]."""
    states = joint_actions**memory
    return np.arange(states * joint_actions).reshape(states, -1) % states


def sure_transitions(following: np.ndarray) -> sparse.csr_array:
    """The transitions [row, next state] that lead to `following` [state, joint action] for certain."""
    rows = following.size
    return sparse.csr_array((np.ones(rows), following.ravel(), np.arange(rows + 1)), (rows, len(following)))


def prisoners_dilemma(
    memory: int = 1,
    discount: float = 0.9,
    *,
    temptation: float = 5.0,
    reward: float = 3.0,
    punishment: float = 1.0,
    sucker: float = 0.0,
) -> TabularGame:
    """The repeated prisoner's dilemma. Play starts as if both had always cooperated.

    Args:
        memory: How many past rounds the state holds. "CD DD" says that row cooperated once, and then nobody did.
        discount: The paper's γ.
        temptation: The payoff for defecting alone.
        reward: The payoff when both cooperate.
        punishment: The payoff when both defect.
        sucker: The payoff for cooperating alone.
    """
    memory = _checks.whole("game.memory", memory, 0)
    require_recall_memory(2, 2, memory)
    given = {"reward": reward, "sucker": sucker, "temptation": temptation, "punishment": punishment}
    row = np.reshape([_checks.number(f"game.{name}", payoff) for name, payoff in given.items()], (2, 2))
    recalled = last_actions(2, 2, memory)
    letters = np.array(["C", "D"])[recalled]
    return TabularGame(
        np.broadcast_to(np.stack([row, row.T], -1), (len(recalled), 2, 2, 2)),
        sure_transitions(next_histories(4, memory)),
        discount,
        start=np.arange(len(recalled)) == 0,
        features=2 * recalled.reshape(len(recalled), -1) - 1 if memory else None,
        state_names=[" ".join("".join(joint) for joint in past) or "stage" for past in letters],
        player_names=["row", "column"],
        action_names=[["cooperate", "defect"]] * 2,
    )
