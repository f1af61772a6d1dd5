"""The kernels of `metrics=tracked`. `referee.tracking` and `referee.brackets` state the same in PyTorch."""

from typing import Any, NamedTuple

import numpy as np

from marl_torch.engines.compiled.kernels import games
from marl_torch.engines.compiled.kernels.compiler import inline
from marl_torch.engines.compiled.kernels.lanes import LANES, fma, load, maximum, splat, store
from marl_torch.engines.compiled.kernels.lookahead import Lookahead, fetch_state
from marl_torch.engines.compiled.kernels.play import Tape
from marl_torch.engines.compiled.kernels.ports import BEHAVIOR
from marl_torch.referee.brackets import Chain, Sweep

_ENTRIES_AHEAD = 2


class Track(NamedTuple):
    """One replica's tracked stretches.

    Attributes:
        advantages: [state, player, column]; the game's kind says how columns add up to own actions.
        standing_advantages: The same under `standing_values`.
        law: [state, law_size].
        values: Beside them the identity, as the game's model wants them, [player, state + player].
        standing_values: As `values` were when the stretch began.
        record: What `referee.brackets.stretch_of` reads.
    """

    advantages: np.ndarray
    standing_advantages: np.ndarray
    law: np.ndarray
    values: np.ndarray
    standing_values: np.ndarray
    record: np.ndarray


@inline
def _note(record: np.ndarray, backups: np.ndarray, policies: np.ndarray, visits: float) -> None:
    players, actions = policies.shape
    for player in range(players):
        record[player, 0] = min(record[player, 0], backups[player])
        record[player, 1] = max(record[player, 1], backups[player])
        for action in range(actions):
            record[player, 2 + action] = min(record[player, 2 + action], policies[player, action])
            record[player, 2 + actions + action] += visits * (1 - policies[player, action])


def follow_tracked(
    model: Any, work: Any, backups: np.ndarray, ahead: Lookahead, track: Track, tape: Tape, entries: int
) -> None:
    """Add to both sums of advantages. After each round, `values` take a Bellman backup at the states that it played.

    `backups` is scratch space, [state, player].
    """
    first = 0
    for entry in range(entries):
        fetch_state(ahead, max(tape.states[min(entry + _ENTRIES_AHEAD, entries - 1)], 0))
        state = max(tape.states[entry], 0)
        policies = tape.before[entry, BEHAVIOR]
        visits = tape.visits[entry]
        games.weigh(model, state, policies, work)
        games.add_law(model, state, work, visits, track.law)
        games.add_advantages(model, state, work, track.standing_values, visits, track.standing_advantages)
        _note(track.record[state], work.backups, policies, visits)
        games.add_advantages(model, state, work, track.values, visits, track.advantages)
        for player in range(len(policies)):
            backups[entry - first, player] = work.backups[player]
        if tape.closes[entry]:
            for played in range(first, entry + 1):
                for player in range(len(policies)):
                    track.values[player, tape.states[played]] = backups[played - first, player]
            first = entry + 1


def sweep_chain(chain: Chain, sweep: Sweep) -> None:
    """`referee.brackets.sweep_in_torch`."""
    for lane in range(0, len(sweep.cautious), LANES):
        largest_rise = largest_fall = splat(-np.inf)
        for state in range(len(chain.floors)):
            mean = splat(0.0)
            peak = depth = splat(chain.floors[state])
            for edge in range(chain.offsets[state], chain.offsets[state + 1]):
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
