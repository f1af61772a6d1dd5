"""Regularized responses to the rivals' recent play, around an anchor that follows them slowly."""

import math

import torch
from torch import Tensor

from marl_torch import _checks
from marl_torch._loops import while_any
from marl_torch._memory import require_memory
from marl_torch.actors import project
from marl_torch.errors import InputError
from marl_torch.games import Setting
from marl_torch.games.steps import is_played
from marl_torch.learners.base import Learner
from marl_torch.learners.feedback import Moment, Step
from marl_torch.learners.regularized.explorer import Explorer
from marl_torch.learners.regularized.joint_actions import JointActions
from marl_torch.learners.regularized.planner import Planner
from marl_torch.learners.regularized.transitions import Transitions

_MOST_JOINT_ACTIONS = 50_000
# The n-th response at a state has the weight 3/√(n + 36) in the recent play, which starts at one half.
_RECENCY = 3.0
_RECENCY_DELAY = 36.0
# The anchor's step has a further part of 2/(n + 2), for the states that are seldom seen.
_EARLY_RESPONSES = 2.0
# A given policy counts as this many responses, so that it outlasts the first guesses of the model.
_START_RESPONSES = 1000.0
# After n responses, the behavior makes up for the share 2/n^¼ of the arrears.
_CATCHING_UP = 2.0
# As a share of the payoff range. It keeps rounding from moving the policy.
_LEAST_SPREAD = 1e-6
# Smaller chances become 0. They would else decay into the subnormal numbers, on which processors are slow.
_LEAST_CHANCE = 1e-15


