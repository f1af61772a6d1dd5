"""Two ways to put joint actions to a Q network, whose input always begins with the state's features."""

import math

import torch
from torch import Tensor
from torch.nn.functional import one_hot

from marl_torch.games import Setting
from marl_torch.games.steps import played_cells, terms_of_a_value

_MOST_KEPT_MARKS = 2**16


class OthersAsInputs:
    """The others' actions are one-hot inputs, and there is an output for each own action.

    Attributes:
        sizes: The lengths of the network's input and output.
        terms: How many outputs add up to one value.
        rows: How many different inputs a state has.
    """

    def __init__(self, setting: Setting) -> None:
        _, players, self._widest = setting.legal.shape
        others = [[other for other in range(players) if other != player] for player in range(players)]
        self._others = torch.tensor(others, dtype=torch.long, device=setting.legal.device)
        self.sizes = (setting.input_size + (players - 1) * self._widest, self._widest)
        self.terms = 1
        self._counts = setting.action_counts
        self.rows = math.prod(self._counts) // min(self._counts)
        self._listed: tuple[Tensor, Tensor] | None = None
        if self.rows * players**2 * self._widest <= _MOST_KEPT_MARKS:
            self._listed = self._listing()

    def inputs(self, features: Tensor, actions: Tensor) -> Tensor:
        """From features [replica, player, batch, feature] and joint actions [replica, batch, player]."""
        marks = one_hot(actions, self._widest).to(features.dtype)[:, :, self._others]
        return torch.cat([features, marks.flatten(-2).transpose(1, 2)], -1)

    def gains(self, outputs: Tensor, actions: Tensor, rows: Tensor | None = None) -> Tensor:
        """The value of each own action against the others' `actions`, [replica, player, batch, action].

        Each step has its own row of `outputs`, unless `rows` [replica, player, batch] names one.
        """
        return outputs if rows is None else outputs.gather(2, rows.unsqueeze(-1).expand(-1, -1, -1, self._widest))

    def played(self, actions: Tensor) -> Tensor:
        """The outputs that add up to the value of the joint action itself, [replica, player, batch, term]."""
        return actions.mT.unsqueeze(-1)

    def every_input(self, features: Tensor) -> Tensor:
        """From features [replica, player, state, feature] to all inputs there, [replica, player, state·row, input]."""
        marks = self._listing()[0].to(features.dtype).repeat(1, features.shape[2], 1)
        return torch.cat([features.repeat_interleave(self.rows, 2), marks.expand(len(features), -1, -1, -1)], -1)

    def row_of(self, actions: Tensor) -> Tensor:
        """Which of a state's inputs joint actions [replica, batch, player] make, [replica, player, batch]."""
        return (actions.unsqueeze(1) * self._listing()[1].unsqueeze(1)).sum(-1)

    def _listing(self) -> tuple[Tensor, Tensor]:
        """Each row's one-hot inputs [player, row, mark], and what each action adds to a row's number."""
        if self._listed is not None:
            return self._listed
        players = len(self._counts)
        device = self._others.device
        counts = torch.tensor(self._counts, device=device)[self._others]
        strides = counts.flip(-1).cumprod(-1).flip(-1) // counts
        digits = torch.arange(self.rows, device=device).unsqueeze(-1) // strides.unsqueeze(1) % counts.unsqueeze(1)
        by_player = strides.new_zeros((players, players)).scatter(-1, self._others, strides)
        return one_hot(digits, self._widest).flatten(-2), by_player


class OthersAsOutputs:
    """There is an output for each entry that a tabular critic keeps at a state. The methods are as above."""

    rows = 1

    def __init__(self, setting: Setting) -> None:
        self._cells = setting.cells
        self.sizes = (setting.input_size, setting.num_cells)
        self.terms = terms_of_a_value(setting)

    def inputs(self, features: Tensor, actions: Tensor) -> Tensor:
        return features

    def gains(self, outputs: Tensor, actions: Tensor, rows: Tensor | None = None) -> Tensor:
        cells = self._cells_of(actions)
        if rows is None:
            return outputs.gather(-1, cells.flatten(-2)).view(cells.shape).sum(-1)
        # A whole row for each step would take gigabytes in a game of many players.
        cells = cells + rows[..., None, None] * outputs.shape[-1]
        return outputs.flatten(2).gather(-1, cells.flatten(2)).view(cells.shape).sum(-1)

    def played(self, actions: Tensor) -> Tensor:
        return played_cells(self._cells_of(actions), actions.mT)

    def every_input(self, features: Tensor) -> Tensor:
        return features

    def row_of(self, actions: Tensor) -> Tensor:
        return torch.zeros_like(actions.mT)

    def _cells_of(self, actions: Tensor) -> Tensor:
        return self._cells(actions.flatten(0, 1)).unflatten(0, actions.shape[:2]).transpose(1, 2)


ENCODINGS: dict[str, type[OthersAsInputs | OthersAsOutputs]] = {"inputs": OthersAsInputs, "outputs": OthersAsOutputs}
