"""What a trainer asks of an engine, and the two protocols that an engine plays."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TypeAlias

from marl_torch.engines.play import Play
from marl_torch.referee.recorder import Recorder
from marl_torch.referee.sums import Referee


@dataclass(frozen=True)
class Continuing:
    """A round is a step, after which the learner gets a `Step`.

    Attributes:
        restart: The chance, at each step, of a restart from the start law.
        patience: A replica stops once its target has not changed for this many steps.
    """

    restart: float = 0.0
    patience: float = math.inf


@dataclass(frozen=True)
class Episodic:
    """A round is an episode, which goes on after each stage with the chance γ. The learner then gets an `Episode`."""


Protocol: TypeAlias = Continuing | Episodic


class Engine(ABC):
    """Advances a learner, the tallies of its play and its referee together.

    Attributes:
        referee: Keeps the sums of what this engine plays.
    """

    referee: Referee

    def prepare(self, rounds: int) -> None:  # noqa: B027
        """Get ready for this many more rounds, before the clock starts."""

    def note_learner(self) -> None:  # noqa: B027
        """Note how the learner stands, before the user's code gets a chance to change it."""

    def learner_changed(self) -> bool:
        """Whether it has changed since, in a way that this engine would ignore."""
        return False

    @abstractmethod
    def advance(self, protocol: Protocol, rounds: int, recorder: Recorder | None) -> float:
        """Take every replica this many rounds further. Return the seconds of that which went into compiling."""


def all_stopped(protocol: Protocol, play: Play) -> bool:
    """Whether every replica has run out of patience."""
    return isinstance(protocol, Continuing) and bool((play.unchanged >= protocol.patience).all())
