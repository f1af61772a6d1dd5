"""One running copy of a simulator. A session cannot be saved, so a resume plays its episode again."""

import operator
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from marl_torch.errors import InputError
from marl_torch.games.simulator import Session

# A state's number, or the observations [player, feature].
View: TypeAlias = int | np.ndarray


def episode_seed(*numbers: int) -> int:
    """A seed of 31 bits, from a replica's key and whatever tells this episode from its others."""
    return int(np.random.SeedSequence(numbers).generate_state(1)[0]) >> 1


class Played(NamedTuple):
    """One step of a copy. The first four fields are the first columns of a `BatchLog`.

    Attributes:
        course: Steps with the same number follow each other.
        behavior: The policies that the actions were drawn from, [player, action].
        returns: The episode's payoffs so far, summed, [player].
    """

    ended: bool
    timed_out: bool
    cut: bool
    course: int
    view: View
    behavior: np.ndarray
    actions: list[int]
    payoffs: list[float]
    next_view: View
    returns: list[float]

    @property
    def is_last(self) -> bool:
        """Whether its episode is over."""
        return self.ended or self.timed_out or self.cut


class Copy:
    """A session, which is opened when it is first needed, and the episode that it is in.

    Attributes:
        seed: That of the episode; None if it is in none.
        actions: The episode's joint actions so far.
        view: Where they led; None before the first episode. At an end, the last one before it.
        returns: Their payoffs, summed without discount, [player].
    """

    def __init__(self, open_session: Callable[[], Session], players: int) -> None:
        self._open_session = open_session
        self._session: Any = None
        self.seed: int | None = None
        self.actions: list[list[int]] = []
        self.view: Any = None
        self.returns = [0.0] * players

    def begin(self, seed: int) -> None:
        if self._session is None:
            self._session = self._open_session()
        self.view = _own(self._session.reset(seed))
        self.seed = seed
        self.actions = []
        self.returns = [0.0] * len(self.returns)

    def step(self, actions: list[int]) -> tuple[list[float], bool, bool]:
        """Play a joint action. Return the payoffs, whether the game ended, and whether a time limit stopped it."""
        outcome = self._session.step(actions)
        payoffs = np.asarray(outcome.payoffs, dtype=float).tolist()
        self.actions.append(actions)
        self.returns = list(map(operator.add, self.returns, payoffs))
        if not outcome.ended:
            self.view = _own(outcome.view)
        return payoffs, bool(outcome.ended), bool(outcome.timed_out)

    def play(self, behavior: np.ndarray, uniforms: Sequence[float], cut: bool, course: int = 0) -> Played:
        """A step with actions drawn from `behavior` [player, action], by one number in [0, 1) for each player."""
        view = self.view
        actions = list(map(_draw, behavior.tolist(), uniforms))
        payoffs, ended, timed_out = self.step(actions)
        return Played(ended, timed_out, cut, course, view, behavior, actions, payoffs, self.view, self.returns)

    def close(self) -> None:
        if hasattr(self._session, "close"):
            self._session.close()

    def replay(self, seed: int, actions: Sequence[list[int]], view: View, returns: list[float]) -> None:
        """Come to a stored point of an episode, or refuse."""
        self.begin(seed)
        stops = any(any(self.step(joint)[1:]) for joint in actions)
        if stops or not np.array_equal(self.view, view) or self.returns != returns:
            raise InputError(
                "This run cannot be resumed: its environment does not repeat the current episode from the same "
                "seed and actions. Make reset(seed=...) decide all of its chance and memory, or start a new run."
            )

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_session": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if self.seed is not None:
            self.replay(self.seed, self.actions, self.view, self.returns)


def _draw(chances: list[float], uniform: float) -> int:
    """What `sampling.draw` picks, without the cost of a call of torch."""
    sums = list(accumulate(chances))
    return bisect_right(sums, uniform, 0, bisect_left(sums, sums[-1]))


def _own(view: np.ndarray) -> View:
    """A session may write its next view over this one."""
    kept = np.array(view, dtype=float)
    return kept if kept.ndim else int(kept)