class Regularized(Learner):
    """Players whose last target policy nears an MPE, with no setting that depends on the game's scale or discount.

    Each keeps a model of the game, and of the others' recent play. Her response at a state maximizes her Q against that
    play, less τ/2 times the squared distance from an anchor. The anchor follows the responses, and is her target.

    Args:
        strength: τ, in units of the spread of her actions' values at the state.
        anchor_speed: How fast the anchor moves, beside the recent play.
        exploration: The largest share of a state's visits that explore. The share falls as the model becomes sure.
        successors: How many next states the model lists for each joint action.

    Attributes:
        anchors: [replica, state, player, action], as are the next four.
        responses: What each player now means to play.
        arrears: The summed responses, less the counts of her actions.
        behaviors: What she draws from at the next visit.
        recent: The running mean of the actions played.
        variances: The running mean of the squared spread, [replica, state, player].
        clocks: How many visits were responses, and did not explore, [replica, state].
        exploring: Whether the next visit explores, [replica, state].
    """

    statewise = True
    anchors: Tensor
    responses: Tensor
    arrears: Tensor
    behaviors: Tensor
    recent: Tensor
    variances: Tensor
    clocks: Tensor
    exploring: Tensor

    def __init__(
        self, *, strength: float = 2.0, anchor_speed: float = 0.1, exploration: float = 0.8, successors: int = 8
    ) -> None:
        super().__init__()
        self.strength = _checks.number("learner.strength", strength, "[1e-6, 1e6]")
        self.anchor_speed = _checks.number("learner.anchor_speed", anchor_speed, "(0, 1]")
        self.exploration = _checks.number("learner.exploration", exploration, "[0, 1)")
        self.successors = _checks.whole("learner.successors", successors)

    def reset(self, setting: Setting) -> None:
        states, players, width = setting.legal.shape
        room = min(self.successors, states, setting.most_successors or states)
        _require_small_model(setting, room)
        self._setting = setting
        self._replicas = setting.replica_index()
        self._width = width
        extremes = setting.payoff_range
        ranges = torch.ones_like(setting.end_values) if extremes is None else extremes[1] - extremes[0]
        self._least_variances = (_LEAST_SPREAD * torch.where(ranges > 0, ranges, 1.0)) ** 2
        self._joints = JointActions(setting)
        self.transitions = Transitions(setting, room)
        self.planner = Planner(setting, len(self._joints.digits))
        self.explorer = Explorer(setting, self._joints.playable, self.exploration)
        for name in ("anchors", "responses", "behaviors", "recent"):
            self.register_buffer(name, setting.uniform_profiles())
        self.register_buffer("arrears", setting.zeros(states, players, width))
        self.register_buffer("variances", setting.zeros(states, players) + self._least_variances)
        self.register_buffer("clocks", setting.zeros(states))
        self.register_buffer("exploring", setting.zeros(states).bool())

    def start_from(self, profiles: Tensor) -> None:
        """Each player also expects the others to start so, or she would leave an equilibrium at once."""
        for policies in (self.anchors, self.responses, self.behaviors, self.recent):
            policies.copy_(profiles)
        self.clocks += _START_RESPONSES

    def profile(self) -> Tensor:
        return self.anchors

    def behavior(self, target: Tensor, moment: Moment) -> Tensor:
        return self.behaviors[self._replicas.unsqueeze(-1), moment.states]

    def update(self, step: Step) -> None:
        self._add_to_model(step)
        self._plan(step)
        self._respond(step)
        self._choose_behavior(step)

    def _add_to_model(self, step: Step) -> None:
        joint = self._joints.number(step.actions)
        played = (self._replicas, step.states, joint)
        counted = self.transitions.add(played, step.next_states, step.ended)
        self.planner.add(step, joint, counted, self.transitions)
        self.explorer.add(played, self.transitions)

    def _plan(self, step: Step) -> None:
        """Back up the state whose turn it is, if one is due."""
        planner, explorer = self.planner, self.explorer
        changed = (planner.q, planner.values, explorer.prospects, explorer.goals)
        for due in while_any(lambda: planner.is_due(step), changed, 1):
            states = planner.turn(step)
            planner.back_up(step, self._joints.law(self.recent[self._replicas, states]), self.transitions, due)
            explorer.back_up(states, self.transitions, due)

    def _respond(self, step: Step) -> None:
        """Move the recent play, the response and the anchor. A visit that explored has steps of 0."""
        here = (self._replicas, step.states)
        responded = (~self.exploring[here]).double()
        clocks = self.clocks[here] + responded
        recent_steps = responded * _RECENCY / (clocks + _RECENCY_DELAY).sqrt()
        early_steps = responded * _EARLY_RESPONSES / (clocks + _EARLY_RESPONSES)
        anchor_steps = (self.anchor_speed * recent_steps + early_steps).clamp(max=1)
        self.clocks[here] = clocks

        played = is_played(step.actions, self._width).double()
        self.arrears[here] += responded[:, None, None] * (self.responses[here] - played)
        recent = _toward(self.recent[here], played, recent_steps)
        self.recent[here] = recent

        variances = self.variances[here]
        variances = variances + anchor_steps.unsqueeze(-1) * (self._squared_spreads(step) - variances)
        self.variances[here] = variances

        anchors = self.anchors[here]
        gains = self._joints.against(self.planner.q[here], recent)
        strengths = self.strength * variances.sqrt().unsqueeze(-1)
        responses = project(anchors + gains / strengths, self._setting.legal[step.states])
        self.responses[here] = responses
        self.anchors[here] = _toward(anchors, responses, anchor_steps)

    def _squared_spreads(self, step: Step) -> Tensor:
        """How much it mattered which action each player drew, given the others' actions, [replica, player].

        Where players take turns, a mixing player's actions all have the same Q, and only their payoffs show the stakes.
        """
        here = (self._replicas, step.states)
        deviations = self._joints.deviations(step.actions)
        known = self.transitions.plays[self._replicas[:, None, None], step.states[:, None, None], deviations] > 0
        payoffs = torch.where(known, self.planner.payoffs[here].gather(-1, deviations), step.payoffs.unsqueeze(-1))
        q = self.planner.q[here].gather(-1, deviations)
        anchors = self.anchors[here]
        return torch.maximum(_variance(q, anchors), _variance(payoffs, anchors)) + self._least_variances

    def _choose_behavior(self, step: Step) -> None:
        """Lean toward the actions in arrears. Their frequencies then show the response with far less noise."""
        here = (self._replicas, step.states)
        shares = (_CATCHING_UP / (self.clocks[here] + 1).sqrt().sqrt()).clamp(max=1)
        leaning = self.responses[here] + shares[:, None, None] * self.arrears[here]
        explores, goals = self.explorer.next_visit(step.states, step.visits)
        parts = is_played(self._joints.digits[goals], self._width).double()
        self.exploring[here] = explores
        self.behaviors[here] = torch.where(
            explores[:, None, None], parts, project(leaning, self._setting.legal[step.states])
        )


def _toward(policies: Tensor, goals: Tensor, steps: Tensor) -> Tensor:
    """Move `policies` [replica, player, action] by the share `steps` [replica] of the way."""
    moved = policies + steps[:, None, None] * (goals - policies)
    return torch.where(moved > _LEAST_CHANCE, moved, 0.0)


def _variance(gains: Tensor, policies: Tensor) -> Tensor:
    """Of the `gains` of an action that is drawn from `policies`. Both are [..., action]."""
    regrets = gains - (policies * gains).sum(-1, keepdim=True)
    return (policies * regrets * regrets).sum(-1)


def _require_small_model(setting: Setting, room: int) -> None:
    states, players, _ = setting.legal.shape
    joints = math.prod(setting.action_counts)
    if joints > _MOST_JOINT_ACTIONS:
        raise InputError(
            f"The regularized learner weighs every joint action at each step, and these {players} players have more "
            f"than {_MOST_JOINT_ACTIONS:,}. Use fewer players or actions, or learner=adaptive."
        )
    size = 8 * setting.replicas * states * joints * (2 * room + 2 * players + 4)
    require_memory(size, "The regularized learner's model", "Use fewer replicas, or lower learner.successors.")
