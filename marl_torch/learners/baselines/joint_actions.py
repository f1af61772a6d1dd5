"""What minimax-Q and fictitious play share: each player learns her own Q of every joint action."""

import math

import torch
from torch import Tensor

from marl_torch import _checks
from marl_torch._memory import require_memory
from marl_torch._schedules import harmonic
from marl_torch.errors import InputError
from marl_torch.games import Setting
from marl_torch.games.steps import value_ahead
from marl_torch.learners.base import Learner
from marl_torch.learners.feedback import Step

# Each step works through all of a state's entries.
_MOST_ENTRIES = 10**6


class JointActionLearner(Learner):
    """Keeps a matrix for each state and player: her own actions are its rows, and the others' joint ones its columns.

    In a repeated game, which has one state and no end, what follows is the same for all of them. It is left out, so
    that Q is the stage's mean payoff, and the horizon H counts as 1.

    Attributes:
        q: [replica, state, player, action, column].
        counts: How often each entry of `q` was played.
        v: What a player takes each state to be worth, [replica, state, player].
    """

    statewise = True
    q: Tensor
    counts: Tensor
    v: Tensor

    def __init__(self, epsilon: float, epsilon_decay: float, halving: float | None) -> None:
        super().__init__()
        self.epsilon = _checks.number("learner.epsilon", epsilon, "[0, 1]")
        self.epsilon_decay = _checks.number("learner.epsilon_decay", epsilon_decay, "[0, 10]")
        self.halving = None if halving is None else _checks.number("learner.halving", halving, "(0, 1e100)")

    def reset(self, setting: Setting) -> None:
        self._setting = setting
        self._replicas = setting.replica_index()
        self._is_repeated = len(setting.legal) == 1 and not setting.ends
        self._discount = 0.0 if self._is_repeated else setting.discount
        self._horizon = 1.0 if self._is_repeated else setting.horizon
        states, players, actions = setting.legal.shape
        width = math.prod(setting.action_counts) // min(setting.action_counts)
        self._require_room(players * actions * width)
        self._number_columns(width)
        start = self._start_values()
        self.register_buffer("counts", setting.zeros(states, players, actions, width))
        self.register_buffer("q", self.counts + start[:, None, None])
        self.register_buffer("v", setting.zeros(states, players) + start)

    def _start_values(self) -> Tensor:
        """The first Q, [player]. An error in it fades slowly, at rates that differ between the entries."""
        setting = self._setting
        if setting.ends or setting.payoff_range is None:
            return setting.start_values
        if self._is_repeated:  # There one try removes it, and the best payoff gets each action tried.
            return setting.payoff_range[1]
        return setting.horizon * setting.payoff_range.mean(0)

    def _require_room(self, entries: int) -> None:
        name = type(self).__name__
        if entries > _MOST_ENTRIES:
            raise InputError(
                f"{name} keeps a value for every joint action, and the {len(self._setting.action_counts):,} players "
                "of this game have too many. Use fewer players or actions, or learner=wolf_phc or learner=q_learning."
            )
        size = 3 * 8 * entries * len(self._setting.legal) * self._setting.replicas
        require_memory(size, f"{name}'s table of joint actions", "Use fewer replicas, or a smaller game.")

    def _number_columns(self, width: int) -> None:
        """To each player, the others' actions are the digits of a column's number."""
        legal = self._setting.legal
        self._players = torch.arange(legal.shape[1], device=legal.device)
        self._is_self = self._players.unsqueeze(-1) == self._players
        bases = torch.where(self._is_self, 1, self._players.new_tensor(self._setting.action_counts))
        self._strides = torch.where(self._is_self, 0, bases.cumprod(-1) // bases)
        columns = torch.arange(width, device=legal.device)
        self._digits = columns.unsqueeze(-1) // self._strides.clamp(min=1).unsqueeze(1) % bases.unsqueeze(1)
        self._exists = columns < bases.prod(-1, keepdim=True)

    def _column_chances(self, policies: Tensor) -> Tensor:
        """Under the others' `policies` [..., player, action], the chance of each column, [..., player, column]."""
        factors = torch.where(self._is_self.unsqueeze(1), 1.0, policies[..., self._players, self._digits])
        return factors.prod(-1) * self._exists

    def _learn_q(self, step: Step) -> None:
        """Move the entry that was played toward the payoff and the next state's `v`."""
        columns = (step.actions.unsqueeze(1) * self._strides).sum(-1)
        played = (self._replicas.unsqueeze(-1), step.states.unsqueeze(-1), self._players, step.actions, columns)
        ahead = value_ahead(self._setting, self.v[self._replicas, step.next_states], step.ended)
        counts = self.counts[played] + 1
        rates = harmonic(counts, (self._horizon + 1) / 2 if self.halving is None else self.halving)
        old = self.q[played]
        self.counts[played] = counts
        self.q[played] = old + rates * (step.payoffs + self._discount * ahead - old)
