"""The paper's linear program over given profiles, and grids of profiles to give it."""

import itertools
import math

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from marl_torch import _checks
from marl_torch._memory import require_memory
from marl_torch.errors import InputError
from marl_torch.games import Game
from marl_torch.games.policies import checked_profiles, checked_weights
from marl_torch.metrics import Mixture, mixture
from marl_torch.metrics.mixtures import batches
from marl_torch.metrics.tolerances import Tolerances, balanced_advantages, values_and_sizes, without_offsets
from marl_torch.solvers.linear_programs import Obedience

_MOST_LISTED = 10**6
_SIGNS = {"best": 1.0, "worst": -1.0}


def mbcce_candidates(
    game: Game,
    profiles: ArrayLike | Tensor,
    *,
    state_weights: ArrayLike | Tensor | None = None,
    welfare: str | None = None,
) -> Mixture:
    """The distribution on given profiles with the least violation, by the paper's linear program.

    It is an MBCCE only if the result's `violation` is 0.

    Args:
        game: The game.
        profiles: The candidates, [profile, state, player, action]. The result keeps them all, in order.
        state_weights: The state marginal d, [state]; uniform if None.
        welfare: `best` or `worst` picks, among the distributions with the least violation, by the mean total stage
            payoff at each state.
    """
    sign = welfare_sign(welfare)
    shares = state_shares(game, state_weights)
    stack = checked_profiles(profiles, game, "The array of candidates").reshape(-1, *game.legal.shape)
    game = without_offsets(game)[0]
    program, payoffs, _ = assess(game, stack, list(range(game.num_states)))
    return mixture(game, stack, chosen_weights(program, payoffs.sum(1), sign) * shares[:, None])


