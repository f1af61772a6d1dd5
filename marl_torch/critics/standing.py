"""A neural critic as it stood when the batch began, in buffers that the compiled engine can read at every step."""

import math
from abc import ABC, abstractmethod

import torch
from torch import Tensor, nn

from marl_torch.critics.base import Estimates
from marl_torch.critics.neural import NeuralCritic
from marl_torch.games import Setting
from marl_torch.games.steps import played_cells

# Tables are renewed after each batch. Beyond these sizes, evaluating the network at each step costs less. A user's own
# network gets far larger tables, as it may not compile.
_MOST_ENTRIES = 10_000
_MOST_ENTRIES_AT_ALL = 2**22
# With the others' actions as outputs, a table takes one evaluation for each state. So few are less than a batch takes.
_FEW_STATES = 32


class Standing(nn.Module, ABC):
    """Its methods are those of `Critic`."""

    def __init__(self, critic: NeuralCritic, setting: Setting) -> None:
        super().__init__()
        self._critics = (critic,)  # In a tuple, so that it is no submodule.
        self._setting = setting
        q, v = self._read()
        self.register_buffer("q", q.clone(memory_format=torch.contiguous_format))
        self.register_buffer("v", v.clone(memory_format=torch.contiguous_format))

    q: Tensor
    v: Tensor

    def renew(self) -> None:
        """Take on what the critic has learned."""
        for buffer, now in zip((self.q, self.v), self._read(), strict=True):
            buffer.copy_(now)

    @abstractmethod
    def _read(self) -> tuple[Tensor, Tensor]: ...

    @abstractmethod
    def estimates(self, states: Tensor) -> Estimates: ...


class StandingTables(Standing):
    """Keeps the outputs, as a tabular critic would."""

    def _read(self) -> tuple[Tensor, Tensor]:
        estimates = self._critics[0].estimates(self._setting.every_state())
        return estimates.q, estimates.v

    def forward(self, states: Tensor, actions: Tensor) -> Tensor:
        cells = self._setting.cells(actions)
        return self.q[self._setting.replica_index(), states].gather(-1, cells.flatten(-2)).view(cells.shape).sum(-1)

    def estimates(self, states: Tensor) -> Estimates:
        here = (self._setting.replica_index().unsqueeze(-1), states)
        return Estimates(self.q[here], self.v[here])


class StandingWeights(Standing):
    """Keeps the weights, with any buffers of a user's network."""

    def _read(self) -> tuple[Tensor, Tensor]:
        critic = self._critics[0]
        device = self._setting.legal.device
        return critic.q.networks.contents().to(device), critic.v.networks.contents().to(device)

    def forward(self, states: Tensor, actions: Tensor) -> Tensor:
        return self._critics[0].gains_in(states.unsqueeze(1), actions.unsqueeze(1), self.q).squeeze(1)

    def estimates(self, states: Tensor) -> Estimates:
        return self._critics[0].estimates_with(states, self.q, self.v)


def standing(critic: NeuralCritic, setting: Setting, read_at_each_step: bool) -> Standing:
    """The cheaper form for a critic that has been reset."""
    own_network = read_at_each_step and not critic.q.networks.is_built_in
    cheap = critic.other_actions == "outputs" and len(setting.legal) <= _FEW_STATES
    most = _MOST_ENTRIES_AT_ALL if own_network or cheap else _MOST_ENTRIES
    fits = not setting.observation_size and math.prod(setting.legal.shape[:2]) * setting.num_cells <= most
    has_cells = fits and (critic.other_actions == "outputs" or _cells_are_joint_actions(setting))
    return (StandingTables if has_cells else StandingWeights)(critic, setting)


def _cells_are_joint_actions(setting: Setting) -> bool:
    if setting.num_cells != math.prod(setting.action_counts):
        return False
    joints = setting.joint_actions()
    cells = played_cells(setting.cells(joints), joints)
    return cells.shape[-1] == 1 and bool((torch.arange(len(joints), device=joints.device) == cells[..., 0].T).all())
