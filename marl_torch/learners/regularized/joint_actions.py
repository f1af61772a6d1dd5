"""Tables with an entry for each joint action."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from marl_torch.games import Setting
from marl_torch.games.joint_actions import deviations, strides_of


class JointActions:
    """The numbering of joint actions, in which the last player's action changes fastest.

    Attributes:
        digits: Each player's part, [joint action, player].
        playable: Whether all parts are legal, [state, joint action].
    """

    def __init__(self, setting: Setting) -> None:
        counts = self._counts = setting.action_counts
        self.digits = setting.joint_actions()
        self._strides = self.digits.new_tensor(strides_of(counts))
        self._players = torch.arange(len(counts), device=self.digits.device)
        self._width = setting.legal.shape[-1]
        self.playable = setting.legal[:, self._players, self.digits].all(-1)

    def number(self, actions: Tensor) -> Tensor:
        """[replica], from `actions` [replica, player]."""
        return (actions * self._strides).sum(-1)

    def deviations(self, actions: Tensor) -> Tensor:
        """The number of `actions` [replica, player] with one player's part replaced, [replica, player, action]."""
        return deviations(actions, self._strides, self.digits[-1], self._width)

    def law(self, policies: Tensor) -> Tensor:
        """The chances [replica, joint action] of independent play under `policies` [replica, player, action]."""
        law = policies[:, 0, : self._counts[0]]
        for player, count in list(enumerate(self._counts))[1:]:
            law = (law.unsqueeze(-1) * policies[:, player, None, :count]).flatten(1)
        return law

    def against(self, table: Tensor, policies: Tensor) -> Tensor:
        """The mean of `table` [replica, player, joint action] over the others' play, [replica, player, action]."""
        means = []
        for player, count in enumerate(self._counts):
            own = table[:, player].unflatten(-1, self._counts).movedim(1 + player, 1)
            for other in reversed(range(len(self._counts))):
                if other != player:
                    chances = policies[:, other, : self._counts[other]]
                    own = (own * chances.view(len(own), *[1] * (own.dim() - 2), -1)).contiguous().sum(-1)
            means.append(pad(own, (0, self._width - count)))
        return torch.stack(means, 1)
