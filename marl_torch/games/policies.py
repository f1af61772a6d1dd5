"""Policies that come from outside: reading them, and checking them against a game."""

from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from marl_torch import _checks
from marl_torch._arrays import read_arrays
from marl_torch.errors import InputError
from marl_torch.games.base import Game
from marl_torch.games.tabular import TabularGame
from marl_torch.games.validation import SUM_TOLERANCE, real_array

RUN_POLICIES = ("target", "behavior", "average")
# Other programs' solvers leave specks of either sign where they mean 0.
_SPECK = 1e-12


def load_profile(path: str | Path, game: Game, which: str = "target") -> Tensor:
    """Read a stationary profile, and check it against a game.

    Args:
        path: An `.npz` file with `profile` or `strategies`, a run's `policy.npz`, or the folder of a run or a solution.
        game: The game that it is for.
        which: The policy to take from a run: `target`, `behavior` or `average`.

    Returns:
        [state, player, action], or [replica, state, player, action] if the file holds several.
    """
    _checks.choice("which", which, RUN_POLICIES)
    file, arrays = read_policy_file(path, game)
    for key in ("profile", which):
        if key in arrays:
            return checked_profiles(arrays[key], game, f'"{key}" in {file}')
    raise InputError(
        f'{file} holds no array named "profile" or "{which}", only: {", ".join(arrays) or "none"}. '
        "Save a [state, player, action] array with numpy.savez(path, profile=...)."
    )


def read_policy_file(path: str | Path, game: Game) -> tuple[Path, dict[str, np.ndarray]]:
    """The file that `path` stands for, and its arrays."""
    file = Path(str(path)).expanduser()
    file = next((file / name for name in ("policy.npz", "solution.npz") if (file / name).is_file()), file)
    arrays = read_arrays(file)
    if "format" in arrays and arrays["format"].tolist() != 1:
        raise InputError(f"{file} has format {arrays['format']}, and this version reads 1. Upgrade marl-torch.")
    _check_order(arrays, game, file)
    if "strategies" in arrays and "profile" not in arrays:
        arrays["profile"] = _pure_profiles(arrays["strategies"], game, f'"strategies" in {file}')
    return file, arrays


def _pure_profiles(given: np.ndarray, game: Game, what: str) -> np.ndarray:
    """From the index of each action, [..., state, player], to [..., state, player, action]."""
    actions = _numbers(what, given)
    if actions.ndim not in (2, 3) or actions.shape[-2:] != game.legal.shape[:2]:
        raise InputError(
            f"{what} has shape {list(actions.shape)}. It must be [state, player], here {list(game.legal.shape[:2])}, "
            "or a stack of those. Check that this is the game that it was made for."
        )
    legal = game.legal.cpu().numpy()
    is_played = actions[..., None] == np.arange(legal.shape[-1])
    for index in _first(~(is_played & legal).any(-1)):
        raise InputError(
            f'{what} holds {actions[index]:g} for player "{game.names.players[index[-1]]}" in state '
            f'"{game.names.states[index[-2]]}". Give the index of a legal action, counted from 0.'
        )
    return is_played


def name_arrays(game: Game) -> dict[str, ArrayLike]:
    """The game's labels, to store beside a policy so that it cannot be read against reordered axes."""
    widest = max(game.action_counts)
    actions = [[*own, *[""] * (widest - len(own))] for own in game.names.actions]
    return {"state_names": game.names.states, "player_names": game.names.players, "action_names": actions}


def checked_profiles(given: ArrayLike | Tensor, game: Game, what: str = "The profile") -> Tensor:
    """One profile or a stack of them, [..., state, player, action], with float32 rounding removed."""
    profiles = _numbers(what, given)
    names = game.names
    legal = game.legal.cpu().numpy()
    if profiles.ndim not in (3, 4) or profiles.shape[-3:] != legal.shape or not profiles.size:
        raise InputError(
            f"{what} has shape {list(profiles.shape)}. It must be [state, player, action], here {list(legal.shape)}, "
            f"or a stack of those. {_misfit(profiles.shape, game)}Check that this is the game that it was made for."
        )

    def row(index: tuple[int, ...]) -> str:
        entry = f" (entry {index[0]} of the stack)" if len(index) == 3 else ""
        return f'player "{names.players[index[-1]]}" in state "{names.states[index[-2]]}"{entry}'

    def cell(index: tuple[int, ...]) -> str:
        own = names.actions[index[-2]]
        action = index[-1]
        label = f'action "{own[action]}"' if action < len(own) else f"the padding at index {action}"
        return f"{label} of {row(index[:-1])}"

    return _distributions(what, profiles, legal, row, cell).to(game.legal.device)


