"""Checks of the arrays that make an aggregative game, and the range of its payoffs."""

import math

import numpy as np
from numpy.typing import ArrayLike

from marl_torch._memory import require_memory
from marl_torch.errors import InputError
from marl_torch.games import validation

_MOST_SPLITS = 1_000_000


def require_aggregative_memory(states: int, players: int, actions: int, resources: int, heaviest: int) -> None:
    """Refuse a game if its tables, and the work on one profile, would exhaust memory."""
    numbers = states * resources * (players * heaviest + 1) * actions * (1 + states)
    require_memory(256 * numbers + 500 * players, "This game", "Use fewer players, or smaller whole-number loads.")


def whole_loads(given: ArrayLike) -> np.ndarray:
    """Each action's load on each resource, [action, resource]."""
    loads = validation.real_array("loads", given)
    if loads.ndim != 2 or not loads.size:
        raise InputError(f"loads has shape {list(loads.shape)}. It must be [action, resource], with no empty axis.")
    if not ((loads >= 0) & (loads < 2**31) & (loads == np.round(loads))).all() or not loads.any():
        raise InputError("loads must be whole numbers from 0 up, not all 0. Count fractions in a smaller unit.")
    return loads.astype(np.int64)


def finite_payoffs(name: str, given: ArrayLike, shape: tuple[int, ...] | None = None, axes: str = "") -> np.ndarray:
    """A float64 copy of an array of payoffs."""
    payoffs = validation.real_array(name, given, shape, axes)
    for index, payoff, fix in validation.unfit_payoffs(payoffs):
        raise InputError(f"{name}{index} is {payoff}. {fix}")
    return payoffs


def transition_terms(given: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    """Terms [state, resource, load, next state] whose sum over resources is a distribution, whatever the loads."""
    terms = validation.real_array("transitions", given, shape, "[state, resource, total load, next state]")
    for place in np.argwhere(~((terms >= 0) & (terms <= 1 + validation.SUM_TOLERANCE)))[:1]:
        raise InputError(f"transitions{place.tolist()} is {terms[tuple(place)]:g}. Give a chance from 0 to 1.")
    masses = terms.sum(-1, keepdims=True)
    shares = masses[:, :, :1]
    for state, resource, load, _ in np.argwhere(np.abs(masses - shares) > validation.SUM_TOLERANCE * shares)[:1]:
        raise InputError(
            f"transitions[{state}, {resource}] sums to {shares[state, resource].item():.9g} at load 0 and to "
            f"{masses[state, resource, load].item():.9g} at load {load}. It must have one sum at every load."
        )
    totals = shares.sum(1, keepdims=True)
    for state in np.flatnonzero(np.abs(totals - 1) > validation.SUM_TOLERANCE)[:1]:
        raise InputError(
            f"transitions[{state}] sums to {totals[state].item():.9g} over resources and next states. It must sum to 1."
        )
    return terms * np.divide(shares / totals, masses, out=np.ones_like(masses), where=masses > 0)


def joint_choice(given: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    """An action for each state and player, in a game of shape [state, player, action]."""
    actions = validation.real_array("optimum", given, shape[:2], "[state, player]")
    if not np.isin(actions, np.arange(shape[2])).all():
        raise InputError(f"optimum must hold action numbers, from 0 to {shape[2] - 1}.")
    return actions.astype(np.int64)


def extreme_payoffs(terms: np.ndarray, reachable: np.ndarray, loads: np.ndarray, others: int) -> np.ndarray:
    """The least and the most that the resources pay for each action, [2, state, action].

    Several resources' extremes may not be reached together, so this tries every split of the others among the
    actions. If there are over a million splits, it adds up the separate extremes, which enclose the true ones.

    Args:
        terms: [state, resource, others' load, action].
        reachable: Which loads the others can put on each resource, [resource, others' load].
        loads: [action, resource].
        others: N - 1.
    """
    actions, resources = loads.shape
    if resources == 1 or math.comb(others + actions - 1, others) > _MOST_SPLITS:
        mask = reachable[..., None]
        return np.stack([terms.min(2, initial=np.inf, where=mask), terms.max(2, initial=-np.inf, where=mask)]).sum(2)
    splits = _split_loads(loads, others)
    extremes = np.empty((2, len(terms), actions))
    for state, action in np.ndindex(len(terms), actions):
        paid = np.sum([terms[state, resource, :, action][load] for resource, load in enumerate(splits)], axis=0)
        extremes[:, state, action] = paid.min(), paid.max()
    return extremes


def _split_loads(loads: np.ndarray, players: int) -> np.ndarray:
    """The loads of each way to split some players among the actions, [resource, split]."""
    totals = np.zeros((loads.shape[1], 1), dtype=np.int64)
    left = np.array([players])
    for load in loads[:-1]:
        options = left + 1
        parents = np.repeat(np.arange(len(left)), options)
        takers = np.arange(len(parents)) - (np.cumsum(options) - options)[parents]
        totals = totals[:, parents] + load[:, None] * takers
        left = left[parents] - takers
    return np.asarray(totals + loads[-1][:, None] * left)
