"""Kernels that read the tape and keep the running sums behind AMCR, σ_T and the critic's metrics."""

from typing import Any, NamedTuple

import numpy as np

from marl_torch.engines.compiled.kernels import games
from marl_torch.engines.compiled.kernels.chains import Chain, ChainWork, drifted, replace_row, solve
from marl_torch.engines.compiled.kernels.compiler import inline
from marl_torch.engines.compiled.kernels.lanes import LANES, largest, load, maximum, prefetch, splat, store
from marl_torch.engines.compiled.kernels.play import Tape, distance
from marl_torch.engines.compiled.kernels.ports import TARGET
from marl_torch.engines.compiled.kernels.tables import TableModel, TableWork, add_gains, joint_values
from marl_torch.learners.profiles import ROUNDING

# How many entries ahead the tape is fetched. Another core may have written it.
_TAPE_AHEAD = 8


class Path(NamedTuple):
    """The running sums along one path of profiles, the behavior's or the target's.

    Attributes:
        advantages: [state, player, column]; the game's kind says how columns add up to own actions.
        law: [state, law_size].
        side: Which of the tape's policies it follows: `ports.BEHAVIOR` or `ports.TARGET`.
    """

    advantages: np.ndarray
    law: np.ndarray
    chain: Chain
    side: int


class Workspace(NamedTuple):
    """What one thread's referee works with.

    Attributes:
        model: The game, of any kind.
        work: That kind's scratch space.
    """

    model: Any
    work: Any
    chain_work: ChainWork


class CriticCopy(NamedTuple):
    """The critic's tables as the tape has them so far, in the game's own units.

    Attributes:
        q: [state, player, joint action], zero where the joint action cannot be played.
        v: [state, player].
        regrets: The target-law regret's shares, [state, player, joint action].
        errors: Σ e_t, [1].
        players: Whether each player has a critic, [player].
        playable: Whether a joint action can be played, [state, joint action].
        bounds: Scratch space for an upper bound on the error at each state, [state].
        judged: Scratch space for the last step's `Chain.values`.
        slack: More than rounding can add to an error.
    """

    q: np.ndarray
    v: np.ndarray
    regrets: np.ndarray
    errors: np.ndarray
    players: np.ndarray
    playable: np.ndarray
    bounds: np.ndarray
    judged: np.ndarray
    slack: float


@inline
def _normalize(policies: np.ndarray) -> None:
    for player in range(policies.shape[0]):
        total = 0.0
        for action in range(policies.shape[1]):
            total += policies[player, action]
        if abs(total - 1) > ROUNDING:
            for action in range(policies.shape[1]):
                policies[player, action] /= total


def normalize(tape: Tape, entries: int) -> None:
    """`learners.profiles.normalized`, on the tape. Our own rules need none."""
    rounds = 0
    for entry in range(entries):
        for side in range(tape.before.shape[1]):
            _normalize(tape.before[entry, side])
            if tape.closes[entry] and len(tape.after):
                for state in range(tape.after.shape[2]):
                    _normalize(tape.after[rounds, side, state])
        rounds += tape.closes[entry]


@inline
def _take_profile(space: Workspace, chain: Chain, profile: np.ndarray) -> None:
    for state in range(len(profile)):
        games.weigh(space.model, state, profile[state], space.work)
        games.expected_row(space.model, state, space.work, chain.rows[state])
    solve(chain, space.chain_work)


@inline
def _follow_entry(space: Workspace, path: Path, tape: Tape, entry: int, round: int) -> None:
    """Add an entry's advantages and law. If it closes its round, take on the policies after that."""
    model, work, chain = space.model, space.work, path.chain
    state = max(tape.states[entry], 0)
    before, after = tape.before[entry, path.side], tape.after[round, path.side]
    prefetch(tape.before, (entry + _TAPE_AHEAD, path.side, 0, 0))
    prefetch(tape.after, (round + _TAPE_AHEAD, path.side, 0, 0, 0))
    games.weigh(model, state, before, work)
    if len(path.law):
        games.add_law(model, state, work, tape.visits[entry], path.law)
    # A settled pure policy leaves its row of the chain exactly as it was.
    if len(chain.inverse) and distance(before, after[0]) != 0:
        games.add_advantages_then_row(model, state, work, chain.values, path.advantages, after[0], space.chain_work.row)
        games.expect(model, tape.states[min(entry + 1, len(tape.states) - 1)])
        replace_row(chain, space.chain_work, state)
        if drifted(chain):
            solve(chain, space.chain_work)
    else:
        games.add_advantages(model, state, work, chain.values, tape.visits[entry], path.advantages)
        if not len(chain.inverse) and tape.closes[entry]:
            _take_profile(space, chain, after)


def solve_chain(chain: Chain, work: ChainWork) -> None:
    """Compute a new chain's values and inverse."""
    solve(chain, work)


def renew_chain(space: Workspace, chain: Chain, profile: np.ndarray) -> None:
    """Solve for a profile [state, player, action] that has changed everywhere."""
    _take_profile(space, chain, profile)


def follow_exactly(space: Workspace, path: Path, tape: Tape, entries: int) -> None:
    """Exact sums: by a rank-one update after each round if the chain keeps an inverse, and else by a full solve."""
    rounds = 0
    for entry in range(entries):
        _follow_entry(space, path, tape, entry, rounds)
        rounds += tape.closes[entry]


@inline
def _follow_critic_step(model: TableModel, work: TableWork, critic: CriticCopy, tape: Tape, entry: int) -> None:
    """Add the step's target-law regrets, and take on the estimates after it: at its state, or at all."""
    played = max(tape.states[entry], 0)
    games.weigh(model, played, tape.before[entry, TARGET], work)
    add_gains(work, critic.q[played], 1.0, critic.regrets[played])
    estimates = tape.estimates[entry]
    states, players, joints = len(estimates), estimates.shape[1], estimates.shape[2] - 1
    for row in range(states):
        state = row if states > 1 else played
        critic.bounds[state] = np.inf
        for player in range(players):
            if critic.players[player]:
                for joint in range(joints):
                    critic.q[state, player, joint] = (
                        estimates[row, player, joint] if critic.playable[state, joint] else 0.0
                    )
                critic.v[state, player] = estimates[row, player, joints]


@inline
def _error_at(space: Workspace, critic: CriticCopy, values: np.ndarray, state: int) -> float:
    """The critic's largest error at one state, which also renews that state's bound."""
    q_error, v_error, true_q = splat(0.0), 0.0, space.work.q
    joint_values(space.model, state, values, true_q)
    for player in range(len(values)):
        if not critic.players[player]:
            continue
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


def follow_target_and_critic(space: Workspace, path: Path, critic: CriticCopy, tape: Tape, entries: int) -> None:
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
                error = _error_at(space, critic, path.chain.values, state)
                if error > worst:
                    worst, leader = error, state
        critic.errors[0] += worst
        _follow_critic_step(space.model, space.work, critic, tape, entry)
        _follow_entry(space, path, tape, entry, entry)