def checked_states(given: ArrayLike | Tensor, game: Game, count: int, what: str = "states") -> Tensor:
    """The index of the state where each of so many profiles stands, [profile]."""
    numbers = _numbers(what, given)
    states = np.atleast_1d(numbers.squeeze())  # Tables and MATLAB give a column or a row.
    if states.shape != (count,):
        raise InputError(
            f"{what} has shape {list(numbers.shape)}. Give one state for each profile, as its index, here [{count}]."
        )
    for entry in np.flatnonzero(~np.isin(states, np.arange(game.num_states)))[:1]:
        raise InputError(
            f"{what} holds {states[entry]:g} for profile {entry}. Give indices from 0 to {game.num_states - 1}."
        )
    return torch.from_numpy(states).to(game.legal.device, torch.int64)


def checked_law(given: ArrayLike | Tensor, game: TabularGame, what: str = "The law") -> Tensor:
    """A stationary joint law, from [state, action 1, ..., action N] to the game's [state, joint action]."""
    law = _numbers(what, given)
    playable = game.playable.cpu().numpy()
    if law.shape != playable.shape:
        raise InputError(
            f"{what} has shape {list(law.shape)}. It must be [state, action 1, ..., action N], here "
            f"{list(playable.shape)}. Check that this is the game that it was made for."
        )

    def row(index: tuple[int, ...]) -> str:
        return f'state "{game.names.states[index[0]]}"'

    def cell(index: tuple[int, ...]) -> str:
        actions = [int(action) for action in np.unravel_index(index[1], game.action_counts)]
        barred = [name for at, name in enumerate(game.names.players) if not game.legal[index[0], at, actions[at]]]
        return game.names.place(index[0], actions) + "".join(f' (player "{name}")' for name in barred[:1])

    flat = (len(law), -1)
    return _distributions(what, law.reshape(flat), playable.reshape(flat), row, cell).to(game.legal.device)


def checked_weights(given: ArrayLike | Tensor, shape: tuple[int, ...], axes: str, what: str) -> Tensor:
    """Chances of this shape that sum to 1 in all."""
    weights = real_array(what, _numbers(what, given), shape, axes)

    def cell(index: tuple[int, ...]) -> str:
        return f"index {[int(part) for part in np.unravel_index(index[1], shape)]}"

    return _distributions(what, weights.reshape(1, -1), np.array(True), lambda _: "all entries", cell).reshape(shape)


def as_profiles(given: ArrayLike | Tensor, legal: Tensor, what: str) -> Tensor:
    """Profiles with any batch axes, [..., state, player, action]. Gradients pass through."""
    return as_distributions(given, legal, what, ("state", "player", "action"))


def as_distributions(given: ArrayLike | Tensor, allowed: Tensor, what: str, axes: tuple[str, ...]) -> Tensor:
    """Distributions along the last axis on what is `allowed`, with any batch axes. Gradients pass through.

    Sums within the tolerance stay as they are, so that finite differences see the function that autograd sees.
    """
    chances = as_floats(given, allowed.shape, what, axes).to(allowed.device)
    plain = chances.detach()
    labels = ("entry",) * (plain.ndim - len(axes)) + axes

    def place(index: Tensor) -> str:
        return ", ".join(f"{label} {position}" for label, position in zip(labels, index.tolist(), strict=False))

    for index in (~((plain >= -_SPECK) & plain.isfinite())).nonzero()[:1]:
        raise InputError(f"{what} holds {plain[tuple(index)]:g} for {place(index)}. Give probabilities from 0 to 1.")
    for index in ((plain > _SPECK) & ~allowed).nonzero()[:1]:
        raise InputError(
            f"{what} puts probability {plain[tuple(index)]:g} on {place(index)}, which is illegal. "
            "Give illegal actions and padding probability 0."
        )
    totals = plain.sum(-1)
    for index in ((totals - 1).abs() > SUM_TOLERANCE).nonzero()[:1]:
        raise InputError(
            f"{what} sums to {totals[tuple(index)]:.9g} for {place(index)}. Give probabilities that sum to 1."
        )
    if getattr(given, "dtype", None) in (torch.float32, np.float32):
        # A long horizon would magnify the rounding of single precision.
        return chances / totals.unsqueeze(-1)
    return chances


