"""What a trainer asks of a critic."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import torch
from torch import Tensor

from marl_torch import _checks
from marl_torch._parts import Part
from marl_torch.errors import InputError
from marl_torch.games import Setting


@dataclass(frozen=True)
class Experience:
    """One step of Algorithm 1 in each replica, as the players saw it. A player may use only her own column.

    Attributes:
        states: [replica].
        actions: The joint action, which all players see, [replica, player].
        payoffs: In the learners' units, [replica, player].
        next_states: [replica]. Where `ended`, this holds some valid state that means nothing.
        ended: Whether the game ended, so that what follows is worth `Setting.end_values`, [replica].
        visits: The state's own clock, counting this visit, [replica].
        expected_gains: The mean of the old Q(s, (·, a_-i)) under the player's target policy, [replica, player].
        policy: That target policy, [replica, player, action].
    """

    states: Tensor
    actions: Tensor
    payoffs: Tensor
    next_states: Tensor
    ended: Tensor
    visits: Tensor
    expected_gains: Tensor
    policy: Tensor


@dataclass(frozen=True)
class Estimates:
    """A critic's values at some states, for the referee.

    Attributes:
        q: [replica, state, player, cell]. For a game in a table, a cell is a joint action.
        v: [replica, state, player].
    """

    q: Tensor
    v: Tensor


class Critic(Part, ABC):
    """Every player's estimate of her own Q and V, in every replica.

    The module's buffers and parameters are its whole learning state, each with a leading replica axis.

    Attributes:
        reads_observations: Whether it can learn where states are not numbered; see `Setting.observation_size`.
    """

    reads_observations = False
    # Whether one step moves Q at every state, which makes it costly to judge at each step.
    _moves_everywhere = False

    @abstractmethod
    def reset(self, setting: Setting) -> None:
        """Allocate the learning state. The trainer calls this once."""

    @abstractmethod
    def forward(self, states: Tensor, actions: Tensor) -> Tensor:
        """The gains Q_i(s, (·, a_-i)), [replica, player, action], for one joint action in each replica."""

    @abstractmethod
    def update(self, experience: Experience) -> None:
        """Move Q and V, both from their old values."""

    @abstractmethod
    def estimates(self, states: Tensor) -> Estimates:
        """Q and V at `states` [replica, state]. This must leave the learning state as it is."""


def initial_values(init: float | str, setting: Setting) -> Tensor:
    """Where a critic starts, [player]: a fraction of H, or for "auto" the setting's own choice."""
    if init == "auto":
        return setting.start_values
    if isinstance(init, str):
        raise InputError(f'critic.init is {init!r}. Give a fraction of H, such as 1, or "auto".')
    fraction = _checks.number("critic.init", init, "(-1e100, 1e100)")
    return torch.full_like(setting.start_values, fraction * setting.horizon)
