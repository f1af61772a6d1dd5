"""Independent Q-learning. It is a baseline: none of the paper's theorems covers it."""

from collections.abc import Sequence
from functools import partial
from typing import Any, TypeAlias

import torch
from torch import Tensor

from marl_torch import _checks
from marl_torch._schedules import per_player
from marl_torch._shortcuts import shortcut
from marl_torch.actors import softmax
from marl_torch.errors import InputError
from marl_torch.games import Setting
from marl_torch.games.steps import is_played, td_target, value_ahead
from marl_torch.learners.base import Learner
from marl_torch.learners.feedback import Moment, Step
from marl_torch.learners.lineup import Lineup
from marl_torch.learners.q_learning.first_values import FirstValues, GivenValues
from marl_torch.learners.q_learning.turns import OpenMoves

Numbers: TypeAlias = float | Sequence[float]

# Values closer than this share of the largest possible one tie. Rounding would otherwise pick among equal actions.
_TIE = 1e-12
_COLDEST = 1e-150
# Stands for infinity in a buffer, where a true one would pass for divergence.
_HUGE = 1e280
_BY_PLAYER = ("step_size", "epsilon", "epsilon_rate", "init", "temperature", "temperature_rate", "synchronous")


class QLearner(Learner):
    """Each player learns Q(state, own action) from her own payoffs, in continuing play. The target is greedy.

    All settings but `own_turns` and `rematch` take one value for all players, or a list with one for each.

    Args:
        step_size: The constant α. At 0 a player keeps her first values.
        epsilon: The exploration at the first step.
        epsilon_rate: Makes the exploration ε·exp(-rate·t) after t steps, at every state alike.
        init: The first Q. "auto" is H times the action's mean payoff against uniform rivals, or without a model
            `Setting.start_values`. A number is a fraction of H, in the learners' units.
        init_range: In its place, each replica draws every first Q evenly from [lowest, highest], in the game's units.
        init_values: In its place, the first Q in the game's units: a number, a table [state, player, action] or one
            for each replica, an `.npz` file that holds such a table as "q", or the folder of a run.
        rematch: Whether player i of replica r takes her `init_values` from replica r + i, and so meets strangers.
        temperature: In place of ε, play by the softmax of Q / temperature, with Q in the game's units.
        temperature_rate: Makes that temperature·exp(-rate·t) after t steps.
        synchronous: Whether every action learns what it would have brought against the others' actions. This reads the
            player's own payoff table and the transitions.
        own_turns: Whether a move is credited with all that follows it up to the player's next choice, in one update.
            This suits games in which players move in turn, and those who wait have one legal action.

    Attributes:
        q: Zero at illegal actions, [replica, state, player, action].
        v: The best legal Q, [replica, state, player].
        policy: The even mixture of the actions that tie for it, [replica, state, player, action].
    """

    statewise = True
    q: Tensor
    v: Tensor
    policy: Tensor
    # At least the second best Q, [replica, state, player]. It is _HUGE where that is not known, or ties.
    _runners_up: Tensor

    def __init__(
        self,
        *,
        step_size: Numbers = 0.15,
        epsilon: Numbers = 1.0,
        epsilon_rate: Numbers = 4e-6,
        init: float | str | Sequence[float | str] = "auto",
        init_range: Sequence[Numbers] | None = None,
        init_values: GivenValues | None = None,
        rematch: bool = False,
        temperature: Numbers | None = None,
        temperature_rate: Numbers = 0.0,
        synchronous: bool | Sequence[bool] = False,
        own_turns: bool = False,
    ) -> None:
        super().__init__()
        share = partial(_checks.number, interval="[0, 1]")
        positive = partial(_checks.number, interval="(0, inf)")
        self.step_size = per_player("learner.step_size", step_size, share)
        self.epsilon = per_player("learner.epsilon", epsilon, share)
        self.epsilon_rate = per_player("learner.epsilon_rate", epsilon_rate, share)
        self.init = per_player("learner.init", init, _checked_init)
        self._first_values = FirstValues(self.init, init_range, init_values, rematch)
        self._temperature = 0.0 if temperature is None else per_player("learner.temperature", temperature, positive)
        self._temperature_rate = per_player("learner.temperature_rate", temperature_rate, share)
        if _any(self._temperature_rate) and not _any(self._temperature):
            raise InputError("learner.temperature_rate needs a learner.temperature. Give one, in the game's units.")
        self._synchronous = per_player("learner.synchronous", synchronous, _checks.flag)
        self._own_turns = _checks.flag("learner.own_turns", own_turns)
        if self._own_turns and _any(self._synchronous):
            raise InputError("learner.synchronous does not go with learner.own_turns. Choose one of them.")
        if self._own_turns:
            self.statewise = False

    def reset(self, setting: Setting) -> None:
        self._require_fit(setting)
        self._setting = setting
        self._replicas = setting.replica_index()
        self._players = torch.arange(len(setting.action_counts), device=setting.legal.device)
        largest = 1.0 if setting.payoff_range is None else setting.payoff_range.abs().amax(0)
        self._tolerances = _TIE * setting.horizon * largest
        first = self._first_values.seen(setting, self.init)
        q = setting.zeros(*setting.legal.shape) + torch.where(setting.legal, first, 0.0)
        v, policy = greedy(q, setting.legal, self._tolerances)
        self.register_buffer("q", q)
        self.register_buffer("v", v)
        self.register_buffer("policy", policy)
        self.register_buffer("_runners_up", torch.full_like(v, _HUGE), persistent=False)
        if self._own_turns:
            self.open_moves = OpenMoves(setting)

    def _require_fit(self, setting: Setting) -> None:
        players = len(setting.action_counts)
        for name, given in vars(self).items():
            if name.lstrip("_") in _BY_PLAYER and isinstance(given, tuple) and len(given) != players:
                raise InputError(
                    f"learner.{name.lstrip('_')} has {len(given)} values, and the game {players} players. "
                    "Give one value, or one for each."
                )
        if _any(self._synchronous) and setting.counterfactuals is None:
            raise InputError("learner.synchronous reads a table of payoffs and moves, and this game has none.")

    def drop_caches(self) -> None:
        if "_runners_up" in self._buffers:
            self._runners_up.fill_(_HUGE)

    def _each(self, setting: Any) -> Tensor | float:
        """A setting as one number, or as [player]."""
        return self._setting.end_values.new_tensor(setting) if isinstance(setting, tuple | list) else setting

    def profile(self) -> Tensor:
        return self.policy

    def _own_values(self) -> Tensor:
        assert self._setting.units is not None
        return torch.where(self._setting.legal, self._setting.units.own_values(self.q), 0.0)

    def epsilon_at(self, steps: Tensor) -> Tensor | None:
        return None if _any(self._temperature) else self._falling(self.epsilon, self.epsilon_rate, steps)

    def behavior(self, target: Tensor, moment: Moment) -> Tensor:
        if not _any(self._temperature) or self.epsilon_at(moment.steps) is not None:
            return super().behavior(target, moment)
        setting = self._setting
        assert setting.units is not None
        temperature = self._falling(self._temperature, self._temperature_rate, moment.steps).clamp(min=_COLDEST)
        scores = self.q[self._replicas.unsqueeze(-1), moment.states] * (setting.units.scale / temperature).unsqueeze(-1)
        return softmax(scores, setting.legal[moment.states])

    def _falling(self, first: Numbers, rate: Numbers, steps: Tensor) -> Tensor:
        """first·exp(-rate·steps), with a new last axis for the players."""
        level = steps.new_tensor(first).view(1, 1, -1)
        return level * torch.exp(-self._each(rate) * steps.unsqueeze(-1)) if _any(rate) else level

    def backup(self, step: Step) -> Tensor:
        """What the played action's Q moves toward, [replica, player]. A variant may replace this alone."""
        return td_target(self._setting, step.payoffs, self.v[self._replicas, step.next_states], step.ended)

    def update(self, step: Step) -> None:
        if _any(self._synchronous):
            self._update_all_actions(step)
        elif self._own_turns:
            ahead = value_ahead(self._setting, self.v[self._replicas, step.next_states], step.ended)
            states, actions, returns, closed = self.open_moves.follow(step, ahead)
            self._update_one_action(states, actions, returns, closed * self._each(self.step_size))
        else:
            self._update_one_action(
                step.states.unsqueeze(-1), step.actions, self.backup(step), self._each(self.step_size)
            )

    def _update_one_action(self, states: Tensor, actions: Tensor, backups: Tensor, step_sizes: Tensor | float) -> None:
        """All are [replica, player], or broadcast to that. The best actions seldom change, and need no search then."""
        row = (self._replicas.unsqueeze(-1), states, self._players)
        with shortcut(self.q, self.v, self.policy) as skip_unless:
            old = self.q[*row, actions]
            new = old + step_sizes * (backups - old)
            self.q[*row, actions] = new

            was_best = old == self.v[row]
            best = torch.maximum(new, self.v[row].masked_fill(was_best, -torch.inf))
            runners_up = torch.where(was_best, self._runners_up[row], torch.maximum(self._runners_up[row], new))
            self.v[row] = best
            self._runners_up[row] = runners_up
            is_close = ~(runners_up < best - self._tolerances)
            skip_unless(is_close)

            q = self.q[row]
            legal = self._setting.legal[states, self._players]
            self.v[row], self.policy[row] = greedy(q, legal, self._tolerances)
            self._runners_up[row] = torch.where(is_close, _second_best(q, legal, self.policy[row]), runners_up)

    def _update_all_actions(self, step: Step) -> None:
        setting = self._setting
        assert setting.counterfactuals is not None
        here = (self._replicas, step.states)
        legal = setting.legal[step.states]
        payoffs, successors, chances = setting.counterfactuals(step.states, step.actions)
        reached = self.v[self._replicas.view(-1, 1, 1, 1), successors, self._players.view(-1, 1, 1)]
        ahead = (chances * reached).sum(-1) + (1 - chances.sum(-1)) * setting.end_values.unsqueeze(-1)

        synchronous = legal.new_tensor(self._synchronous).view(-1, 1)
        played = is_played(step.actions, legal.shape[-1])
        backups = torch.where(synchronous, payoffs + setting.discount * ahead, self.backup(step).unsqueeze(-1))
        old = self.q[here]
        new = old + old.new_tensor(self.step_size).view(-1, 1) * (backups - old)
        self.q[here] = torch.where(legal & (synchronous | played), new, old)
        self.v[here], self.policy[here] = greedy(self.q[here], legal, self._tolerances)

    def start_from(self, profiles: Tensor) -> None:
        raise InputError(
            "Q-learners cannot start from a given policy, as theirs follows from their Q-values. "
            "Leave start_policy out; learner.init sets the first Q-values, and learner.init_values takes a run's."
        )

    def cautions(self) -> list[str]:
        if not _any(self._synchronous):
            return []
        return ["With learner.synchronous, a player reads her own payoff table and the transitions from the game."]


