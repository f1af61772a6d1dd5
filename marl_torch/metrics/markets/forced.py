"""What follows when one firm of a market is forced to depart from a profile."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse import csgraph, linalg
from torch import Tensor

from marl_torch import _checks
from marl_torch._memory import require_memory
from marl_torch.errors import InputError
from marl_torch.games import PricingGame
from marl_torch.games.markets.game import grids_of
from marl_torch.games.pure import MDPs
from marl_torch.metrics.bellman import values
from marl_torch.metrics.collusion import checked_play, least_gain
from marl_torch.metrics.long_run import long_runs_from
from marl_torch.metrics.markets.motion import Motion
from marl_torch.metrics.stacks import judge_each

_MOST_ROUNDS = 10_000
_LEAK, _LONGEST_STAY = 1e-13, 1e8


@dataclass(frozen=True)
class ForcedDeviation:
    """The answer to a forced deviation, as a mean over the states of each profile's long run.

    Attributes:
        prices: The prices or quantities, [profile, round, firm]. The deviation begins in round 1, after round 0.
        profits: The deviator's profit, [profile, round].
        gain: What the deviation adds to her discounted profit, over all later rounds, [profile].
        paid: The chance that it begins at a state where that gain is positive, [profile].
        returns: The chance that play comes back to the long run that it left, [profile]. NaN if nearly pure play
            takes over 1e8 rounds to decide.
        punishment: If it does, the rounds after the deviation until the prices are back for good, [profile]. NaN where
            play never returns, or has a memory and visits every state in any case.
    """

    prices: Tensor
    profits: Tensor
    gain: Tensor
    paid: Tensor
    returns: Tensor
    punishment: Tensor


@dataclass(frozen=True)
class Forcing:
    """The arguments of `forced_deviation`, with the price as an action."""

    firm: int
    action: int | None
    length: int
    rounds: int

    @classmethod
    def checked(cls, game: PricingGame, firm: int, price: float | None, length: int, rounds: int) -> "Forcing":
        firm = checked_firm(game, firm)
        action = None if price is None else _nearest_action(game, firm, price)
        return cls(firm, action, checked_rounds("deviation.length", length), checked_rounds("deviation.rounds", rounds))


def forced_deviation(
    game: PricingGame,
    profiles: ArrayLike | Tensor,
    states: ArrayLike | Tensor,
    *,
    firm: int = 0,
    price: float | None = None,
    length: int = 1,
    rounds: int = 12,
) -> ForcedDeviation:
    """Force one firm to a price for some rounds, after which she follows the profile again.

    Args:
        game: The market.
        profiles: [state, player, action], or a stack of them.
        states: Where each stands. The deviation begins in the long run that follows, when the firm can move.
        firm: Who deviates, counted from 0.
        price: The price or quantity, of which the nearest on her grid is taken. None is her best reply of one round.
        length: For how many rounds.
        rounds: How many rounds to give after round 0.
    """
    stack, standing = checked_play(game, profiles, states)
    forcing = Forcing.checked(game, firm, price, length, rounds)
    return answers_to(game, stack, standing, [forcing])[forcing.firm]


def answers_to(
    game: PricingGame, profiles: Tensor, states: Tensor, forcings: Sequence[Forcing]
) -> dict[int, ForcedDeviation]:
    """`forced_deviation` of a checked stack, by firm, for deviations of different firms."""
    size = sum(32 * len(profiles) * forcing.rounds * game.num_players for forcing in forcings)
    require_memory(size, "This deviation", "Lower deviation.rounds.")

    def judge(indices: Tensor, mdps: MDPs) -> dict[str, Tensor]:
        batch = profiles[indices]
        shares = long_runs_from(mdps, states[indices]).cpu().numpy()
        usual = Motion.of(game, mdps, batch)
        on_path = values(mdps).cpu().numpy()
        found = [_answer(game, usual, _forced(game, usual, batch, own), shares, on_path, own) for own in forcings]
        return {name: profiles.new_tensor(np.stack([own[name] for own in found], 1)) for name in found[0]}

    found = judge_each(game, profiles, judge)
    return {
        forcing.firm: ForcedDeviation(**{name: part[:, entry] for name, part in found.items()})
        for entry, forcing in enumerate(forcings)
    }


def _nearest_action(game: PricingGame, firm: int, price: float) -> int:
    """The action on a firm's grid that is nearest to a price, which may lie at most half a step outside the grid."""
    grid = grids_of(game)[firm]
    distance, action = (grid - _checks.number("deviation.price", price)).abs().min(0)
    if distance > 0.501 * grid.diff().abs().max():
        raise InputError(
            f"deviation.price is {price:g}, and the grid of firm {firm} runs from {grid.min():.4g} to "
            f"{grid.max():.4g}. Give a value in that range, or null for her best reply of one round."
        )
    return int(action)


