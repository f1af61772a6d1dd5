"""Learning once for many steps. A call of torch costs about the same for one step as for a thousand."""

from abc import abstractmethod
from dataclasses import dataclass

import torch
from torch import Tensor

from marl_torch.learners.base import Learner

_BATCHES_OF_A_SIZE = 32


@dataclass(frozen=True)
class BatchSizes:
    """The steps in a batch: `first`, and then twice as many whenever the run has doubled, up to `largest`."""

    first: int
    largest: int

    def around(self, rounds: int, steps_a_round: float) -> tuple[int, int]:
        """The rounds, which are steps or episodes, after which the batch in progress began, and will end."""
        start = 0
        size, largest = (max(1, round(steps / steps_a_round)) for steps in (self.first, self.largest))
        while size < largest and rounds >= 2 * _BATCHES_OF_A_SIZE * size:
            start = 2 * _BATCHES_OF_A_SIZE * size
            size *= 2
        size = min(size, largest)
        began = rounds - (rounds - start) % size
        return began, began + size


# Early steps are worth more updates: all regret counts, and that of a slow start would never be made up.
GROWING = BatchSizes(4, 1024)


@dataclass(frozen=True)
class Batch:
    """The steps since the networks last learned, under either protocol. Payoffs are in the learners' units.

    A step is followed by the next of its own course of play, unless it is a `last` one. Episodes differ in length, so
    a replica's steps may be filled up with some that have `live` 0. Those are valid, `last`, and must change nothing.

    Attributes:
        size: How many steps were asked for. Episodes have that many on average.
        live: 1 at the steps that were played, else 0, [replica, step].
        states: [replica, step], or observations [replica, step, player, feature].
        actions: [replica, step, player].
        chances: The chance that the behavior policy gave to each of those actions, [replica, step, player].
        payoffs: [replica, step, player].
        next_states: Where the step led, even if play did not go on from there. Where `ended`, it means nothing.
        ended: Whether the game ended, so that what follows is worth `Setting.end_values`, [replica, step].
        timed_out: Whether a simulator's time limit stopped a game that had not ended, [replica, step].
        cut: Whether the protocol's coin stopped the episode, or restarted play, [replica, step].
        last: Any of those three, or the last step that this batch has of one copy of the game, [replica, step].
        visits: Each state's own clock, counting this batch, [replica, state].
        earlier_steps: How many steps came before this batch, [replica].
        earlier_episodes: How many episodes those finished, [replica].
        earlier_mean: Their mean payoff, or 0 if there were none, [replica, player].
    """

    size: int
    live: Tensor
    states: Tensor
    actions: Tensor
    chances: Tensor
    payoffs: Tensor
    next_states: Tensor
    ended: Tensor
    timed_out: Tensor
    cut: Tensor
    last: Tensor
    visits: Tensor
    earlier_steps: Tensor
    earlier_episodes: Tensor
    earlier_mean: Tensor


class BatchLearner(Learner):
    """A learner that may have networks, which stand still during a batch and learn when it is over.

    The engines still call `update` or `update_episode` at every round, for any tables. The compiled engine traces
    these and the policies, which must then read buffers in place of the networks. `update_batch` is never traced. It
    renews those buffers in place, and changes nothing else that is traced.

    Attributes:
        in_batches: After `reset`, whether `update_batch` is to be called. `Setting.batched` says if that is wanted.
        jumps: Whether `update_batch` moves the policies.
        stands_still: Whether it learns from batches alone. Steps can then be played side by side.
    """

    in_batches = False
    jumps = False
    stands_still = False

    @abstractmethod
    def auto_batch(self) -> BatchSizes | None:
        """What `batch=auto` means for it; None if it has no network that can wait for a batch."""

    @abstractmethod
    def update_batch(self, batch: Batch) -> None:
        """Learn from a batch."""

    def targets(self, states: Tensor) -> Tensor:
        """The target policy at `states` [replica, step], or at observations, as [replica, step, player, action]."""
        return profile_at(self, states)

    def regrets_in(self, batch: Batch) -> Tensor | None:
        """Before it learns, what `update` has left out of the regrets, [replica, step, player, action]; or None."""
        return None


def profile_at(learner: Learner, states: Tensor) -> Tensor:
    """The target policy at numbered `states` [replica, step]."""
    return learner.profile()[torch.arange(len(states), device=states.device).unsqueeze(-1), states]


def in_batches(learner: Learner) -> bool:
    """Whether a learner that has been reset learns from batches."""
    return isinstance(learner, BatchLearner) and learner.in_batches


def is_plain(part: object, kind: type, *methods: str) -> bool:
    """Whether a part is of this kind, and has these methods as the kind has them. Batches go around them."""
    return isinstance(part, kind) and all(
        getattr(getattr(part, name), "__func__", None) is getattr(kind, name) for name in methods
    )
