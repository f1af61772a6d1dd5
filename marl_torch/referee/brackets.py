"""How far the advantages of a stretch of play can be off, when all were computed from one table of values W.

The true values V of a profile differ from W by the discounted sum of the Bellman residuals ahead. So the least and
the largest residual that each state had in the stretch bracket V - W for all its profiles at once. The proof, and the
symbols, are in docs/reference/tracked-amcr.md.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from scipy import sparse
from torch import Tensor

from marl_torch.games import Game, TabularGame
from marl_torch.metrics import values

_MOST_SWEEPS = 100
# Sweeps stop once what they still change is this share of the mean range of the residuals.
_SETTLED = 0.2
_COLUMNS = 8

Solve = Callable[[], np.ndarray]


class Chain(NamedTuple):
    """One profile's chain, and how far those of a stretch are from it.

    Attributes:
        offsets: Where each state's edges start, [state + 1].
        targets: [edge].
        chances: [edge].
        floors: 0 where play can end, which is then one more successor, and else -inf, [state].
        distances: The most that the next state's law differs from `chances`, in total variation, [state].
        discount: The paper's γ.
    """

    offsets: np.ndarray
    targets: np.ndarray
    chances: np.ndarray
    floors: np.ndarray
    distances: np.ndarray
    discount: float


class Sweep(NamedTuple):
    """The arrays of one sweep over a chain. Each is [state, column] unless it says otherwise.

    Attributes:
        rewards: What is added at each state.
        cautious: 1 for a column that must bound all the stretch's chains from above, and 0 for a plain one, [column].
        before: The table that is backed up.
        after: Its backup.
        peaks: The largest of `before` over each state's successors.
        changes: The least and the largest of `after` - `before`, [2, column].
    """

    rewards: np.ndarray
    cautious: np.ndarray
    before: np.ndarray
    after: np.ndarray
    peaks: np.ndarray
    changes: np.ndarray


def sweep_in_torch(chain: Chain, sweep: Sweep) -> None:
    """Fill in `after`, `peaks` and `changes`. `kernels.tracking.sweep_chain` does the same."""
    reached = torch.from_numpy(sweep.before[chain.targets])
    sources = torch.repeat_interleave(torch.from_numpy(np.diff(chain.offsets)).long()).unsqueeze(-1).expand_as(reached)
    floors = torch.from_numpy(chain.floors).unsqueeze(-1).expand(sweep.before.shape)
    weighted = torch.from_numpy(chain.chances).unsqueeze(-1) * reached
    means = reached.new_zeros(floors.shape).scatter_add_(0, sources, weighted).numpy()
    sweep.peaks[:] = floors.scatter_reduce(0, sources, reached, "amax").numpy()
    spans = sweep.peaks + floors.scatter_reduce(0, sources, -reached, "amax").numpy()
    most = np.minimum(sweep.peaks, means + chain.distances[:, None] * sweep.cautious * spans)
    sweep.after[:] = sweep.rewards + chain.discount * most
    sweep.changes[:] = (sweep.after - sweep.before).min(0), (sweep.after - sweep.before).max(0)


class Stretch(NamedTuple):
    """What was noted of the policies that were played at each state. The last axis is the state's.

    Attributes:
        lowest: The least Bellman backup of W, [player, state].
        highest: The largest one, [player, state].
        least_chances: [player, action, state].
        weights: The sum over the visits of 1 less the action's chance, [player, action, state].
    """

    lowest: np.ndarray
    highest: np.ndarray
    least_chances: np.ndarray
    weights: np.ndarray


def stretch_of(record: np.ndarray) -> Stretch:
    """Views of a `record` [state, player, 2 + 2·action], which keeps a state's entries together for a step's sake."""
    by_state = record.transpose(1, 2, 0)
    return Stretch(by_state[:, 0], by_state[:, 1], *np.split(by_state[:, 2:], 2, axis=1))


class Brackets:
    """Judges stretches of play in one game.

    Args:
        game: The game.
        sweep: `sweep_in_torch`, or a faster one.
    """

    def __init__(self, game: Game, sweep: Callable[[Chain, Sweep], None]) -> None:
        self._game = game
        self._sweep = sweep
        self._offsets = np.searchsorted(game.sources.cpu().numpy(), np.arange(game.num_states + 1)).astype(np.int32)
        self._targets = game.targets.int().cpu().numpy()
        self._payoff_spans = game.payoff_range.diff(dim=0)[0].cpu().numpy()
        self._noise = 1e-13 * game.effective_horizon * game.payoff_range.abs().amax(0).cpu().numpy()
        self._influence = np.ones(game.num_states)
        can_end = np.full(game.num_states, game.ends)
        self._to_edges: sparse.csc_array | None = None
        if isinstance(game, TabularGame) and type(game).induced_by_law is TabularGame.induced_by_law:
            entries = (game._chances[:-1], game._entry_edges, game._offsets)
            shape = (len(self._targets), game.num_states * game.law_size)
            self._to_edges = sparse.csc_array(tuple(part.cpu().numpy() for part in entries), shape=shape)
            self._influence = _influence(game)
            can_end = game.termination.flatten(1).any(1).cpu().numpy()
        self._floors = np.where(can_end, 0.0, -np.inf)

    def solve(self, profile: Tensor) -> np.ndarray:
        """The values of a profile [state, player, action], nearly, [player, state]."""
        chain, payoffs = self._induced(profile)
        slack = 1e-5 * self._payoff_spans / self._game.effective_horizon
        return self._values(profile, self._settle(chain, self._new_sweep(payoffs), slack), slack)

    def judge(self, stretch: Stretch, tracked: np.ndarray, profile: Tensor, drift: float) -> tuple[np.ndarray, Solve]:
        """Bound the error of a stretch's summed advantages.

        Args:
            stretch: What was played.
            tracked: The values W, [player, state].
            profile: The behavior as the stretch ends, [state, player, action].
            drift: The most that the joint policy at a state can have moved between two visits to it.

        Returns:
            The bound, [player, action, state], and a function that gives what `solve` would for `profile`.
        """
        game = self._game
        players = game.num_players
        chain, payoffs = self._induced(profile)
        first = self._new_sweep(payoffs, 0 * payoffs)
        first.before[:, : 2 * players] = np.concatenate([tracked, -tracked]).T
        self._sweep(chain, first)
        backups = first.after[:, :players].T.copy()
        upper = np.maximum(stretch.highest, backups) - tracked
        lower = np.minimum(stretch.lowest, backups) - tracked
        if drift:
            spans = game.discount * self._influence * _sum_of_sides(first.peaks, 0, players)
            widening = min(drift, 1.0) * (self._payoff_spans[:, None] + spans)
            upper += widening
            lower -= widening

        chances = np.ascontiguousarray(profile.permute(1, 2, 0).cpu().numpy())
        moved = np.maximum(chances - stretch.least_chances, 0.0).sum((0, 1))
        chain = chain._replace(distances=self._influence * np.minimum(moved + drift, 1.0))
        sweep = self._new_sweep(payoffs, upper, -lower)
        sweep.before[:, :players] = backups.T
        slack = _SETTLED * (upper - lower).mean(-1)
        sweep = self._settle(chain, sweep, slack)

        remainders = game.effective_horizon * _sum_of_sides(self._extremes(sweep)[1:], players, players)
        widths = np.maximum(_sum_of_sides(sweep.peaks, players, players) + remainders, 0.0)
        margins = stretch.weights * (game.discount * self._influence * widths)[:, None]
        return margins, lambda: self._values(profile, sweep, slack)

    def _induced(self, profile: Tensor) -> tuple[Chain, np.ndarray]:
        """The profile's chain, and its payoffs [player, state]. A table spares what only deviations need."""
        game = self._game
        law = game.law(profile)
        if self._to_edges is not None and isinstance(game, TabularGame):
            chances = self._to_edges @ law.cpu().numpy().ravel()
            table = game.payoffs.view(*law.shape, -1)
            payoffs = np.einsum("sj,sjp->ps", law.cpu().numpy(), table.cpu().numpy())
        else:
            mdps = game.induced_by_law(law)
            chances = mdps.chain.contiguous().cpu().numpy()
            payoffs = mdps.payoffs.T.cpu().numpy()
        still = np.zeros(game.num_states)
        return Chain(self._offsets, self._targets, chances, self._floors, still, float(game.discount)), payoffs

    def _new_sweep(self, *rewards: np.ndarray) -> Sweep:
        """From zeros, for blocks [player, state] of rewards, of which all but the first are cautious."""
        players, states = rewards[0].shape
        columns = math.ceil(len(rewards) * players / _COLUMNS) * _COLUMNS
        # Torch aligns its memory, so that a state's columns share one cache line.
        table, before, after, peaks = torch.zeros(4, states, columns, dtype=torch.float64).numpy()
        table[:, : len(rewards) * players] = np.concatenate(rewards).T
        cautious = (np.arange(columns) >= players).astype(float)
        return Sweep(table, cautious, before, after, peaks, np.zeros((2, columns)))

    def _settle(self, chain: Chain, sweep: Sweep, slack: np.ndarray) -> Sweep:
        """Sweep until the values have settled, by when the chain has evened out the brackets too. Return the last."""
        self._sweep(chain, sweep)
        for _ in range(_MOST_SWEEPS):
            if self._has_settled(sweep, slack):
                break
            sweep = sweep._replace(before=sweep.after, after=sweep.before)
            self._sweep(chain, sweep)
        return sweep

    def _has_settled(self, sweep: Sweep, slack: np.ndarray) -> bool:
        """Whether the first block of columns changes evenly, to within each player's `slack`."""
        least, largest = self._extremes(sweep)[:, : len(slack)]
        return bool((largest - least <= slack + self._noise).all())

    def _extremes(self, sweep: Sweep) -> np.ndarray:
        """`changes`, with the 0 by which the value of an end changes."""
        least, largest = sweep.changes
        return np.stack([least.clip(max=0), largest.clip(min=0)]) if self._game.ends else sweep.changes

    def _values(self, profile: Tensor, sweep: Sweep, slack: np.ndarray) -> np.ndarray:
        """The first block of a sweep, or where that has not settled the values from a linear solve."""
        game = self._game
        if not self._has_settled(sweep, slack):
            return values(game.induced_mdps(profile)).T.cpu().numpy()
        yet_to_come = 0.0 if game.ends else (game.effective_horizon - 1) * sweep.changes.mean(0)
        return (sweep.after + yet_to_come)[:, : game.num_players].T


def _sum_of_sides(table: np.ndarray, first: int, players: int) -> np.ndarray:
    """The sum of two neighboring blocks of columns of `table` [row, column], as [player, row]."""
    return np.ascontiguousarray((table[:, first : first + players] + table[:, first + players : first + 2 * players]).T)


def _influence(game: TabularGame) -> np.ndarray:
    """The chance of the next state that is not common to all joint actions, [state]."""
    edges = game._entry_edges.cpu()
    playable = game.playable.flatten(1).cpu()
    sources = game.sources.cpu()
    least = torch.ones(len(sources), dtype=torch.float64).scatter_reduce_(0, edges, game._chances[:-1].cpu(), "amin")
    least[edges.bincount(minlength=len(sources)) < playable.sum(1)[sources]] = 0.0
    common = game.termination.flatten(1).cpu().masked_fill(~playable, 1.0).amin(1).index_add_(0, sources, least)
    return (1 - common).clamp(min=0).numpy()
