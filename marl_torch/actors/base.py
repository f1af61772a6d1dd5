"""What a trainer asks of an actor, and the table that holds a statewise rule."""

import sys
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import partial
from typing import Any

import torch
from torch import Tensor

from marl_torch import _checks
from marl_torch._parts import Part
from marl_torch._schedules import PerPair, decayed, per_pair
from marl_torch.errors import InputError
from marl_torch.games import Setting

# For each setting of a `TabularActor`, the buffer that holds it by state and player, and the values that it may take.
_TABLES = {"step_size": ("step_sizes", "(0, 1e100)"), "decay": ("decays", "[0, 10]")}


class Actor(Part, ABC):
    """Every player's target policy, in every replica. A player's part must depend on her own gains alone.

    The module's buffers and parameters are its whole learning state, each with a leading replica axis.

    Attributes:
        reads_observations: Whether it can learn where states are not numbered; see `Setting.observation_size`.
    """

    reads_observations = False
    # Why the paper's theorem does not cover the rule, whatever its step sizes.
    _inadmissible: str | None = None

    @abstractmethod
    def reset(self, setting: Setting) -> None:
        """Allocate the learning state, playing uniformly. The trainer calls this once."""

    @abstractmethod
    def forward(self, states: Tensor) -> Tensor:
        """The target policy at one state for each replica, [replica, player, action]."""

    @abstractmethod
    def profile(self) -> Tensor:
        """The target policy at every state, [replica, state, player, action]."""

    @abstractmethod
    def update(self, states: Tensor, gains: Tensor, visits: Tensor) -> None:
        """Learn from one gain vector for each player.

        Args:
            states: The state that each replica has just played, [replica].
            gains: The critic's score of each own action, [replica, player, action], zero at illegal actions.
            visits: The state's own clock n, counting this visit, [replica].
        """

    def start_from(self, profiles: Tensor) -> None:
        """Play `profiles` [replica, state, player, action] first. The trainer may call this right after `reset`."""
        raise InputError(f"The actor {type(self).__name__} cannot start from a given policy. Leave start_policy out.")


@dataclass(frozen=True)
class Turn:
    """Local round n of the rules at one state for each replica. Arrays are [replica, player, action] unless noted.

    Attributes:
        states: [replica].
        policy: The decision π_n.
        memory: What the rule kept from its last round.
        gains: The gain vector g_n.
        legal: Which actions can be played.
        step_size: β_n, [replica, player, 1].
        next_step_size: β_(n+1), [replica, player, 1].
    """

    states: Tensor
    policy: Tensor
    memory: Tensor
    gains: Tensor
    legal: Tensor
    step_size: Tensor
    next_step_size: Tensor


class TabularActor(Actor):
    """A table of policies and memories, with a separate no-regret rule at each state. Subclasses write `advance`.

    Args:
        step_size: β0 in β_n = β0·n^-c: one value, one for each player, or a list of those for each state.
        decay: c, in the same forms.
    """

    policy: Tensor
    memory: Tensor
    step_sizes: Tensor
    decays: Tensor

    def __init__(self, step_size: PerPair[float], decay: PerPair[float] = 0.8) -> None:
        super().__init__()
        self.step_size = step_size
        self.decay = decay

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, value)
        # A change between two runs takes effect. A subclass that assigns these names itself has its own use for them.
        if name in _TABLES and hasattr(self, "policy") and sys._getframe(1).f_locals.get("self") is not self:
            self._tabulate(name)

    def _tabulate(self, name: str) -> None:
        table, interval = _TABLES[name]
        check = partial(_checks.number, interval=interval)
        entries = per_pair(f"actor.{name}", getattr(self, name), self._legal.shape, check)
        self.register_buffer(table, torch.tensor(entries, device=self._legal.device), persistent=False)

    @abstractmethod
    def advance(self, turn: Turn) -> tuple[Tensor, Tensor]:
        """The next decision π_(n+1) and the memory to keep, both [replica, player, action]."""

    def initial_memory(self, policy: Tensor) -> Tensor:
        """The memory before the first gain, given the first policy, [replica, state, player, action]."""
        return torch.zeros_like(policy)

    def reset(self, setting: Setting) -> None:
        self._legal = setting.legal
        self._replicas = setting.replica_index()
        for name in _TABLES:
            self._tabulate(name)
        self.register_buffer("policy", setting.uniform_profiles())
        self.register_buffer("memory", self.initial_memory(self.policy))

    def start_from(self, profiles: Tensor) -> None:
        self.policy.copy_(profiles)
        self.memory.copy_(self.initial_memory(self.policy))

    def forward(self, states: Tensor) -> Tensor:
        return self.policy[self._replicas, states]

    def profile(self) -> Tensor:
        return self.policy

    def update(self, states: Tensor, gains: Tensor, visits: Tensor) -> None:
        here = (self._replicas, states)
        clocks = torch.stack([visits, visits + 1]).unsqueeze(-1)
        now, then = (self.step_sizes[states] * decayed(clocks, self.decays[states])).unsqueeze(-1)
        turn = Turn(states, self.policy[here], self.memory[here], gains, self._legal[states], now, then)
        self.policy[here], self.memory[here] = self.advance(turn)
