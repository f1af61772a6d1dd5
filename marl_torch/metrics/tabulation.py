"""Policies that were trained elsewhere, as a profile."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import chain
from typing import Any, TypeAlias

import numpy as np
import torch
from torch import Tensor, nn

from marl_torch.errors import InputError
from marl_torch.games import Game
from marl_torch.games.adapters.pettingzoo.conventions import Observer, played_profile
from marl_torch.games.validation import real_array
from marl_torch.metrics.checked import require_model

Policy: TypeAlias = Callable[[Any], Any]

_MOST_STATES = 2**14
_MOST_NUMBERS = 2**24
_SUM_TOLERANCE = 1e-4
_SPECK = 1e-12


def tabulate(game: Game, policies: Iterable[Policy] | Mapping[str, Policy], observe: str = "state") -> Tensor:
    """The profile that outside policies play in `to_pettingzoo(game)`, [state, player, action].

    As there, the chance of an illegal action goes to the player's first legal one.

    Args:
        game: Any game with a model.
        policies: One callable for each player, in a list or by name in a dict. It maps a batch of observations to the
            chances of her actions, [batch, action]: an array, a tensor, or a categorical distribution. A function
            gets a NumPy array, or a tensor if it fails on that. An `nn.Module` gets a tensor, in evaluation mode.
        observe: "state" for the states' numbers, int64 [batch], or "features" for float32 [batch, feature].
    """
    require_model(game)
    observer = Observer(game, observe)
    legal = game.legal.cpu().numpy()
    size = max(1, min(_MOST_STATES, _MOST_NUMBERS // observer.size))
    batches = np.split(np.arange(game.num_states), range(size, game.num_states, size))
    chosen = np.zeros(legal.shape)
    for player, policy in enumerate(_in_order(policies, game.names.players)):
        what = f'The policy of "{game.names.players[player]}"'
        for states in batches:
            with torch.no_grad(), _evaluating(policy):
                given, tolerance = _numbers(_call(policy, observer(states), what), what)
            own = _own_columns(given, len(states), game.action_counts[player], legal.shape[-1], what)
            chosen[states, player, : own.shape[1]] = _chances(own, tolerance, states, game, what)
    return torch.from_numpy(played_profile(chosen, legal)).to(game.legal.device)


def _in_order(policies: Any, players: tuple[str, ...]) -> list[Policy]:
    names = ", ".join(f'"{name}"' for name in players[:6]) + ", ..." * (len(players) > 6)
    fix = f"Give one callable for each of the {len(players)} players ({names}), in a list or by name in a dict."
    if isinstance(policies, Mapping | nn.ModuleDict):
        for name in [name for name in policies if name not in players][:1]:
            raise InputError(f"policies has the key {name!r}, which is no player's name. {fix}")
        for name in [name for name in players if name not in policies][:1]:
            raise InputError(f'policies has nothing for "{name}". {fix}')
        listed = [policies[name] for name in players]
    elif callable(policies) and not isinstance(policies, nn.ModuleList):
        raise InputError(f"policies is one callable. {fix} If all share it, give [policy] * {len(players)}.")
    elif isinstance(policies, Iterable) and not isinstance(policies, set | frozenset):
        listed = list(policies)
    else:
        raise InputError(f"policies is a {type(policies).__name__}. {fix}")
    for entry in [entry for entry in listed if not callable(entry)][:1]:
        raise InputError(f"policies holds a {type(entry).__name__}, which cannot be called. {fix}")
    if len(listed) != len(players):
        raise InputError(f"policies has the length {len(listed)}. {fix}")
    return listed


@contextmanager
def _evaluating(policy: Policy) -> Iterator[None]:
    """In training mode, dropout would make the table random, and batch normalization would learn from it."""
    training = [module for module in policy.modules() if module.training] if isinstance(policy, nn.Module) else []
    for module in training:
        module.training = False
    try:
        yield
    finally:
        for module in training:
            module.training = True


def _call(policy: Policy, observations: np.ndarray, what: str) -> Any:
    """A function does not say whether it takes arrays or tensors, so it is offered both."""
    forms = (np.copy, lambda batch: _tensor_for(policy, batch))
    errors = []
    for form in reversed(forms) if isinstance(policy, nn.Module) else forms:
        try:
            return policy(form(observations))
        except Exception as error:
            errors.append(error)
    reasons = "; ".join(dict.fromkeys(f"{type(error).__name__}: {error}" for error in errors))
    raise InputError(
        f"{what} fails on a batch of observations, {observations.dtype} of shape {list(observations.shape)}, both as "
        f"an array and as a tensor ({reasons}). It must take a whole batch, and observe must be as in training."
    ) from errors[0]


def _tensor_for(policy: Policy, observations: np.ndarray) -> Tensor:
    """The observations on a module's device, and features in its precision."""
    batch = torch.tensor(observations)
    parts = chain(policy.parameters(), policy.buffers()) if isinstance(policy, nn.Module) else ()
    weight = next((part for part in parts if part.is_floating_point()), batch)
    return batch.to(weight.device, weight.dtype if batch.is_floating_point() else batch.dtype)


