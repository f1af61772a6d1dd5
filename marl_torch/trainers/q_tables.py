"""What independent Q-learners hold: a value for each own action, and the greedy policy."""

from collections.abc import Callable

import torch
from torch import Tensor, nn

from marl_torch.errors import InputError
from marl_torch.games import Setting


class QTables(nn.Module):
    """Every player's Q-table, in every replica. Values are in the learners' units.

    Args:
        first_values: Gives the first Q, which broadcasts to [state, player, action].
        tolerances: How far below the best Q an action still ties with it, [player].

    Attributes:
        q: Zero at illegal actions, [replica, state, player, action].
        v: The best legal Q, [replica, state, player].
        policy: The even mixture of the actions that tie for it, [replica, state, player, action].
        unchanged: The steps since anyone's policy last changed, [replica, 1].
    """

    q: Tensor
    v: Tensor
    policy: Tensor
    unchanged: Tensor

    def __init__(self, first_values: Callable[[Setting], Tensor], tolerances: Tensor) -> None:
        super().__init__()
        self._first_values, self.tolerances = first_values, tolerances

    def reset(self, setting: Setting) -> None:
        """Allocate the tables. The trainer calls this once."""
        self._legal, self._replicas = setting.legal, setting.replica_index()
        q = setting.zeros(*setting.legal.shape) + torch.where(setting.legal, self._first_values(setting), 0.0)
        v, policy = greedy(q, setting.legal, self.tolerances)
        for name, buffer in {"q": q, "v": v, "policy": policy, "unchanged": setting.zeros(1)}.items():
            self.register_buffer(name, buffer)

    def start_from(self, profiles: Tensor) -> None:
        raise InputError(
            "Q-learners cannot start from a given policy, as theirs follows from their Q-values. "
            "Leave start_policy out; trainer.init sets the first Q-values."
        )

    def profile(self) -> Tensor:
        """The greedy policy at every state, [replica, state, player, action]."""
        return self.policy

    def update(self, states: Tensor, actions: Tensor, targets: Tensor, step_size: float, live: Tensor) -> Tensor:
        """Move the Q of each action played toward its target, in the replicas where `live` is 1.

        Args:
            states: [replica].
            actions: [replica, player].
            targets: [replica, player].
            step_size: α.
            live: [replica].

        Returns:
            The L1 change of the greedy profile, [replica].
        """
        here, played = (self._replicas, states), actions.unsqueeze(-1)
        q, before = self.q[here], self.policy[here]
        errors = targets.unsqueeze(-1) - q.gather(-1, played)
        self.q[here] = q.scatter_add_(-1, played, step_size * live[:, None, None] * errors)
        self.v[here], self.policy[here] = greedy(q, self._legal[states], self.tolerances)
        moved = (self.policy[here] - before).abs().flatten(1).sum(-1)
        self.unchanged[:, 0] = torch.where(moved > 0, 0.0, self.unchanged[:, 0] + live)
        return moved


def greedy(q: Tensor, legal: Tensor, tolerances: Tensor) -> tuple[Tensor, Tensor]:
    """The best legal value of `q` [..., player, action], and the even mixture of the actions that tie for it."""
    scores = q.masked_fill(~legal, -torch.inf)
    best = scores.amax(-1)
    ties = (scores >= (best - tolerances).unsqueeze(-1)).double()
    return best, ties / ties.sum(-1, keepdim=True)
