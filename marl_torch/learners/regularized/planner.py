"""The values that a player computes from her model of the game."""

import torch
from torch import Tensor, nn

from marl_torch.games import Setting
from marl_torch.learners.feedback import Step
from marl_torch.learners.regularized.transitions import Transitions

# A backup costs more than the rest of a step. So up to this many steps share one, if a sweep still takes few steps.
_LONGEST_PERIOD = 4
_QUICK_SWEEP = 512


class Planner(nn.Module):
    """Each player's Q and V in the model, while all keep to their recent play.

    Values are backed up at one state after another, whether play comes there or not. A sweep over the states reads only
    the values of the sweep before. So their common level, which takes H sweeps to settle, never favors an action.

    Attributes:
        payoffs: A running mean, [replica, state, player, joint action]. It includes what the next states that were not
            listed were worth beyond those that are.
        q: As of the state's latest backup, [replica, state, player, joint action].
        values: Those of the even and the odd sweeps, [replica, 2, state, player].
    """

    payoffs: Tensor
    q: Tensor
    values: Tensor

    def __init__(self, setting: Setting, joint_actions: int) -> None:
        super().__init__()
        self._setting = setting
        states, players, _ = setting.legal.shape
        self._period = max(1, min(_LONGEST_PERIOD, _QUICK_SWEEP // states))
        self._replicas = setting.replica_index()
        self._players = torch.arange(players, device=setting.legal.device)
        self._joints = torch.arange(joint_actions, device=setting.legal.device)
        self.register_buffer("payoffs", setting.zeros(states, players, joint_actions))
        self.register_buffer("q", torch.zeros_like(self.payoffs))
        self.register_buffer("values", setting.zeros(2, states, players) + setting.ends * setting.end_values)

    def add(self, step: Step, joint: Tensor, counted: Tensor, transitions: Transitions) -> None:
        """Learn from a step whose `joint` action `transitions` has just noted, and `counted` or not."""
        sweep = self._sweep(step)
        listed = self._ahead(transitions, step.states, joint.unsqueeze(-1), sweep).squeeze(-1)
        beyond = torch.where(counted.unsqueeze(-1), 0.0, self.values[self._replicas, sweep, step.next_states] - listed)
        # The n-th play has the weight n, so that early values fade.
        rates = 2 / (transitions.plays[self._replicas, step.states, joint] + 1).unsqueeze(-1)
        played = (self._replicas[:, None], step.states[:, None], self._players, joint[:, None])
        self.payoffs[played] += rates * (step.payoffs + self._setting.discount * beyond - self.payoffs[played])

    def is_due(self, step: Step) -> Tensor:
        """Whether this step has a backup, [replica]."""
        return step.steps.long() % self._period == 0

    def turn(self, step: Step) -> Tensor:
        """The state that it backs up, [replica]."""
        return step.steps.long() // self._period % len(self._setting.legal)

    def back_up(self, step: Step, law: Tensor, transitions: Transitions, due: Tensor) -> None:
        """Where `due`, renew Q and V at the state whose turn it is. Its joint actions have the chances `law`."""
        states = self.turn(step)
        sweep = self._sweep(step)
        here = (self._replicas, states)
        ahead = self._ahead(transitions, states, self._joints.unsqueeze(0), sweep)
        q = self.payoffs[here] + self._setting.discount * ahead
        plays = transitions.plays[here].unsqueeze(1)
        visits = plays.sum(-1)
        # What was never played is taken to be like the rest: a joint action like its state's, a state like today's.
        q = torch.where(plays > 0, q, ((plays * q).sum(-1) / visits.clamp(min=1)).unsqueeze(-1))
        values = (law.unsqueeze(1) * q).sum(-1)
        values = torch.where(visits > 0, values, self.values[self._replicas, sweep, step.states])
        written = (self._replicas, 1 - sweep, states)
        self.q[here] = torch.where(due[:, None, None], q, self.q[here])
        self.values[written] = torch.where(due[:, None], values, self.values[written])

    def _sweep(self, step: Step) -> Tensor:
        """Which half of `values` is read, [replica]."""
        return step.steps.long() // (self._period * len(self._setting.legal)) % 2

    def _ahead(self, transitions: Transitions, states: Tensor, joints: Tensor, sweep: Tensor) -> Tensor:
        """The mean value that follows `joints` [replica, joint action], as [replica, player, joint action]."""
        entries = (self._replicas[:, None, None], states[:, None, None], joints.unsqueeze(1))
        replicas = self._replicas.view(-1, 1, 1, 1)
        sweep = sweep.view(-1, 1, 1, 1)
        reached = self.values[replicas, sweep, transitions.successors[entries], self._players[:, None, None]]
        return transitions.mean(entries, reached, self._setting.end_values.unsqueeze(-1))
