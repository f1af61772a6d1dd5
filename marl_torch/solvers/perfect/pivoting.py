"""Lemke and Howson's pivoting, for two players who repeat one large matrix game.

The *labels* are the row player's actions and then the column player's. A path drops one label at the origin, and
pivots in the two best-response polytopes by turns until that label is back, which is at an equilibrium. Most paths are
long and a few are short, so one path is followed to its end while brief tries of the other labels take turns with it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import count, islice

import numpy as np
from scipy.linalg import blas

from marl_torch.games import TabularGame

# A step of tracing works on (joint actions) × (the largest action count)² numbers. Up to this many it is quick enough.
_MOST_TRACED = 64**4
_FIRST_TRY, _LONGER_BY = 12, 0.25
# Random right-hand sides of this size break all ties, so that a path in a degenerate game cannot cycle.
_PERTURBATION, _LEAST_PERTURBATION = 1e-7, 1e-11
_LEAST_PIVOT = 1e-10
# In typical losses. A penalty far above this would use up the others' digits, and seldom deters any better.
_GREATEST_LOSS = 1e3
_MOST_ENDS = 8


@dataclass(frozen=True)
class Bimatrix:
    """A one-state game's legal actions.

    Attributes:
        losses: What each player loses beside a best response, [own action, other's action].
        legal: Where those actions stand in a profile, [state, player, action].
    """

    losses: tuple[np.ndarray, np.ndarray]
    legal: np.ndarray

    @classmethod
    def of(cls, game: TabularGame) -> "Bimatrix | None":
        """The matrix game with the same equilibria. There is one if no action bears on what follows."""
        if (game.num_states, game.num_players) != (1, 2):
            return None
        legal = game.legal.cpu().numpy()
        if game.discount and game.ends and len(game.termination[game.playable].unique()) > 1:
            return None
        rows, columns = map(np.flatnonzero, legal[0])
        first, second = game.payoffs[0].cpu().numpy().transpose(2, 0, 1).take(rows, 1).take(columns, 2)
        return cls((first.max(0) - first, second.max(1) - second.T), legal)

    def profiles(self, first_label: int, generator: np.random.Generator, most_pivots: int) -> Iterator[np.ndarray]:
        """Profiles, [state, player, action], that are equilibria unless rounding or a capped loss has misled a path."""
        losses = first, second = self._scaled
        caps = [_GREATEST_LOSS, np.inf] if max(first.max(), second.max()) > _GREATEST_LOSS else [np.inf]
        for cap in caps:
            capped = first.clip(max=cap), second.clip(max=cap)
            for supports in islice(_path_ends(capped, first_label, generator, most_pivots), _MOST_ENDS):
                if mixtures := _indifferent(losses, supports):
                    yield self._profile(mixtures)

    def pure_profile(self, generator: np.random.Generator) -> Iterator[np.ndarray]:
        """One of the pure equilibria, if there are any."""
        first, second = self.losses
        if len(cells := np.flatnonzero((first == 0) & (second.T == 0))):
            row, column = divmod(generator.choice(cells), len(second))
            yield self._profile((np.arange(len(first)) == row, np.arange(len(second)) == column))

    def is_isolated(self, profile: np.ndarray) -> bool:
        """Whether an equilibrium has supports of one size, and every other action clearly loses."""
        mixtures = np.split(profile[self.legal], [len(self.losses[0])])
        used = [mixture > 1e-8 for mixture in mixtures]
        losses = [own @ other for own, other in zip(self._scaled, mixtures[::-1], strict=True)]
        best = [loss < loss.min() + 1e-8 for loss in losses]
        return used[0].sum() == used[1].sum() and all(map(np.array_equal, used, best))

    @cached_property
    def _scaled(self) -> tuple[np.ndarray, np.ndarray]:
        return _in_typical_losses(self.losses[0]), _in_typical_losses(self.losses[1])

    def _profile(self, mixtures: tuple[np.ndarray, ...]) -> np.ndarray:
        profile = np.zeros(self.legal.shape)
        profile[self.legal] = np.concatenate(mixtures)
        return profile


def is_too_wide_to_trace(game: TabularGame) -> bool:
    """Whether the players have so many actions that tracing would take many seconds."""
    return game.law_size * max(game.action_counts) ** 2 > _MOST_TRACED


def _in_typical_losses(losses: np.ndarray) -> np.ndarray:
    positive = losses[losses > 0]
    if not positive.size:
        return losses
    quartile = np.partition(positive, positive.size // 4)[positive.size // 4]
    return np.asarray(losses / max(quartile, 1e-15 * positive.max()))


class _Polytope:
    """The mixtures z ≥ 0 of one player at which `payoffs` · z ≤ 1 for each action of the other, as a simplex tableau.

    Attributes:
        basic: Each row's label: an action that is played, or an action of the other that is no best response.
    """

    def __init__(self, tableau: np.ndarray, own: range, others: range) -> None:
        self._tableau = tableau.copy(order="F")
        self._columns = {label: column for column, label in enumerate(own)}
        self.basic = list(others)

    def pivot(self, entering: int) -> int | None:
        """Bring a label's variable into the basis. Gives the label that leaves, or None if rounding leaves none."""
        tableau = self._tableau
        at = self._columns.pop(entering)
        column = tableau[:, at].copy()
        row = int((column / tableau[:, -1]).argmax())
        pivot = column[row]
        if not pivot > _LEAST_PIVOT:
            return None
        tableau[:, at] = 0.0
        tableau[row, at] = 1.0
        line = tableau[row] / pivot
        blas.dger(-1.0, column, line, a=tableau, overwrite_a=True)
        tableau[row] = line
        leaving = self.basic[row]
        self.basic[row] = entering
        self._columns[leaving] = at
        return leaving


def _path_ends(
    losses: tuple[np.ndarray, np.ndarray], first_label: int, generator: np.random.Generator, most_pivots: int
) -> Iterator[list[np.ndarray]]:
    """The players' supports at the end of each path that gets there."""
    labels = [first_label, *generator.permutation(sum(map(len, losses))).tolist()]
    tableaus = [_tableau(own, generator) for own in losses[::-1]]
    paths = (_path(tableaus, labels[number % len(labels)]) for number in count())
    patient, pivots = next(paths), 0
    for turn, brief in enumerate(paths):
        length = _FIRST_TRY + int(_LONGER_BY * turn)
        for path in (patient, brief):
            with np.errstate(all="ignore"):
                steps = list(islice(path, min(length, most_pivots - pivots)))
            pivots += max(len(steps), 1)
            if pivots >= most_pivots:
                return
            if steps and steps[-1] is not None:
                yield steps[-1]
            if path is patient and len(steps) < length:
                patient = next(paths)


def _tableau(losses: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """Positive payoffs with these losses, beside the right-hand sides."""
    scale = 1 + losses.max()
    sides = 1 + max(_PERTURBATION / scale, _LEAST_PERTURBATION) * generator.random(len(losses))
    return np.asfortranarray(np.column_stack([2 - losses / scale, sides]))


def _path(tableaus: list[np.ndarray], dropped: int) -> Iterator[list[np.ndarray] | None]:
    """None after each pivot but the last, and then the supports."""
    rows, columns = len(tableaus[1]), len(tableaus[0])
    own = range(rows), range(rows, rows + columns)
    polytopes = [_Polytope(tableaus[player], own[player], own[1 - player]) for player in (0, 1)]
    player = int(dropped >= rows)
    label = polytopes[player].pivot(dropped)
    while label != dropped:
        if label is None:
            return
        yield None
        player = 1 - player
        label = polytopes[player].pivot(label)
    yield [np.isin(labels, polytope.basic) for labels, polytope in zip(own, polytopes, strict=True)]


def _indifferent(losses: tuple[np.ndarray, np.ndarray], supports: list[np.ndarray]) -> tuple[np.ndarray, ...] | None:
    """The mixtures on these supports that leave the other player indifferent, from the game's own payoffs."""
    mixtures = []
    for own, other, table in zip(supports, supports[::-1], losses[::-1], strict=True):
        system = np.pad(table[np.ix_(other, own)], (0, 1), constant_values=1.0)
        system[-1, -1] = 0.0
        try:
            weights = np.linalg.solve(system, np.eye(len(system))[-1])[:-1]
        except np.linalg.LinAlgError:
            return None
        mixture = np.zeros(len(own))
        mixture[own] = np.where(weights > 1e-14, weights, 0.0)
        mixtures.append(mixture / mixture.sum())
    return tuple(mixtures)
