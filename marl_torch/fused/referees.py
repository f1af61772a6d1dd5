"""Kernels that read the tape and keep the running sums behind AMCR, σ_T and the critic's metrics."""

from typing import Any, NamedTuple

import numpy as np

from marl_torch.fused import games
from marl_torch.fused.chains import Chain, ChainWork, drifted, replace_row, solve
from marl_torch.fused.compiler import inline
from marl_torch.fused.lanes import LANES, largest, load, maximum, splat, store
from marl_torch.fused.play import Tape, mixture
from marl_torch.fused.shapes import scratch
from marl_torch.fused.tables import TableModel, TableWork, add_gains, joint_values


class Path(NamedTuple):
    """The running sums along one path of profiles, the behavior's or the target's.

    Attributes:
        advantages: [state, player, column]; the game's kind says how columns add up to own actions.
        law: [state, law_size].
        profile: The target, for rounds that change every state, [state, player, action].
        explores: 1 for the behavior's path, 0 for the target's.
    """

    advantages: np.ndarray
    law: np.ndarray
    profile: np.ndarray
    chain: Chain
    explores: float


@scratch("mixed")
class Desk(NamedTuple):
    """What one thread's referee works with.

    Attributes:
        model: The game, of any kind.
        uniform: Uniform play over the legal actions, [state, player, action].
        work: That kind's scratch space.
        mixed: [player, action].
        backups: [state, player].
    """

    model: Any
    uniform: np.ndarray
    work: Any
    chain_work: ChainWork
    mixed: np.ndarray
    backups: np.ndarray


class CriticCopy(NamedTuple):
    """The critic's tables as the tape has them so far, in the game's own units.

    Attributes:
        q: [state, player, joint action], zero where the joint action cannot be played.
        v: [state, player].
        regrets: The target-law regret's shares, [state, player, joint action].
        errors: Σ e_t, [1].
        scale: With `shift`, maps a learner's values to the game's, [player].
        bounds: Scratch space for an upper bound on the error at each state, [state].
        judged: Scratch space for the last step's `Chain.values`.
        slack: More than rounding can add to an error.
    """

    q: np.ndarray
    v: np.ndarray
    regrets: np.ndarray
    errors: np.ndarray
    scale: np.ndarray
    shift: np.ndarray
    bounds: np.ndarray
    judged: np.ndarray
    slack: float


@inline
def _mix(desk: Desk, state: int, policies: np.ndarray, epsilon: float) -> bool:
    """Write the ε-mixture into `desk.mixed`, and return whether that changed it."""
    changed = False
    for player in range(policies.shape[0]):
        for action in range(policies.shape[1]):
            chance = mixture(policies[player, action], desk.uniform[state, player, action], epsilon)
            changed |= chance != desk.mixed[player, action]
            desk.mixed[player, action] = chance
    return changed


@inline
def _weigh(desk: Desk, state: int, policies: np.ndarray, epsilon: float) -> None:
    _mix(desk, state, policies, epsilon)
    games.weigh(desk.model, state, desk.mixed, desk.work)


@inline
def _observe(desk: Desk, path: Path, tape: Tape, entry: int) -> int:
    """Add an entry's advantages and law, and return its state."""
    state, visits = max(tape.states[entry], 0), tape.visits[entry]
    _weigh(desk, state, tape.policies[entry, 0], path.explores * tape.epsilons[entry, 0])
    games.add_advantages(desk.model, state, desk.work, path.chain.values, visits, path.advantages)
    if len(path.law):
        games.add_law(desk.model, state, desk.work, visits, path.law)
    return int(state)


@inline
def _follow_step(desk: Desk, path: Path, tape: Tape, entry: int) -> None:
    state = _observe(desk, path, tape, entry)
    # A settled pure policy leaves its row of the chain exactly as it was.
    if _mix(desk, state, tape.policies[entry, 1], path.explores * tape.epsilons[entry, 1]):
        games.weigh(desk.model, state, desk.mixed, desk.work)
        games.expected_row(desk.model, state, desk.work, desk.chain_work.row)
        replace_row(path.chain, desk.chain_work, state)
        if drifted(path.chain):
            solve(path.chain, desk.chain_work)


def solve_chain(chain: Chain, work: ChainWork) -> None:
    """Compute a new chain's values and inverse."""
    solve(chain, work)


