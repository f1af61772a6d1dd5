"""Two ways to put joint actions to a Q network, whose input always begins with the state's features."""

import torch
from torch import Tensor
from torch.nn.functional import one_hot

from marl_torch.games import Setting


class OthersAsInputs:
    """The others' actions are one-hot inputs, and there is an output for each own action.

    Attributes:
        sizes: The lengths of the network's input and output.
        terms: How many outputs add up to one value.
    """

    def __init__(self, setting: Setting) -> None:
        _, players, self._widest = setting.legal.shape
        others = [[other for other in range(players) if other != player] for player in range(players)]
        self._others = torch.tensor(others, dtype=torch.long, device=setting.legal.device)
        self.sizes, self.terms = (setting.input_size + (players - 1) * self._widest, self._widest), 1

    def inputs(self, features: Tensor, actions: Tensor) -> Tensor:
        """From features [replica, player, batch, feature] and joint actions [replica, batch, player]."""
        marks = one_hot(actions, self._widest).to(features.dtype)[:, :, self._others]
        return torch.cat([features, marks.flatten(-2).transpose(1, 2)], -1)

    def gains(self, outputs: Tensor, actions: Tensor) -> Tensor:
        """The value of each own action against the others' `actions`, [replica, player, batch, action]."""
        return outputs


class OthersAsOutputs:
    """There is an output for each entry that a tabular critic keeps at a state. The methods are as above."""

    def __init__(self, setting: Setting) -> None:
        self._cells = setting.cells
        first = torch.zeros((1, len(setting.action_counts)), dtype=torch.long, device=setting.legal.device)
        self.sizes, self.terms = (setting.input_size, setting.num_cells), setting.cells(first).shape[-1]

    def inputs(self, features: Tensor, actions: Tensor) -> Tensor:
        return features

    def gains(self, outputs: Tensor, actions: Tensor) -> Tensor:
        cells = self._cells(actions.flatten(0, 1)).unflatten(0, actions.shape[:2]).transpose(1, 2)
        return outputs.gather(-1, cells.flatten(-2)).view(cells.shape).sum(-1)


ENCODINGS: dict[str, type[OthersAsInputs | OthersAsOutputs]] = {"inputs": OthersAsInputs, "outputs": OthersAsOutputs}
