"""A critic that keeps a model of the steps seen so far. It is our extension: the paper's theorems do not cover it."""

import torch
from torch import Tensor

from marl_torch import _checks
from marl_torch._memory import require_memory
from marl_torch._schedules import decayed
from marl_torch.critics.base import Critic, Estimates, Experience
from marl_torch.critics.outcomes import NEGLIGIBLE, Index, Outcomes
from marl_torch.games import Setting
from marl_torch.games.steps import played_cells, terms_of_a_value

# Each of these running means moves by its clock to this power.
_LEVEL_DECAY = 0.8
_NOISE_DECAY = 0.7
# A visit after w times the state's mean wait counts as this share of w visits, up to the second weight.
_WAITING_WEIGHT = 0.1
_HEAVIEST_VISIT = 0.5


class EmpiricalCritic(Critic):
    """Q is a joint action's mean payoff so far, plus γ times today's V at the next states that it has led to.

    V follows the recent play at a state. Each step backs it up at the state played, and at one more in turn.

    Args:
        decay: The n-th visit to a state has the weight n^-decay in its recent play, and more after a long wait.
        successors: How many next states are listed for each joint action; see `Outcomes`.

    Attributes:
        level: The running mean payoff, [replica, player]. In a game that ends, the payoff that an end is worth.
        values: V less H·level, which keeps it near 0 at any discount, [replica, state, player]. The last is an end.
        model: What followed each joint action, [replica, state, player, cell].
        counts: How often it was played.
        recent: What followed the recent play, [replica, state, player].
        noise: The mean squared error of Q's forecasts, [replica, state, player].
        last_visits: The step at which each state was last played, or 0, [replica, state].
    """

    _moves_everywhere = True
    level: Tensor
    values: Tensor
    counts: Tensor
    noise: Tensor
    visits: Tensor
    last_visits: Tensor
    steps: Tensor

    def __init__(self, decay: float = 0.25, successors: int = 12) -> None:
        super().__init__()
        self.decay = _checks.number("critic.decay", decay, "[0, 1]")
        self.successors = _checks.whole("critic.successors", successors)

    def reset(self, setting: Setting) -> None:
        self._setting = setting
        self._replicas = setting.replica_index()
        states, players, _ = setting.legal.shape
        self._players = torch.arange(players, device=setting.legal.device)
        self._terms = terms_of_a_value(setting)
        table = (states, players, setting.num_cells)
        widest = min(self.successors, states + setting.ends)
        room = min(widest, setting.most_successors or widest)
        size = 8 * setting.replicas * states * players * setting.num_cells * (2 * room + 2)
        require_memory(size, "The empirical critic", "Use fewer replicas, or lower critic.successors.")
        self.model = Outcomes(setting, table, room)
        self.recent = Outcomes(setting, table[:2], widest)
        self.register_buffer("counts", setting.zeros(*table))
        self.register_buffer("level", setting.zeros(players) + setting.end_values / setting.horizon)
        self.register_buffer("values", setting.zeros(states + 1, players))
        self.register_buffer("noise", setting.zeros(states, players))
        self.register_buffer("last_visits", setting.zeros(states + 1))
        self.register_buffer("steps", setting.zeros(1))

    def forward(self, states: Tensor, actions: Tensor) -> Tensor:
        return self._q(self._deviations(states, actions)).mean(-1) + self._setting.horizon * self.level.unsqueeze(-1)

    def estimates(self, states: Tensor) -> Estimates:
        cells = torch.arange(self._setting.num_cells, device=states.device)
        q = self._q((self._replicas.view(-1, 1, 1, 1), states[..., None, None], self._players[:, None], cells))
        shift = self._setting.horizon * self.level.unsqueeze(1)
        return Estimates((q + shift.unsqueeze(-1)) / self._terms, self.values[self._replicas[:, None], states] + shift)

    def plays(self, states: Tensor, actions: Tensor) -> Tensor:
        """How often each own action has met the others' `actions` at the state, [replica, player, action]."""
        return self.counts[self._deviations(states, actions)].amin(-1)

    def update(self, experience: Experience) -> None:
        setting, states = self._setting, experience.states
        here = (self._replicas, states)
        self.steps += 1
        weights = self._weights(experience.visits, self.steps[:, 0] - self.last_visits[here])
        self.last_visits[here] = self.steps[:, 0]
        next_states = experience.next_states.masked_fill(experience.ended, len(setting.legal))
        ahead = self._arrive(states, next_states, experience.ended)

        cells = played_cells(setting.cells(experience.actions), experience.actions)
        played = (self._replicas.view(-1, 1, 1), states.view(-1, 1, 1), self._players[:, None], cells)
        errors = experience.payoffs - self.level + ahead - self._q(played).mean(-1)
        rates = decayed(experience.visits, _NOISE_DECAY).unsqueeze(-1)
        self.noise[here] += rates * (errors**2 - self.noise[here]) + NEGLIGIBLE
        counts = self._add_to_model(played, experience.payoffs, next_states)

        # The step counts for what the target policy expected of it, corrected while Q rests on few plays.
        worth = experience.expected_gains - setting.horizon * self.level + errors / counts.sqrt()
        entries = (self._replicas[:, None], states[:, None], self._players)
        self.recent.add(entries, worth - ahead + self.level, next_states[:, None], weights[:, None], self.values)
        if not setting.ends:
            self.level += decayed(self.steps, _LEVEL_DECAY) * (experience.payoffs - self.level)
        self._back_up(states)
        self._back_up(self.steps[:, 0].long() % len(setting.legal))

    def _deviations(self, states: Tensor, actions: Tensor) -> Index:
        """The cells of each own action against the others' `actions`, [replica, player, action, term]."""
        cells = self._setting.cells(actions)
        return self._replicas.view(-1, 1, 1, 1), states.view(-1, 1, 1, 1), self._players.view(-1, 1, 1), cells

    def _weights(self, visits: Tensor, waits: Tensor) -> Tensor:
        """A state that play has left shows a rival's new policy only in rare visits, so each of those counts more."""
        plain = decayed(visits, self.decay)
        by_waiting = _WAITING_WEIGHT * plain * waits * visits / self.steps[:, 0]
        return torch.maximum(plain, by_waiting.clamp(max=_HEAVIEST_VISIT))

    def _arrive(self, states: Tensor, next_states: Tensor, ended: Tensor) -> Tensor:
        """γ times the next state's value. A state never seen starts at the value of the one that led to it."""
        there = (self._replicas, next_states)
        unseen = (self.last_visits[there] == 0) & ~ended
        ahead = self.values[self._replicas, torch.where(unseen, states, next_states)]
        self.values[there] = ahead
        return self._setting.discount * ahead

    def _add_to_model(self, played: Index, payoffs: Tensor, next_states: Tensor) -> Tensor:
        """Returns the joint action's count. Where it has several cells, its payoff is their mean."""
        terms = self._payoffs(played)
        targets = payoffs.unsqueeze(-1) + (terms - terms.mean(-1, keepdim=True))
        counts = self.counts[played] + 1
        self.counts[played] = counts
        self.model.add(played, targets, next_states.view(-1, 1, 1), 1 / counts, self.values)
        return counts.amin(-1)

    def _back_up(self, states: Tensor) -> None:
        here = (self._replicas, states)
        entries = (self._replicas[:, None], states[:, None], self._players)
        new = self.recent.payoffs[here] - self.level + self.recent.ahead(entries, self.values)
        self.values[here] = torch.where(self.last_visits[here][:, None] > 0, new, self.values[here])

    def _payoffs(self, cells: Index) -> Tensor:
        """A cell that was never played is taken to stay, with the payoff that makes it worth the state's V."""
        replicas, _, players, _ = cells
        neutral = self.level[replicas, players] + (1 - self._setting.discount) * self.values[cells[:3]]
        return torch.where(self.counts[cells] > 0, self.model.payoffs[cells], neutral)

    def _q(self, cells: Index) -> Tensor:
        """Less H·level, as `values` are."""
        replicas, _, players, _ = cells
        return self._payoffs(cells) - self.level[replicas, players] + self.model.ahead(cells, self.values)
