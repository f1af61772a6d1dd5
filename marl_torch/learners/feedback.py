"""What a protocol tells its learners. Payoffs are in the learners' units, and clocks are float64."""

from dataclasses import dataclass

from torch import Tensor


@dataclass(frozen=True)
class Moment:
    """Some states, and the clocks as they stand when a round begins. A round is a step, or an episode.

    Attributes:
        states: [replica, state].
        visits: How often each of them has been played, [replica, state].
        steps: How many steps have been played, [replica, 1].
        episodes: How many episodes have finished, [replica, 1].
        uniform: Uniform play over the legal actions at those states, [replica, state, player, action].
    """

    states: Tensor
    visits: Tensor
    steps: Tensor
    episodes: Tensor
    uniform: Tensor


@dataclass(frozen=True)
class Step:
    """One step of continuing play in each replica. Of the others' columns, a player may use only the actions.

    Attributes:
        states: [replica].
        actions: [replica, player].
        payoffs: [replica, player].
        next_states: [replica]. Where `ended`, this holds some valid state that means nothing.
        ended: Whether the game ended, so that what follows is worth `Setting.end_values`, [replica].
        visits: The state's own clock, counting this visit, [replica].
        steps: How many steps have been played, counting this one, [replica].
        target: The target policy at the state, [replica, player, action].
        behavior: The policy that the actions were drawn from, [replica, player, action].
    """

    states: Tensor
    actions: Tensor
    payoffs: Tensor
    next_states: Tensor
    ended: Tensor
    visits: Tensor
    steps: Tensor
    target: Tensor
    behavior: Tensor


@dataclass(frozen=True)
class Episode:
    """One episode in each replica. A player may use only her own column.

    The stage axis may be longer than the episode. It is then filled up with stages that have `live` 0 and the last
    state. Their other fields are finite and mean nothing, and they must change nothing.

    Attributes:
        live: 1 at the stages that were played, else 0, [stage, replica].
        states: [stage, replica].
        actions: [stage, replica, player].
        chances: The chance that the behavior policy gave to each of those actions, [stage, replica, player].
        payoffs: [stage, replica, player].
        visits: The state's own clock at the end of the episode, [stage, replica].
        repeats: How often this episode played the state, [stage, replica].
        ended: Whether the game itself ended, so that what follows is worth `Setting.end_values`, [replica].
        timed_out: Whether a simulator's time limit stopped a game that would have gone on, [replica].
        earlier_episodes: How many episodes came before this one, [replica].
        earlier_steps: How many stages those had, [replica].
        earlier_mean: Their mean payoff, or 0 if there were none, [replica, player].
    """

    live: Tensor
    states: Tensor
    actions: Tensor
    chances: Tensor
    payoffs: Tensor
    visits: Tensor
    repeats: Tensor
    ended: Tensor
    timed_out: Tensor
    earlier_episodes: Tensor
    earlier_steps: Tensor
    earlier_mean: Tensor