def _forced(game: PricingGame, usual: Motion, profiles: Tensor, forcing: Forcing) -> Motion:
    """Play while the firm is forced. Between her turns she keeps to what stands."""
    firm, action = forcing.firm, forcing.action
    legal = usual.mdps.legal[:, firm]
    own = profiles[:, :, firm]
    if action is None:
        rewards = usual.mdps.rewards[:, :, firm].masked_fill(~legal, -torch.inf)
        # Of equally good replies she takes her own likeliest, so that a tie alone makes no deviation.
        is_worse = rewards < rewards.amax(-1, keepdim=True) - least_gain(game)[firm] / game.effective_horizon
        chosen = own.masked_fill(is_worse, -1.0).argmax(-1)
    else:
        chosen = torch.where(legal[:, action], action, own.argmax(-1))
    return usual.with_policy(firm, torch.zeros_like(own).scatter_(-1, chosen.unsqueeze(-1), 1.0))


def _answer(
    game: PricingGame, usual: Motion, forced: Motion, shares: np.ndarray, on_path: np.ndarray, forcing: Forcing
) -> dict[str, np.ndarray]:
    """The fields of a `ForcedDeviation`, given the profiles' long-run shares and their values."""
    firm = forcing.firm
    length = forcing.length
    rounds = forcing.rounds
    can_move = np.broadcast_to((game.legal[:, firm].sum(-1) > 1).cpu().numpy(), shares.shape)
    first = _normalized(shares * can_move)
    before = _normalized(shares * usual.expected(can_move))
    prices = [usual.mean_prices(before)]
    profits = [usual.mean_profit(before, firm)]
    # The state shows the deviation for some rounds more, even if nobody answers it.
    remembered = length + (1 if game.market is None else game.market.memory)
    law = forgotten = first
    for played in range(max(rounds, remembered)):
        motion = forced if played < length else usual
        prices.append(motion.mean_prices(law))
        profits.append(motion.mean_profit(law, firm))
        law = motion.after(law)
        if played + 1 == remembered:
            forgotten = law

    worth = on_path[..., firm]
    for _ in range(length):
        worth = forced.profits[:, firm] + game.discount * forced.expected(worth)
    gains = worth - on_path[..., firm]

    returns, waited = _returns(usual.chain, shares > 0, forgotten)
    can_leave = (shares == 0).any(-1) | (remembered == length)
    return {
        "prices": np.stack(prices[: rounds + 1], 1),
        "profits": np.stack(profits[: rounds + 1], 1),
        "gain": (first * gains).sum(-1),
        "paid": (first * (gains > float(least_gain(game)[firm]))).sum(-1),
        "returns": returns,
        "punishment": waited / np.where(can_leave & (returns > 0), returns, np.nan),
    }


def _returns(chain: sparse.csr_array, home: np.ndarray, law: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The chance of reaching `home` from `law`, both [batch, state], and the expected steps on the paths that do.

    Both are [batch], and NaN where play takes too long to decide.
    """
    chances, waits, stays = np.zeros((3, home.size))
    chances[home.ravel()] = 1.0
    away = np.flatnonzero(_reached(chain, law.ravel() > 0) & _reached(chain.T.tocsr(), home.ravel()) & ~home.ravel())
    if len(away):
        leaving = chain[away]
        system = sparse.eye_array(len(away)) - leaving[:, away]
        # Nearly pure play can be trapped for 1e100 rounds. A leak keeps the factors sound, and refining takes it back.
        factors = linalg.splu(sparse.csc_array(system + _LEAK * sparse.eye_array(len(away))))

        def solve(side: np.ndarray) -> np.ndarray:
            rough = factors.solve(side)
            return np.asarray(rough + factors.solve(side - system @ rough)).clip(min=0)

        chances[away] = solve(leaving @ chances).clip(max=1)
        waits[away] = solve(chances[away])
        stays[away] = solve(np.ones(len(away)))
    returns, waited, stayed = ((law * part.reshape(law.shape)).sum(-1) for part in (chances, waits, stays))
    return np.where(stayed < _LONGEST_STAY, returns, np.nan), waited


def _reached(chain: sparse.csr_array, starts: np.ndarray) -> np.ndarray:
    if not starts.any():
        return starts
    return np.asarray(csgraph.dijkstra(chain, indices=np.flatnonzero(starts), unweighted=True, min_only=True) < np.inf)


def _normalized(weights: np.ndarray) -> np.ndarray:
    return np.asarray(weights / weights.sum(-1, keepdims=True))


def checked_firm(game: PricingGame, firm: object) -> int:
    index = _checks.whole("deviation.firm", firm, 0)
    if index >= game.num_players:
        raise InputError(f"deviation.firm is {firm}. Give 0 to {game.num_players - 1}.")
    return index


def checked_rounds(name: str, rounds: object) -> int:
    count = _checks.whole(name, rounds)
    if count > _MOST_ROUNDS:
        raise InputError(f"{name} is {rounds}. Give at most {_MOST_ROUNDS:,} rounds.")
    return count
