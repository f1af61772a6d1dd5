"""A tabular game as NumPy arrays, and the linearized equilibrium conditions that path-following solves.

A *slot* is a player and one of her actions, so a profile here is [state, slot].
"""

from dataclasses import dataclass

import numpy as np

from marl_torch._memory import require_memory
from marl_torch.games import TabularGame
from marl_torch.metrics.tolerances import Tolerances
from marl_torch.solvers.perfect.factors import Factors, Pattern


@dataclass(frozen=True)
class Play:
    """What a profile leads to.

    Attributes:
        profile: [state, slot].
        values: [state, player].
        advantages: [state, slot]; meaningful only where the profile is positive.
        slopes: The derivative of each advantage in the log of each rival's probability at the same state, with the
            values held, [state, slot, slot].
        moves: γ times the chance of each successor after each own action, [state, slot, successor].
    """

    profile: np.ndarray
    values: np.ndarray
    advantages: np.ndarray
    slopes: np.ndarray
    moves: np.ndarray


class Stages:
    """The stage games, with each player's payoffs scaled to a range of 1, and each state's successors listed."""

    def __init__(self, game: TabularGame) -> None:
        states, players, actions = self.shape = tuple(game.legal.shape)
        sources, targets = game.sources.cpu().numpy(), game.targets.cpu().numpy()
        places = np.arange(len(sources)) - np.searchsorted(sources, sources)
        width = int(places.max(initial=0)) + 1
        slots = players * actions
        require_memory(
            8 * states * (game.law_size * (width + 4 * slots) + 8 * (slots + players) ** 2 + 4 * slots * width),
            "Following a path to an MPE of this game",
            "Use a smaller game, or learn a profile with train and judge it with evaluate.",
        )
        self.legal = game.legal.cpu().numpy().reshape(states, slots)
        self.owners = np.repeat(np.arange(players), actions)
        self._members = np.indices(game.action_counts).reshape(players, -1) + actions * np.arange(players)[:, None]
        self._uses = (self._members[self.owners] == np.arange(slots)[:, None]).astype(float)
        self._rivals = self.owners[:, None] != self.owners

        low, high = game.payoff_range.cpu().numpy()
        # Shifting no further than to 0 keeps the digits of small payoffs beside huge ones, and an end worth 0.
        shifted = game.payoffs.cpu().numpy().reshape(states, -1, players) - np.clip(0.0, low, high)
        self._payoffs = shifted / np.where(high > low, high - low, 1.0)
        self._typical = np.where(high > low, Tolerances.of(game).typical.cpu().numpy(), 1.0)
        self._typical /= np.where(high > low, high - low, 1.0)

        self._successors = np.zeros((states, width), dtype=np.int64)
        self._successors[sources, places] = targets
        entries = game.transition_matrix().tocoo()
        edges = np.searchsorted(
            sources * states + targets, entries.row // game.law_size * np.int64(states) + entries.col
        )
        moves = np.zeros((states * game.law_size, width))
        moves[entries.row, places[edges]] = game.discount * entries.data
        self._moves = moves.reshape(states, -1, width)

        self._chain = Pattern(np.arange(states)[:, None], self._successors, states)
        coupled = self._successors[:, None, None] * players + np.arange(players)[:, None]
        self._coupling = Pattern(np.arange(states * players).reshape(states, players, 1, 1), coupled, states * players)

    def normalized(self, masses: np.ndarray) -> np.ndarray:
        """Scale each player's masses at each state, [state, slot], to sum to 1."""
        rows = masses.reshape(self.shape)
        return np.asarray(rows / rows.sum(-1, keepdims=True)).reshape(masses.shape)

    def play(self, profile: np.ndarray) -> Play:
        """Evaluate a profile exactly."""
        law = profile[:, self._members].prod(1)[:, None]
        values = self._chain.factor(law @ self._moves).solve((law @ self._payoffs)[:, 0])
        joint = self._payoffs + self._moves @ values[self._successors] - values[:, None]
        # The mean is 0 but for rounding, which at a state of huge values would drown a small barrier.
        joint -= law @ joint
        given_own = law * self._uses / np.where(profile > 0, profile, 1.0)[..., None]
        terms = given_own * joint.transpose(0, 2, 1)[:, self.owners]
        slopes = (terms.reshape(-1, terms.shape[-1]) @ self._uses.T).reshape(*profile.shape, -1)
        advantages = slopes.diagonal(axis1=1, axis2=2)
        return Play(profile, values, advantages, slopes * self._rivals, given_own @ self._moves)

    def sizes(self, play: Play) -> np.ndarray:
        """The size of the terms in each advantage, [state, slot]."""
        slopes = np.abs(play.slopes).reshape(*play.values.shape, -1).max(-1)
        return np.asarray(np.maximum(np.maximum(np.abs(play.values), slopes), self._typical)[:, self.owners])

    def linearize(self, play: Play, friction: np.ndarray) -> Factors:
        """Factor the Jacobian of advantages - friction · log-probabilities, on the profile's support.

        States meet only through the values. So each state's own block is inverted alone, which leaves one system in
        the values, of size states × players. The factors take residuals [state, slot] to the change of
        log-probabilities that removes them.
        """
        (states, players, actions), slots = self.shape, len(self.owners)
        support = play.profile > 0
        slot = np.arange(slots)
        blocks = np.zeros((states, slots + players, slots + players))
        blocks[:, :slots, :slots] = -play.slopes
        blocks[:, slot, slot] = np.where(support, friction, 1.0)
        blocks[:, slot, slots + self.owners] = support
        blocks[:, slots + self.owners, slot] = play.profile
        inverses = np.linalg.inv(blocks)[..., :slots]
        moves = play.moves.reshape(states, players, actions, -1)
        responses = inverses[:, slots:].reshape(states, players, players, 1, actions)
        coupling = self._coupling.factor(responses @ moves[:, None])

        def solve(residuals: np.ndarray) -> np.ndarray:
            sides = (residuals * support)[..., None]
            values = coupling.solve((inverses[:, slots:] @ sides).ravel()).reshape(states, players)
            ahead = moves @ values[self._successors].transpose(0, 2, 1)[..., None]
            return np.asarray(inverses[:, :slots] @ (sides + ahead.reshape(sides.shape)))[..., 0]

        return Factors(solve, lambda: float(np.linalg.slogdet(blocks)[0].prod()) * coupling.sign())
