"""A game that can be played but not solved."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NoReturn, Protocol

import numpy as np
from torch import Tensor

from marl_torch import _checks
from marl_torch.errors import InputError
from marl_torch.games.base import Game
from marl_torch.games.joint_actions import deviations, strides_of
from marl_torch.games.names import Names

MAX_COPIES = 32
NO_MODEL = (
    "This game is a simulator, which has no model, and so no exact values, gaps or solutions. It can be trained on."
)


@dataclass(frozen=True)
class Outcome:
    """One step of a simulator.

    Attributes:
        payoffs: [player].
        view: The next state's number, [], or each player's observation, [player, feature]. At an end, the last one.
        ended: Whether the game ended.
        timed_out: Whether a time limit stopped a game that had not ended.
    """

    payoffs: np.ndarray
    view: np.ndarray
    ended: bool
    timed_out: bool


class Session(Protocol):
    """One running copy of a simulator. An episode must be a function of its seed and its actions."""

    def reset(self, seed: int) -> np.ndarray:
        """Begin an episode, and give its first view."""

    def step(self, actions: Sequence[int]) -> Outcome:
        """Play one joint action."""


class _CheckedSession:
    """Refuses what learners would misread, such as a state's number of -2, which indexes from the end."""

    def __init__(self, session: Session, names: Names, observation_size: int) -> None:
        self._session = session
        self._num_states = len(names.states)
        self._players = len(names.players)
        self._view_shape = (self._players, observation_size) if observation_size else ()

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "_session"), name)

    def reset(self, seed: int) -> np.ndarray:
        return self._checked(self._session.reset(seed))

    def step(self, actions: Sequence[int]) -> Outcome:
        outcome = self._session.step(actions)
        if not _fits(outcome.payoffs, (self._players,)):
            raise InputError(f"The simulator pays {outcome.payoffs!r}. Give {self._players} finite numbers.")
        if not outcome.ended:
            self._checked(outcome.view)
        return outcome

    def _checked(self, view: np.ndarray) -> np.ndarray:
        if self._view_shape:
            if _fits(view, self._view_shape):
                return view
            space = f"an array of finite numbers, [player, feature], here {list(self._view_shape)}"
        else:
            number = np.asarray(view)
            if not number.ndim and number.dtype.kind in "iu" and 0 <= int(number) < self._num_states:
                return view
            space = f"a state's number, from 0 to {self._num_states - 1}"
        raise InputError(f"The simulator shows {view!r:.200}, which is not in its space. Give {space}.")


def _open_checked(open_session: Callable[[], Session], names: Names, observation_size: int) -> Session:
    """Our adapters make the same checks, in the words of their own library."""
    session = open_session()
    return session if getattr(session, "_checks_itself", False) else _CheckedSession(session, names, observation_size)


def _fits(given: np.ndarray, shape: tuple[int, ...]) -> bool:
    """Whether these are finite numbers in this shape. On few numbers, counting is quicker than `all`."""
    numbers = np.asarray(given)
    return numbers.shape == shape and np.count_nonzero(np.isfinite(numbers)) == numbers.size


class Simulator(Game):
    """A game with no model: whatever needs one is refused. `from_pettingzoo` builds it.

    Args:
        open_session: Gives a new copy to play in.
        names: The labels. If states are not numbered there is one state, which stands for all.
        discount: The paper's γ.
        observation_size: The length of a player's observation, or 0 if states are numbered.
        payoff_range: What the learners' units stretch onto [0, 1], [2, player]. Payoffs may fall outside it.
        ends: Whether play was seen to end.
        max_copies: The most sessions that a replica plays side by side.

    Attributes:
        vector_form: The same game with each player's observation in place of a state's number, which networks play
            instead; None if they play this one.
    """

    vector_form: "Simulator | None"

    def __init__(
        self,
        open_session: Callable[[], Session],
        names: Names,
        discount: float,
        observation_size: int,
        payoff_range: np.ndarray,
        ends: bool,
        max_copies: int = MAX_COPIES,
    ) -> None:
        super().__init__(names, discount, None, None, None)
        self.open_session: Callable[[], Session] = partial(_open_checked, open_session, names, observation_size)
        self.observation_size, self.ends = observation_size, ends
        self.max_copies = _checks.whole("game.max_copies", max_copies)
        self.vector_form = None
        self.law_size, self.model_size = 0, self.legal.numel()
        self._keep(payoff_range=payoff_range, sources=np.zeros(0, np.int64), targets=np.zeros(0, np.int64))

    @property
    def num_cells(self) -> int:
        return math.prod(self.action_counts)

    def cells(self, actions: Tensor) -> Tensor:
        strides = actions.new_tensor(strides_of(self.action_counts))
        last_actions = actions.new_tensor(self.action_counts) - 1
        return deviations(actions, strides, last_actions, self.legal.shape[-1]).unsqueeze(-1)

    def _refuse(self, *arguments: Any, **keywords: Any) -> NoReturn:
        raise InputError(NO_MODEL)

    step = sample_start = law = law_at = count_play = induced_by_law = action_values_at = _refuse