def as_floats(given: ArrayLike | Tensor, shape: tuple[int, ...], what: str, axes: tuple[str, ...]) -> Tensor:
    """A float64 tensor whose last axes have this shape. Gradients pass through."""
    if isinstance(given, Tensor) and not given.is_complex():
        numbers = given.double()
    else:
        numbers = torch.from_numpy(_numbers(what, given))
    if numbers.shape[-len(shape) :] != shape:
        raise InputError(
            f"{what} has shape {list(numbers.shape)}. It must end in [{', '.join(axes)}], here {list(shape)}. "
            "Check that this is the game that it was made for."
        )
    return numbers


def _numbers(what: str, given: ArrayLike | Tensor) -> np.ndarray:
    return real_array(what, given.detach().cpu().numpy() if isinstance(given, Tensor) else given)


def _distributions(
    what: str,
    chances: np.ndarray,
    allowed: np.ndarray,
    row: Callable[[tuple[int, ...]], str],
    cell: Callable[[tuple[int, ...]], str],
) -> Tensor:
    """Check and tidy, in place, distributions along the last axis. `row` and `cell` put an index into words."""
    for index in _first(~((chances >= -_SPECK) & np.isfinite(chances))):
        raise InputError(f"{what} holds {chances[index]:g} for {cell(index)}. Give probabilities from 0 to 1.")
    for index in _first((chances > _SPECK) & ~allowed):
        raise InputError(
            f"{what} puts probability {chances[index]:g} on {cell(index)}, which is illegal. "
            "Give illegal actions and padding probability 0."
        )
    np.copyto(chances, 0.0, where=(chances < 0) | ~allowed)
    totals = chances.sum(-1)
    for index in _first(np.abs(totals - 1) > SUM_TOLERANCE):
        raise InputError(f"{what} sums to {totals[index]:.9g} for {row(index)}. Give probabilities that sum to 1.")
    # Rows that are already right stay as they are, so a saved policy reads back bit for bit.
    chances /= np.where(np.abs(totals - 1) > 1e-14, totals, 1.0)[..., None]
    return torch.from_numpy(chances)


def _first(faults: np.ndarray) -> list[tuple[int, ...]]:
    """The index of the first fault, if there is one."""
    return [tuple(np.argwhere(faults)[0])] if faults.any() else []


def _misfit(shape: tuple[int, ...], game: Game) -> str:
    """How an array of this shape misses, such as by the first state, player or action that it leaves out."""
    if len(shape) in (2, 3) and shape[-2:] == game.legal.shape[:2] != game.legal.shape[1:]:
        return (
            f'For indices of actions, give numpy.eye({game.legal.shape[-1]})[indices], or save them as "strategies". '
        )
    if len(shape) not in (3, 4):
        return ""
    (states, players, actions), names = shape[-3:], game.names
    if sorted(shape[-3:]) == sorted(game.legal.shape) and shape[-3:] != game.legal.shape:
        return "Its axes may be in another order. "
    if states < game.num_states:
        return f'It has nothing for state "{names.states[states]}". '
    if players < game.num_players:
        return f'It has nothing for player "{names.players[players]}". '
    for player, own in zip(names.players, names.actions, strict=True):
        if actions < len(own):
            return f'It has nothing for action "{own[actions]}" of player "{player}". '
    return ""


def _check_order(arrays: Mapping[str, np.ndarray], game: Game, file: Path) -> None:
    for key, labels in name_arrays(game).items():
        expected = np.atleast_2d(labels)
        stored = np.atleast_2d(arrays.get(key, expected)).astype(str)
        if (
            stored.shape == expected.shape
            and (stored != expected).any()
            and (np.sort(stored) == np.sort(expected)).all()
        ):
            first = tuple(np.argwhere(stored != expected)[0])
            raise InputError(
                f'{file} lists {key} in another order than the game: "{stored[first]}" where the game has '
                f'"{expected[first]}". Reorder the policy and its {key} to match.'
            )
