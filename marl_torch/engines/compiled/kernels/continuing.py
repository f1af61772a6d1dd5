"""Continuing play."""

from typing import NamedTuple

from marl_torch.engines.compiled.kernels.compiler import inline
from marl_torch.engines.compiled.kernels.play import (
    FINE,
    LEARNER_FAILED,
    Sampler,
    Tallies,
    Tape,
    chance,
    distance,
    finish_stage,
    log_stage,
    play_stage,
    read_policies,
    record_stage,
    renew_profiles,
    set_clocks,
    tape_policies,
    tape_profiles,
)
from marl_torch.engines.compiled.kernels.ports import BEHAVIOR, TARGET, PolicyPorts, StepPorts, invoke
from marl_torch.engines.play import COIN, STATE


class StepCalls(NamedTuple):
    """The addresses of one replica's calls of the learner.

    Attributes:
        profiles: 0 where a step is known to change nothing of interest but at its own state.
        estimates: 0 where the critic is not followed.
    """

    policies: int
    update: int
    profiles: int
    estimates: int


@inline
def _learn(calls: StepCalls, sampler: Sampler, play: Tallies, ports: StepPorts, state: int, successor: int) -> int:
    for player in range(len(ports.actions)):
        ports.actions[player] = sampler.move.actions[player]
        ports.payoffs[player] = sampler.move.payoffs[player]
    ports.next_state[0] = max(successor, 0)
    ports.ended[0] = successor < 0
    failed = invoke(calls.update)
    if len(play.regrets):
        for player in range(ports.regrets.shape[0]):
            for action in range(ports.regrets.shape[1]):
                play.regrets[state, player, action] += ports.regrets[player, action]
    return int(failed)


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
    tape: Tape,
    restart: float,
    patience: float,
    steps: int,
) -> tuple[int, int, int]:
    """Take up to `steps` steps, as many as the tape holds. Return those that passed, the tape's entries, and why."""
    taped = len(tape.states) > 0
    room = min(steps, len(tape.states)) if taped else steps
    if calls.profiles:
        renew_profiles(calls.profiles, play, read)
    for step in range(room):
        if play.unchanged[0] >= patience:
            return steps, step, FINE
        state = max(play.clock[STATE], 0)
        set_clocks(play, read)
        status = read_policies(calls.policies, play, read, state)
        if status != FINE:
            return step, step, status
        successor = play_stage(sampler, play, read.policies[BEHAVIOR], state)
        failed = _learn(calls, sampler, play, ports, state, successor)
        record_stage(tape, step, state, successor, sampler.move)
        restarts = restart > 0 and chance(play, COIN) < restart
        log_stage(play, sampler.move, read.policies[BEHAVIOR], state, successor, restarts)
        finish_stage(sampler, play, -1 if restarts else successor)

        if calls.profiles:
            moved = renew_profiles(calls.profiles, play, read)
        else:
            moved = distance(ports.after[TARGET], read.policies[TARGET])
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