def grid_profiles(game: Game, divisions: int = 1) -> Tensor:
    """Every profile whose probabilities are multiples of 1 / `divisions`, [profile, state, player, action].

    With one division these are the pure profiles. The last player's choice at the last state varies fastest.
    """
    divisions = _checks.whole("solver.divisions", divisions)
    legal = game.legal.flatten(0, 1).cpu().numpy()
    widths, repeats = (part.tolist() for part in np.unique(legal.sum(-1), return_counts=True))
    sizes = {width: math.comb(divisions + width - 1, width - 1) for width in widths}
    digits = sum(repeat * math.log10(sizes[width]) for width, repeat in zip(widths, repeats, strict=True))
    count = math.prod(sizes[width] for width in legal.sum(-1).tolist()) if digits < 30 else None
    if count is None or count > _MOST_LISTED:
        size = f"about {10 ** (digits % 1):.1f}e{int(digits)}" if count is None else f"{count:,}"
        raise InputError(
            f"There are {size} {'pure' if divisions == 1 else 'grid'} profiles, and at most {_MOST_LISTED:,} can be "
            "listed. Give fewer candidates, or use solver=mbcce, which needs none."
        )
    _require_candidate_memory(game, count)
    profiles = np.zeros((count, *legal.shape))
    period = count
    points = {width: _simplex_grid(width, divisions) for width in widths}
    for row, own in enumerate(legal):
        options = points[int(own.sum())]
        period //= len(options)
        profiles[:, row, own] = options[np.arange(count) // period % len(options)]
    return torch.from_numpy(profiles).reshape(count, *game.legal.shape).to(game.legal.device)


def assess(game: Game, profiles: Tensor, states: list[int]) -> tuple[Obedience, np.ndarray, np.ndarray]:
    """A centered game's program at these states, and the stage payoffs and sizes there, [state, player, profile]."""
    _require_candidate_memory(game, len(profiles))
    parts = []
    tolerances = Tolerances.of(game)
    for batch in batches(game, profiles):
        laws = game.law(batch)
        mdps = game.induced_by_law(laws)
        on_path, own_sizes = values_and_sizes(game, laws, mdps)
        gains = balanced_advantages(mdps, on_path, batch)
        # Rounding in the values must not pass for an incentive: the program scales each player's gains up to 1.
        gains[gains.abs() <= tolerances.noise(own_sizes).unsqueeze(-1)] = 0.0
        parts.append([array[:, states] for array in (gains, mdps.payoffs, own_sizes)])
    gain, payoffs, sizes = (torch.cat(arrays).movedim(0, -1).cpu().numpy() for arrays in zip(*parts, strict=True))
    allowed = np.ones((len(states), len(profiles)), dtype=bool)
    return Obedience(gain, allowed, tolerances.typical.cpu().numpy()), payoffs, sizes


def chosen_weights(program: Obedience, welfare: np.ndarray, sign: float) -> np.ndarray:
    """Weights of the least violation, [state, column], and then of the greatest `sign` times welfare."""
    weights = _optimize(program, welfare, sign)
    for state in np.flatnonzero(program.obeyed(weights) & _hidden_violations(program, weights).any(-1)):
        part = Obedience(program.gains[[state]], program.allowed[[state]], program.typical)
        weights[state] = _without_huge_gains(part, weights[[state]], welfare[[state]], sign)
    return weights


def _optimize(program: Obedience, welfare: np.ndarray, sign: float) -> np.ndarray:
    least = program.least_violation()
    return program.maximize(sign * welfare, least) if sign else least


def _hidden_violations(program: Obedience, weights: np.ndarray) -> np.ndarray:
    """The violations, [state, player], that are neither rounding nor small beside the gains in play."""
    left, in_play = (
        program.violations(weights),
        Obedience(program.gains.clip(min=0), program.allowed).violations(weights),
    )
    rounding = np.minimum(1e-12 * np.abs(program.gains).max((2, 3)), 1e-9 * program.typical)
    return np.asarray(left * (left > np.maximum(1e-7 * in_play, rounding)))


def _without_huge_gains(program: Obedience, weights: np.ndarray, welfare: np.ndarray, sign: float) -> np.ndarray:
    """Solve one state again where huge penalties have pushed the other gains below the solver's tolerance.

    Columns with a huge gain are dropped, and huge losses are capped. Both only make obedience harder.
    """
    sizes = np.abs(program.gains).max((2, 3))
    caps, latest = sizes, weights
    for _ in range(sizes.size):
        hidden = _hidden_violations(program, latest)
        caps = np.where(hidden > 0, np.maximum(1e3 * hidden, 1e-7 * sizes), caps)
        allowed = program.allowed & (program.gains.max(2) <= caps[..., None]).all(1)
        if not (hidden.any() and allowed.any()):
            break
        latest = _optimize(Obedience(program.gains.clip(min=-caps[..., None, None]), allowed), welfare, sign)
        if program.violations(latest).sum() < program.violations(weights).sum():
            weights = latest
    return np.asarray(weights[0])


def welfare_sign(welfare: str | None) -> float:
    """1 to seek the best welfare, -1 the worst, and 0 for neither."""
    return 0.0 if welfare is None else _SIGNS[_checks.choice("solver.welfare", welfare, _SIGNS)]


def state_shares(game: Game, given: ArrayLike | Tensor | None) -> np.ndarray:
    """The checked state marginal, uniform unless given."""
    if given is None:
        return np.full(game.num_states, 1 / game.num_states)
    return checked_weights(given, (game.num_states,), "[state]", "state_weights").numpy()


def _require_candidate_memory(game: Game, count: int) -> None:
    size = count * (48 * game.legal.numel() + 300 * game.legal[0].numel())
    require_memory(size, f"A set of {count:,} candidates", "Give fewer, or use solver=mbcce, which needs none.")


def _simplex_grid(width: int, divisions: int) -> np.ndarray:
    """The distributions on `width` actions in steps of 1 / `divisions`, starting with the first action for sure."""
    if width == 1:
        return np.ones((1, 1))
    cuts = np.array(list(itertools.combinations_with_replacement(range(divisions + 1), width - 1)))
    return np.asarray(np.diff(cuts, prepend=0, append=divisions)[::-1] / divisions)