def learned_values(learner: Learner) -> Tensor | None:
    """Q in the game's units, [replica, state, player, action], NaN for other learners; None without a Q-learner."""
    if not isinstance(learner, Lineup):
        return learner._own_values() if isinstance(learner, QLearner) else None
    tables: dict[Learner, Tensor] = {
        member: member._own_values() for member in learner.members if isinstance(member, QLearner)
    }
    if not tables:
        return None
    unknown = torch.full_like(next(iter(tables.values())), torch.nan)
    return torch.stack([tables.get(member, unknown)[:, :, player] for player, member in enumerate(learner)], 2)


def greedy(q: Tensor, legal: Tensor, tolerances: Tensor | float) -> tuple[Tensor, Tensor]:
    """The best legal value of `q` [..., player, action], and the even mixture of the actions that tie for it."""
    scores = q.masked_fill(~legal, -torch.inf)
    best = scores.amax(-1)
    ties = scores >= (best - tolerances).unsqueeze(-1)
    return best, torch.where(ties, 1 / ties.sum(-1, keepdim=True).double(), 0.0)


def _second_best(q: Tensor, legal: Tensor, policy: Tensor) -> Tensor:
    """The best legal value that the greedy policy passes over, or _HUGE if that policy mixes."""
    passed_over = torch.where(legal & (policy == 0), q, -_HUGE)
    return torch.where(policy.amax(-1) < 1, _HUGE, passed_over.amax(-1))


def _any(setting: Any) -> bool:
    """Whether it is not 0 for some player."""
    return any(setting) if isinstance(setting, tuple | list) else bool(setting)


def _checked_init(name: str, init: object) -> float | str:
    if isinstance(init, str) and init != "auto":
        raise InputError(f"{name} is {init!r}. Give auto, or a number: a fraction of H. A file goes in {name}_values.")
    return init if isinstance(init, str) else _checks.number(name, init, "(-1e100, 1e100)")
