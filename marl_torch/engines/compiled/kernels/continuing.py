"""Continuing play."""

from typing import NamedTuple

import numpy as np

from marl_torch.engines.compiled.conventions import CHANGED, FAILED, SHORTEST_VECTOR_ROW
from marl_torch.engines.compiled.kernels.compiler import inline
from marl_torch.engines.compiled.kernels.greedy import UNKNOWN, GreedyPlay, choose, note_targets, write_targets
from marl_torch.engines.compiled.kernels.lookahead import Lookahead, fetch_state
from marl_torch.engines.compiled.kernels.play import (
    FINE,
    INVALID_POLICY,
    LEARNER_FAILED,
    Sampler,
    Tallies,
    Tape,
    chance,
    draw_action,
    finish_stage,
    log_stage,
    play_stage,
    read_policies,
    record_stage,
    renew_profiles,
    set_clocks,
    stage_draw,
    tape_policies,
    tape_profiles,
)
from marl_torch.engines.compiled.kernels.ports import BEHAVIOR, TARGET, PolicyPorts, StepPorts, invoke
from marl_torch.engines.play import COIN, STATE

# More than the chances of a valid policy can be off by, in all.
_MARGIN = 1e-4


class StepCalls(NamedTuple):
    """The addresses of one replica's calls of the learner.

    Attributes:
        after: 0 where `update` itself reads the policies after the step.
        profiles: 0 where a step is known to change nothing of interest but at its own state.
        estimates: 0 where the critic is not followed.
        epsilons: 0 where `GreedyPlay` is not used.
    """

    policies: int
    update: int
    after: int
    profiles: int
    estimates: int
    epsilons: int


@inline
def _draw_actions(play: Tallies, behavior: np.ndarray, favorites: np.ndarray, state: int, actions: np.ndarray) -> bool:
    """Return whether each row that had to be summed was a distribution.

    Every draw between 1 - p and p picks an action of chance p, whatever the other chances are. So a long row is first
    tried for the action that was last seen to have most of it.
    """
    is_long = behavior.shape[1] >= SHORTEST_VECTOR_ROW
    valid = True
    for player in range(len(actions)):
        drawn = stage_draw(play, player)
        if is_long and abs(drawn - 0.5) + (0.5 + _MARGIN) < behavior[player, favorites[state, player]] <= 1 + _MARGIN:
            actions[player] = favorites[state, player]
            continue
        action, is_distribution = draw_action(behavior, player, drawn)
        actions[player] = action
        valid &= is_distribution
        if is_long:
            most = behavior[player, np.uint64(action)] > 0.5
            favorites[state, player] = np.uint64(action) if most else favorites[state, player]
    return valid


@inline
def _learn(calls: StepCalls, sampler: Sampler, play: Tallies, ports: StepPorts, state: int, successor: int) -> int:
    """Return what the update reports."""
    for player in range(len(ports.actions)):
        ports.actions[player] = sampler.move.actions[player]
        ports.payoffs[player] = sampler.move.payoffs[player]
    ports.next_state[0] = max(successor, 0)
    ports.ended[0] = successor < 0
    report = invoke(calls.update)
    if len(play.regrets):
        for player in range(ports.regrets.shape[0]):
            for action in range(ports.regrets.shape[1]):
                play.regrets[state, player, action] += ports.regrets[player, action]
    return int(report)


@inline
def _tape_estimates(call: int, ports: StepPorts, tape: Tape, step: int) -> int:
    failed = invoke(call)
    for state in range(ports.estimates.shape[0]):
        for player in range(ports.estimates.shape[1]):
            for column in range(ports.estimates.shape[2]):
                tape.estimates[step, state, player, column] = ports.estimates[state, player, column]
    return int(failed)


def take_steps(
    calls: StepCalls,
    sampler: Sampler,
    play: Tallies,
    read: PolicyPorts,
    ports: StepPorts,
    favorites: np.ndarray,
    greedy: GreedyPlay,
    ahead: Lookahead,
    tape: Tape,
    restart: float,
    patience: float,
    steps: int,
) -> tuple[int, int, int]:
    """Take up to `steps` steps, as many as the tape holds. Return those that passed, the tape's entries, and why.

    `favorites` [state, player] holds guesses at the likeliest actions. They change the speed, and no result.
    """
    taped = len(tape.states) > 0
    room = min(steps, len(tape.states)) if taped else steps
    if calls.profiles:
        renew_profiles(calls.profiles, play, read)
    for state in range(len(greedy.actions)):
        greedy.actions[state, 0] = UNKNOWN
    for step in range(room):
        if play.unchanged[0] >= patience:
            return steps, step, FINE
        state = max(play.clock[STATE], 0)
        set_clocks(play, read)
        is_greedy = False
        if len(greedy.epsilons):
            row = np.uint64(step) % np.uint64(len(greedy.epsilons))
            if row == 0 and invoke(calls.epsilons):
                return step, step, LEARNER_FAILED
            is_greedy = choose(greedy, play, state, row, sampler.move.actions)
        if is_greedy:
            read.state[0] = state
            read.visits[0] = play.visits[state]
        else:
            status = read_policies(calls.policies, play, read, state)
            if status != FINE:
                return step, step, status
            if not _draw_actions(play, read.policies[BEHAVIOR], favorites, state, sampler.move.actions):
                return step, step, INVALID_POLICY
            if len(greedy.epsilons):
                note_targets(greedy, read.policies[TARGET], state)
        successor = play_stage(sampler, play, state)
        fetch_state(ahead, max(successor, 0))
        report = _learn(calls, sampler, play, ports, state, successor)
        failed = report & FAILED
        stood_still = calls.after != 0 and not report & CHANGED and not len(tape.after)
        if calls.after and not calls.profiles and not stood_still:
            if is_greedy:
                write_targets(greedy, read.policies[TARGET], state)
            failed |= invoke(calls.after)
            if len(greedy.epsilons) and ports.moved[0] != 0:
                note_targets(greedy, ports.after[TARGET], state)
        record_stage(tape, step, state, successor, sampler.move)
        restarts = restart > 0 and chance(play, COIN) < restart
        log_stage(play, sampler.move, read.policies[BEHAVIOR], state, successor, restarts)
        finish_stage(sampler, play, -1 if restarts else successor)

        if stood_still:
            moved = 0.0
        elif calls.profiles:
            moved = renew_profiles(calls.profiles, play, read)
        else:
            moved = ports.moved[0]
        play.movement[0] += moved
        play.unchanged[0] = 0.0 if moved > 0 else play.unchanged[0] + 1

        if taped:
            tape.states[step] = state
            for side in range(tape.before.shape[1]):
                tape_policies(read.policies[side], tape.before[step, side])
        if len(tape.after) and calls.profiles:
            tape_profiles(read, tape, step)
        elif len(tape.after):
            for side in range(tape.after.shape[1]):
                tape_policies(ports.after[side], tape.after[step, side, 0])
        if len(tape.estimates):
            failed |= _tape_estimates(calls.estimates, ports, tape, step)
        if failed:
            return step, step, LEARNER_FAILED
    return room, room, FINE
