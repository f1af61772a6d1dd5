"""What networks learn from."""

from dataclasses import dataclass

from torch import Tensor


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
