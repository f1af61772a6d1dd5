"""The steps that all learner kernels share: drawing actions, keeping tallies, and writing the tape."""

from typing import Any, NamedTuple

import numpy as np

from marl_torch.fused import games
from marl_torch.fused.compiler import inline
from marl_torch.fused.games import Move
from marl_torch.fused.lanes import fma
from marl_torch.fused.numerics import uniform
from marl_torch.fused.tables import first_above

# A stage draws one number for each player, then these.
TRANSITION, COIN, START = 0, 1, 2
EXTRA_DRAWS = 3
# The slots of `Play.clock`.
STATE, STAGES, EPISODES, KEY = 0, 1, 2, 3


class Rules(NamedTuple):
    """What every learner knows of the game.

    Attributes:
        uniform: Uniform play over the legal actions, [state, player, action].
        last_actions: The last legal action, [state, player].
        start: The start law's running chances, [state].
        offset: With `scale`, the learners' units, [player].
        end_values: What an end is worth in those units, [player].
        discount: The paper's γ.
    """

    uniform: np.ndarray
    last_actions: np.ndarray
    start: np.ndarray
    offset: np.ndarray
    scale: np.ndarray
    end_values: np.ndarray
    discount: float


class Play(NamedTuple):
    """One replica's part of the buffers of `trainers.play.Play`."""

    clock: np.ndarray
    visits: np.ndarray
    payoffs: np.ndarray
    behavior: np.ndarray
    movement: np.ndarray
    regrets: np.ndarray
    law: np.ndarray


class Tape(NamedTuple):
    """What a learner did, for the referee. An entry is one state in one round, which is a step or an episode.

    Attributes:
        states: [entry]; empty if nobody reads the tape.
        visits: How often the round played the state, [entry].
        closes: Whether this is the last entry of its round, [entry].
        policies: The target at the state before and after the round, [entry, 2, player, action].
        epsilons: The exploration at the state before and after the round, [entry, 2].
        cells: The joint action whose Q changed, [entry].
        estimates: That Q and the state's V after the round, [entry, 2, player]; empty if nobody reads them.
        stages: The state, the next state and the actions of each stage, [stage, 2 + player]; empty if not recorded.
    """

    states: np.ndarray
    visits: np.ndarray
    closes: np.ndarray
    policies: np.ndarray
    epsilons: np.ndarray
    cells: np.ndarray
    estimates: np.ndarray
    stages: np.ndarray


@inline
def chance(play: Play, move: Move, slot: int) -> float:
    """One of the current stage's extra draws."""
    players = len(move.actions)
    return uniform(play.clock[KEY], play.clock[STAGES] * (players + EXTRA_DRAWS) + players + slot)


@inline
def mixture(target: float, uniform: float, epsilon: float) -> float:
    """An action's chance under the behavior policy."""
    return float(fma(1 - epsilon, target, epsilon * uniform))


@inline
def play_stage(game: Any, rules: Rules, play: Play, move: Move, policy: np.ndarray, state: int, epsilon: float) -> int:
    """Draw each action from the ε-mixture of `policy` [state, player, action], and return the next state or -1."""
    players = len(move.actions)
    key, first_draw = play.clock[KEY], play.clock[STAGES] * (players + EXTRA_DRAWS)
    for player in range(players):
        drawn, running, passed = uniform(key, first_draw + player), 0.0, 0
        for action in range(len(move.gains)):
            behavior = mixture(policy[state, player, action], rules.uniform[state, player, action], epsilon)
            play.behavior[state, player, action] += behavior
            running += behavior
            passed += running <= drawn
        move.actions[player] = min(passed, rules.last_actions[state, player])
    successor = games.resolve(game, state, move, uniform(key, first_draw + players + TRANSITION))
    play.visits[state] += 1
    for player in range(players):
        play.payoffs[player] += move.payoffs[player]
    if len(play.law):
        games.count_play(game, state, move, play.law)
    return successor


@inline
def finish_stage(rules: Rules, play: Play, move: Move, successor: int) -> None:
    """Go on to the next state, or for -1 to a new episode from the start law."""
    play.clock[STAGES] += 1
    if successor < 0:
        play.clock[EPISODES] += 1
        successor = first_above(rules.start, 0, len(rules.start), chance(play, move, START))
    play.clock[STATE] = successor


@inline
def seen_payoff(rules: Rules, move: Move, player: int) -> float:
    """A player's payoff in her own learning units."""
    return float((move.payoffs[player] - rules.offset[player]) / rules.scale[player])


@inline
def record_stage(tape: Tape, stage: int, state: int, successor: int, move: Move) -> None:
    """Keep a stage for the trajectory, if there is room for it."""
    if stage < len(tape.stages):
        tape.stages[stage, 0], tape.stages[stage, 1] = state, successor
        for player in range(len(move.actions)):
            tape.stages[stage, 2 + player] = move.actions[player]


@inline
def write_profile(tape: Tape, entry: int, side: int, policy: np.ndarray, state: int, epsilon: float) -> None:
    """Note the profile at a state before (side 0) or after (side 1) its round."""
    tape.states[entry], tape.epsilons[entry, side] = state, epsilon
    for player in range(policy.shape[1]):
        for action in range(policy.shape[2]):
            tape.policies[entry, side, player, action] = policy[state, player, action]


@inline
def adopt(policy: np.ndarray, state: int, player: int, decision: np.ndarray) -> float:
    """Make `decision` [action] a player's policy at a state, and return how far it moved."""
    moved = 0.0
    for action in range(len(decision)):
        moved += abs(decision[action] - policy[state, player, action])
        policy[state, player, action] = decision[action]
    return moved
