"""Policy iteration on one player's large sparse MDP."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from marl_torch._sparse import System, compact

_MOST_TURNS, _PATIENT_TURNS = 100_000, 40
# The share of its residual that an evaluation leaves while the policy still changes. It fades with the turns.
_ROUGHNESS, _FADING = 0.03, 0.9
# The least gain that counts, as a share of the sizes of the terms that make it.
NOISE = 1e-13


def turns() -> Iterator[float]:
    """For each turn of policy iteration, the share of the largest value that counts among every state's terms.

    Switching on rounding noise would cycle between tied actions. The noise is that of the state's own terms, so that
    a huge value elsewhere hides no gain. Only if switching goes on for long does it rise toward the largest.
    """
    for turn in range(_MOST_TURNS):
        yield 2.0 ** min(0, turn - _PATIENT_TURNS - 60) if turn > _PATIENT_TURNS else 0.0
    raise ArithmeticError("Policy iteration did not settle.")


def best_reply(moves: sparse.csr_array, rewards: np.ndarray, guess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An optimal policy and its values, each [state].

    Each evaluation starts from the one before, and only that of a policy which has stopped changing goes on to full
    accuracy. So all of them together cost little more than one.

    Args:
        moves: The transitions times the discount, [action × state, next state].
        rewards: [action, state], -inf at illegal actions.
        guess: Values from which to take the first greedy policy, [state].
    """
    moves = compact(moves)
    states = np.arange(len(guess))
    values = guess
    actions = (rewards + (moves @ values).reshape(rewards.shape)).argmax(0)
    system, is_settled = None, False
    for turn, share in enumerate(turns()):
        rows = actions * len(states) + states
        paid = rewards.take(rows)
        if system is None or not is_settled:
            system = System(moves[rows], like=system)
        values = system.solve(paid, values, 0.0 if is_settled else _ROUGHNESS * _FADING**turn)
        scores = rewards + (moves @ values).reshape(rewards.shape)
        sizes = np.abs(values)
        noise = NOISE * np.maximum(np.abs(paid) + system.moves @ sizes, share * sizes.max())
        improving = np.flatnonzero(scores.max(0) - scores.take(rows) > noise)
        if is_settled and not len(improving):
            break
        is_settled = not len(improving)
        actions[improving] = scores[:, improving].argmax(0)
    return actions, values
