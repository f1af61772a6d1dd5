"""The kernels of `metrics=tracked`. `referee.tracking` and `referee.brackets` state the same in PyTorch."""

from typing import Any, NamedTuple

import numpy as np

from marl_torch.engines.compiled.kernels import games
from marl_torch.engines.compiled.kernels.compiler import inline
from marl_torch.engines.compiled.kernels.lanes import LANES, fma, load, maximum, prefetch, splat, store
from marl_torch.engines.compiled.kernels.lookahead import Lookahead, fetch_state
from marl_torch.engines.compiled.kernels.play import Tape
from marl_torch.engines.compiled.kernels.ports import BEHAVIOR
from marl_torch.referee.brackets import Chain, Sweep

_ENTRIES_AHEAD = 3
_CACHED_VALUES = 2**17
_EDGES_AHEAD = 24


class Track(NamedTuple):
    """One replica's tracked stretches.

    Attributes:
        advantages: [state, player, action].
        standing_advantages: The same under the values with which each stretch began.
        law: [state, law_size].
        values: Each player's, and after those her standing ones, [state, 2·player], padded.
        record: What `referee.brackets.stretch_of` reads.
    """

    advantages: np.ndarray
    standing_advantages: np.ndarray
    law: np.ndarray
    values: np.ndarray
    record: np.ndarray


class TrackWork(NamedTuple):
    """Scratch space.

    Attributes:
        scores: The action values under each column of `Track.values`, [2·player, action].
        backups: Those of the states that a round has played, [state, player].
    """

    scores: np.ndarray
    backups: np.ndarray


@inline
def _add_gains(scores: np.ndarray, policy: np.ndarray, visits: float, sums: np.ndarray) -> float:
    """Add one player's advantages, [action], and return her Bellman backup."""
    backup = 0.0
    for action in range(len(policy)):
        backup += policy[action] * scores[action]
    for action in range(len(policy)):
        sums[action] += visits * (scores[action] - backup)
    return backup


@inline
def _note(record: np.ndarray, backup: float, policy: np.ndarray, visits: float) -> None:
    record[0] = min(record[0], backup)
    record[1] = max(record[1], backup)
    for action in range(len(policy)):
        record[2 + action] = min(record[2 + action], policy[action])
        record[2 + len(policy) + action] += visits * (1 - policy[action])


def follow_tracked(
    model: Any, work: Any, own: TrackWork, ahead: Lookahead, track: Track, tape: Tape, entries: int
) -> None:
    """Add to both sums of advantages. After each round, the values take a Bellman backup at the states it played."""
    players = own.backups.shape[1]
    first = 0
    for entry in range(entries):
        fetch_state(ahead, max(tape.states[min(entry + _ENTRIES_AHEAD, entries - 1)], 0))
        if track.values.size > _CACHED_VALUES:
            games.fetch_successors(model, max(tape.states[min(entry + 1, entries - 1)], 0), track.values)
        state = max(tape.states[entry], 0)
        visits = tape.visits[entry]
        games.weigh(model, state, tape.before[entry, BEHAVIOR], work)
        games.add_law(model, state, work, visits, track.law)
        games.score_actions(model, state, work, track.values, own.scores)
        for player in range(players):
            policy = tape.before[entry, BEHAVIOR, player]
            backup = _add_gains(own.scores[player], policy, visits, track.advantages[state, player])
            own.backups[entry - first, player] = backup
            backup = _add_gains(own.scores[players + player], policy, visits, track.standing_advantages[state, player])
            _note(track.record[state, player], backup, policy, visits)
        if tape.closes[entry]:
            for played in range(first, entry + 1):
                for player in range(players):
                    track.values[tape.states[played], player] = own.backups[played - first, player]
            first = entry + 1


def sweep_chain(chain: Chain, sweep: Sweep) -> None:
    """`referee.brackets.sweep_in_torch`."""
    last = len(chain.targets) - 1
    for lane in range(0, len(sweep.cautious), LANES):
        largest_rise = largest_fall = splat(-np.inf)
        for state in range(len(chain.floors)):
            mean = splat(0.0)
            peak = depth = splat(chain.floors[state])
            for edge in range(chain.offsets[state], chain.offsets[state + 1]):
                prefetch(sweep.before, (np.uint64(chain.targets[np.uint64(min(edge + _EDGES_AHEAD, last))]), lane))
                reached = load(sweep.before, (np.uint64(chain.targets[np.uint64(edge)]), lane))
                mean = fma(chain.chances[np.uint64(edge)], reached, mean)
                peak = maximum(peak, reached)
                depth = maximum(depth, -1.0 * reached)
            most = fma(chain.distances[state] * load(sweep.cautious, (lane,)), peak + depth, mean)
            after = fma(-chain.discount, maximum(-1.0 * most, -1.0 * peak), load(sweep.rewards, (state, lane)))
            store(sweep.after, (state, lane), after)
            store(sweep.peaks, (state, lane), peak)
            before = load(sweep.before, (state, lane))
            largest_rise = maximum(largest_rise, after - before)
            largest_fall = maximum(largest_fall, before - after)
        store(sweep.changes, (0, lane), -1.0 * largest_fall)
        store(sweep.changes, (1, lane), largest_rise)