def _numbers(output: Any, what: str) -> tuple[np.ndarray, float]:
    """A policy's output in float64, and how far from 1 its own precision may leave a sum."""
    output = getattr(output, "distribution", output)  # Stable-Baselines3 wraps torch's distributions.
    output = getattr(output, "probs", output)
    rounding = 0.0
    if isinstance(output, Tensor) and output.is_floating_point():
        rounding = torch.finfo(output.dtype).eps
        output = output.cpu().double()
    elif isinstance(output, np.ndarray) and output.dtype.kind == "f":
        rounding = float(np.finfo(output.dtype).eps)
    try:
        return real_array("it", output), max(_SUM_TOLERANCE, 2 * rounding)
    except InputError as error:
        raise InputError(
            f"{what} gives a {type(output).__name__}, and {error} Give only her actions' chances, [batch, action]."
        ) from None


def _own_columns(given: np.ndarray, batch: int, count: int, widest: int, what: str) -> np.ndarray:
    """[batch, count], without the zeros that may pad it to the largest count of actions."""
    is_padded = given.shape == (batch, widest) and (np.abs(given[:, count:]) <= _SPECK).all()
    if given.shape == (batch, count) or is_padded:
        return given[:, :count]
    hint = ""
    if given.shape in ((batch,), (batch, 1)) and np.isin(given, range(count)).all():
        hint = f" If these are actions that she always takes, give np.eye({count})[actions]. Samples will not do."
    elif given.shape == (batch, widest):
        hint = " Further columns must be 0, as the environment refuses those actions."
    raise InputError(
        f"{what} gives the shape {list(given.shape)} for {batch} observations. "
        f"Give the chances of her {count} actions for each, here {[batch, count]}.{hint}"
    )


def _chances(given: np.ndarray, tolerance: float, states: np.ndarray, game: Game, what: str) -> np.ndarray:
    """Distributions [batch, action], with their rounding removed."""
    chances = given.clip(min=0)
    totals = chances.sum(-1, keepdims=True)
    valid = (given >= -_SPECK) & (np.abs(totals - 1) <= tolerance)
    for row in np.flatnonzero(~valid.all(-1))[:1]:
        shown = np.array2string(given[row], separator=", ", threshold=8, formatter={"all": "{:.5g}".format})
        is_finite = not np.isnan(given[row]).any() and given[row].max() < np.inf
        hint = "If these are logits, apply a softmax." if is_finite else "Its network may have diverged."
        raise InputError(
            f'{what} gives {shown} at state "{game.names.states[states[row]]}". '
            f"Give chances from 0 to 1 that sum to 1. {hint}"
        )
    return chances / totals