def follow_steps(desk: Desk, path: Path, tape: Tape, entries: int) -> None:
    """Exact sums when each round changes the profile at one state."""
    for entry in range(entries):
        _follow_step(desk, path, tape, entry)


def follow_episodes(desk: Desk, path: Path, tape: Tape, entries: int) -> None:
    """Exact sums when each round changes the exploration at every state."""
    for entry in range(entries):
        state = _observe(desk, path, tape, entry)
        for player in range(path.profile.shape[1]):
            for action in range(path.profile.shape[2]):
                path.profile[state, player, action] = tape.policies[entry, 1, player, action]
        if tape.closes[entry]:
            for source in range(len(path.profile)):
                _weigh(desk, source, path.profile[source], path.explores * tape.epsilons[entry, 1])
                games.expected_row(desk.model, source, desk.work, path.chain.rows[source])
            solve(path.chain, desk.chain_work)


def follow_tracked(desk: Desk, path: Path, tape: Tape, entries: int) -> None:
    """Approximate sums: after each round, the values take one Bellman backup at the states that it played."""
    first = 0
    for entry in range(entries):
        _observe(desk, path, tape, entry)
        for player in range(len(desk.mixed)):
            desk.backups[entry - first, player] = desk.work.backups[player]
        if tape.closes[entry]:
            for played in range(first, entry + 1):
                for player in range(len(desk.mixed)):
                    path.chain.values[player, tape.states[played]] = desk.backups[played - first, player]
            first = entry + 1


@inline
def _follow_critic_step(model: TableModel, work: TableWork, critic: CriticCopy, tape: Tape, entry: int) -> None:
    state, joint = max(tape.states[entry], 0), np.uint64(tape.cells[entry])
    games.weigh(model, state, tape.policies[entry, 0], work)
    add_gains(work, critic.q[state], 1.0, critic.regrets[state])
    for player in range(len(critic.scale)):
        critic.q[state, player, joint] = tape.estimates[entry, 0, player] * critic.scale[player] + critic.shift[player]
        critic.v[state, player] = tape.estimates[entry, 1, player] * critic.scale[player] + critic.shift[player]


@inline
def _error_at(desk: Desk, critic: CriticCopy, values: np.ndarray, state: int) -> float:
    """The critic's largest error at one state, which also renews that state's bound."""
    q_error, v_error, true_q = splat(0.0), 0.0, desk.work.q
    joint_values(desk.model, state, values, true_q)
    for player in range(len(values)):
        v_error = max(v_error, abs(critic.v[state, player] - values[player, state]))
        for lane in range(0, true_q.shape[1], LANES):
            estimate, truth = load(critic.q, (state, player, lane)), load(true_q, (player, lane))
            q_error = maximum(q_error, maximum(estimate - truth, truth - estimate))
    error = max(largest(q_error), v_error)
    critic.bounds[state] = error * (1 + 1e-9) + critic.slack
    return float(error)


@inline
def _drift(critic: CriticCopy, values: np.ndarray) -> float:
    """The most that a true value has moved since the last call."""
    moved = splat(0.0)
    for player in range(len(values)):
        for lane in range(0, values.shape[1], LANES):
            now, before = load(values, (player, lane)), load(critic.judged, (player, lane))
            moved = maximum(moved, maximum(now - before, before - now))
            store(critic.judged, (player, lane), now)
    return float(largest(moved))


def follow_target_and_critic(desk: Desk, path: Path, critic: CriticCopy, tape: Tape, entries: int) -> None:
    """The target's exact sums, the target-law regret, and the critic's error e_t, which needs both at each step.

    Where the critic stood still, its error grows by no more than the values drift. So e_t is exact even though a
    state is judged again only when its bound reaches the worst error found.
    """
    states, leader = len(critic.bounds), 0
    for state in range(states):
        critic.bounds[state] = np.inf
    for entry in range(entries):
        drift, worst, first = _drift(critic, path.chain.values), 0.0, leader
        for turn in range(states):
            state = max(first + turn - (states if first + turn >= states else 0), 0)
            critic.bounds[state] += drift
            if critic.bounds[state] >= worst:
                error = _error_at(desk, critic, path.chain.values, state)
                if error > worst:
                    worst, leader = error, state
        critic.errors[0] += worst
        _follow_critic_step(desk.model, desk.work, critic, tape, entry)
        critic.bounds[max(tape.states[entry], 0)] = np.inf
        _follow_step(desk, path, tape, entry)
