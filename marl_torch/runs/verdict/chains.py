"""The few solves that a verdict makes beyond the run's own, and what it may spend on them."""

from dataclasses import replace

import numpy as np
import torch
from scipy import sparse
from torch import Tensor

from marl_torch.games import Game, InducedMDPs, Simulator
from marl_torch.games.induced import unbatched
from marl_torch.games.pure import MDPs, PureMDPs, are_pure, mdps_in_batches
from marl_torch.metrics.evaluation import chances_of_ending
from marl_torch.metrics.linear import MOST_DENSE_STATES
from marl_torch.metrics.long_run import long_run_states, long_runs

_MOST_NUMBERS = 10**7
_NUMBERS_FOR_A_STATE = 500
_NUMBERS_FOR_A_PURE_ACTION = 5
_MOST_SWEEPS = 1000
_SETTLED = 1e-7


def affordable(game: Game, profile: Tensor) -> int:
    """How many profiles like this one can be judged in about a second. It depends on sizes alone."""
    if isinstance(game, Simulator):
        return 0
    if are_pure(game, profile[None]) and game._longest_row == 1:
        return _MOST_NUMBERS // (_NUMBERS_FOR_A_PURE_ACTION * game.legal.numel())
    return _MOST_NUMBERS // (game.model_size + _NUMBERS_FOR_A_STATE * game.num_states)


def long_run(game: Game, profile: Tensor, restart: float, state: int | None = None) -> np.ndarray | None:
    """The long-run share of each state under a profile, or None if that would take long.

    Args:
        game: The game.
        profile: [state, player, action].
        restart: The chance of a restart at each stage, beside those after an end.
        state: Where play stands; None for the start law.
    """
    restarts = restart > 0 or game.ends
    if restarts and not affordable(game, game.uniform_profile()):  # Pure play then has no short route.
        return None
    start = game.start
    if state is not None and not restarts:
        start = torch.zeros_like(start)
        start[state] = 1.0
    mdps: MDPs = game.induced_mdps(profile[None]) if restarts else next(mdps_in_batches(game, profile[None], 1))[1]
    if isinstance(mdps, PureMDPs):
        shares = long_runs(mdps, start[None])[0]
        return None if shares.isnan().any() else shares.cpu().numpy()
    own = unbatched(mdps, 0)
    ending = restart + (1 - restart) * chances_of_ending(game, game.law(profile), own)
    chain = (1 - restart) * own.chain
    if game.num_states > MOST_DENSE_STATES:
        return _swept(own, chain, start, ending)
    found = long_run_states(replace(own, chain=chain), start, ending)
    return None if found is None else found.cpu().numpy()


def _swept(mdps: InducedMDPs, chain: Tensor, start: Tensor, ending: Tensor) -> np.ndarray | None:
    """To the few digits that are printed, sweeps are much quicker than an elimination."""
    edges = (mdps.targets.cpu().numpy(), mdps.sources.cpu().numpy())
    moves = sparse.csr_array((chain.cpu().numpy(), edges), shape=(len(start), len(start)))
    first, ends = start.cpu().numpy(), ending.cpu().numpy()
    shares = first
    for _ in range(min(_MOST_SWEEPS, 20 * _MOST_NUMBERS // max(1, moves.nnz))):
        change = moves @ shares + (ends @ shares) * first - shares
        if np.abs(change).sum() < _SETTLED:
            return shares
        shares = shares + change / 2  # Half a step, so that a periodic chain settles too.
    return None
