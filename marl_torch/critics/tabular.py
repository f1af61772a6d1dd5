"""The critic of Algorithm 1."""

import torch
from torch import Tensor

from marl_torch import _checks
from marl_torch._schedules import decayed
from marl_torch.critics.base import Critic, Estimates, Experience, initial_values
from marl_torch.games import Setting
from marl_torch.games.steps import played_cells, td_target, terms_of_a_value


class TabularCritic(Critic):
    """Tables of Q and V, each entry with a step size on its own clock.

    Args:
        q_step_size: α0 in α_k = α0·k^-b, where k counts the visits to a state and joint action.
        v_step_size: η0 in η_n = η0·n^-b, where n counts the visits to a state.
        decay: b.
        init: The start value as a fraction of H. "auto" is H, or in a game that ends the value of a zero payoff.

    Attributes:
        q: [replica, state, player, cell].
        v: [replica, state, player].
        counts: The clock of each entry of `q`.
    """

    q: Tensor
    v: Tensor
    counts: Tensor

    def __init__(
        self, q_step_size: float = 1.0, v_step_size: float = 1.0, decay: float = 0.6, init: float | str = "auto"
    ) -> None:
        super().__init__()
        self.q_step_size = _checks.number("critic.q_step_size", q_step_size, "(0, inf)")
        self.v_step_size = _checks.number("critic.v_step_size", v_step_size, "(0, inf)")
        self.decay = _checks.number("critic.decay", decay, "[0, 10]")
        self.init = init

    def reset(self, setting: Setting) -> None:
        self._setting = setting
        self._replicas = setting.replica_index()
        states, players, _ = setting.legal.shape
        start = initial_values(self.init, setting)
        terms = terms_of_a_value(setting)
        self.register_buffer("counts", setting.zeros(states, players, setting.num_cells))
        self.register_buffer("q", self.counts + start.unsqueeze(-1) / terms)
        self.register_buffer("v", setting.zeros(states, players) + start)
        self._players = torch.arange(players, device=start.device)

    def forward(self, states: Tensor, actions: Tensor) -> Tensor:
        cells = self._setting.cells(actions)
        return self.q[self._at(states, cells.flatten(-2))].view(cells.shape).sum(-1)

    def update(self, experience: Experience) -> None:
        cells = played_cells(self._setting.cells(experience.actions), experience.actions)
        played = self._at(experience.states, cells)
        next_values = self.v[self._replicas, experience.next_states]
        terms = self.q[played]
        counts = self.counts[played] + 1
        errors = td_target(self._setting, experience.payoffs, next_values, experience.ended) - terms.sum(-1)
        self.counts[played] = counts
        self.q[played] = terms + self.q_step_size * decayed(counts, self.decay) * (errors / terms.shape[-1])[..., None]

        here = (self._replicas, experience.states)
        rates = self.v_step_size * decayed(experience.visits, self.decay)
        old = self.v[here]
        self.v[here] = old + rates.unsqueeze(-1) * (experience.expected_gains - old)

    def estimates(self, states: Tensor) -> Estimates:
        here = (self._replicas.unsqueeze(-1), states)
        return Estimates(self.q[here], self.v[here])

    def _at(self, states: Tensor, cells: Tensor) -> tuple[Tensor, ...]:
        return self._replicas[:, None, None], states[:, None, None], self._players[:, None], cells
