"""Where play spends its time in the long run."""

import warnings

import numpy as np
import torch
from scipy import sparse
from scipy.sparse import csgraph, linalg
from torch import Tensor

from marl_torch.games import InducedMDPs
from marl_torch.games.pure import MDPs, PureMDPs
from marl_torch.metrics.stacks import joined_chain

MOST_ELIMINATED_STATES = 1500
_LARGEST_ENVELOPE = 5e7
_AGREEMENT = 1e-8
_TINY = 1e-200  # Stands in for a share that rounding took below 0, so that its state still counts as visited.


def long_run_states(mdps: InducedMDPs, start: Tensor, ending: Tensor) -> Tensor | None:
    """The expected share of steps at each state as the horizon grows, when play restarts after each end.

    The chain may be periodic, and may have several closed classes.

    Args:
        mdps: Gives the chain, without batch axes.
        start: The start law, [state].
        ending: The chance of an end at each state, [state].

    Returns:
        [state], or None if the chain mixes too slowly for the shares to be computed reliably.
    """
    size = len(start)
    moves = sparse.csr_array((mdps.chain.cpu().numpy(), (mdps.sources.cpu(), mdps.targets.cpu())), shape=(size, size))
    shares = _shares(moves, start, ending)
    return shares if shares.isfinite().all() else None


def long_runs(mdps: MDPs, starts: Tensor) -> Tensor:
    """`long_run_states` of a batch, from `starts` [batch, state], in a game without ends; NaN where unknown."""
    if isinstance(mdps, PureMDPs) and mdps.chances is None:
        return _cycles(mdps.restricted_to(mdps.actions).next_states(0).view_as(starts) % len(mdps.legal), starts)
    chain = joined_chain(mdps)
    size = starts.shape[-1]
    blocks = (chain[first : first + size, first : first + size] for first in range(0, chain.shape[0], size))
    shares = torch.stack([_shares(*own, torch.zeros(size)) for own in zip(blocks, starts, strict=True)])
    return shares.masked_fill(~shares.isfinite().all(-1, keepdim=True), torch.nan)


def long_runs_from(mdps: MDPs, states: Tensor) -> Tensor:
    """`long_runs` from one state for each profile, [batch]."""
    return long_runs(mdps, torch.nn.functional.one_hot(states, len(mdps.legal)).double())


def _cycles(following: Tensor, starts: Tensor) -> Tensor:
    """Sure play ends in a cycle, whose states share evenly all that starts on the way to it; all [batch, state]."""
    size = following.shape[-1]
    lowest = torch.arange(size, device=following.device).expand_as(following)
    for _ in range(size.bit_length()):
        lowest = torch.minimum(lowest, lowest.gather(1, following))
        following = following.gather(1, following)
    # Play is on its cycle after as many steps as there are states, and the lowest state of a cycle names it.
    cycles = lowest.gather(1, following)
    on_cycle = torch.zeros_like(starts).scatter_(1, following, 1.0)
    lengths, masses = (torch.zeros_like(starts).scatter_add_(1, cycles, part) for part in (on_cycle, starts))
    return on_cycle * masses.gather(1, cycles) / lengths.gather(1, cycles)


def _shares(moves: sparse.csr_array, start: Tensor, ending: Tensor) -> Tensor:
    size = len(start)
    # One more node stands for a start.
    chain = sparse.block_array([[moves, ending.cpu().numpy()[:, None]], [start.cpu().numpy()[None], None]]).tocsr()
    chain.eliminate_zeros()
    reached = np.sort(csgraph.breadth_first_order(chain, size, return_predecessors=False))
    shares = np.zeros(size + 1)
    shares[reached] = _limit(chain[reached][:, reached])
    return torch.from_numpy(shares[:-1] / shares[:-1].sum()).to(start.device)


def _limit(chain: sparse.csr_array) -> np.ndarray:
    """The limiting shares from the last node, which reaches every other."""
    count, classes = csgraph.connected_components(chain, connection="strong")
    if count == 1:
        return _stationary(chain)
    sources, targets = chain.nonzero()
    passing = np.isin(classes, classes[sources[classes[sources] != classes[targets]]])
    closed, members = np.unique(classes[~passing], return_inverse=True)
    shares = np.zeros(len(classes))
    shares[~passing] = 1.0 if len(closed) == 1 else _absorption(chain, passing, members)[members]
    nodes = np.flatnonzero(~passing)[np.argsort(members, kind="stable")]
    for group in np.split(nodes, np.cumsum(np.bincount(members))[:-1]):
        if len(group) > 1:
            shares[group] *= _stationary(chain[group][:, group])
    return shares


def _absorption(chain: sparse.csr_array, passing: np.ndarray, members: np.ndarray) -> np.ndarray:
    """The chance of settling in each closed class: the flow into it, if play were to start again on arrival."""
    leaving = chain[np.flatnonzero(passing)]
    inner = leaving[:, np.flatnonzero(passing)]
    exits = leaving[:, np.flatnonzero(~passing)]
    size = inner.shape[0]
    returns = sparse.csr_array((exits.sum(axis=1), (np.arange(size), np.full(size, size - 1))), shape=inner.shape)
    flows = np.bincount(members, _stationary(inner + returns) @ exits)
    return np.asarray(flows / flows.sum())


def _stationary(chain: sparse.csr_array) -> np.ndarray:
    """The stationary law of an irreducible chain; NaN if it cannot be computed."""
    with np.errstate(all="ignore"):
        if chain.shape[0] <= MOST_ELIMINATED_STATES:
            return _eliminate(chain.toarray())
        # Dropping the loops and rescaling the rows keeps sticky states from slowing the solvers down.
        moves = chain - sparse.diags_array(chain.diagonal())
        rates = moves.sum(axis=1)
        system = (sparse.eye_array(len(rates)) - moves.T @ sparse.diags_array(1 / rates)).tocsr()
        for solve in (_iterate, _factor):
            # A small residual proves little on a chain that nearly splits. Two unlike solves then disagree.
            first, second = (solve(system, pinned) / rates for pinned in (0, len(rates) - 1))
            if np.abs(first / first.sum() - second / second.sum()).sum() <= _AGREEMENT:
                return np.asarray(first / first.sum()).clip(min=_TINY)
    return np.full(len(rates), np.nan)


def _eliminate(chain: np.ndarray) -> np.ndarray:
    """Grassmann, Taksar and Heyman's elimination. It never subtracts, so chances of 1e-100 keep their digits."""
    size = len(chain)
    exits, shares = np.ones(size), np.ones(size)
    for last in range(size - 1, 0, -1):
        exits[last] = chain[last, :last].sum()
        entering = np.flatnonzero(chain[:last, last])
        chain[entering, :last] += np.outer(chain[entering, last], chain[last, :last] / exits[last])
    for last in range(1, size):
        shares[last] = shares[:last] @ chain[:last, last]
        shares[:last] *= exits[last]
        shares[: last + 1] /= shares[: last + 1].sum()
    return shares


def _iterate(system: sparse.csr_array, pinned: int) -> np.ndarray:
    size = system.shape[0]
    side = np.random.default_rng(pinned).random(size) * np.linspace(pinned > 0, pinned == 0, size)
    side /= side.sum()
    deflated = linalg.LinearOperator(system.shape, lambda flows: system @ flows + side * flows.sum(), dtype=float)
    flows, unsettled = linalg.bicgstab(deflated, side, rtol=1e-13, maxiter=1000)
    return np.full(size, np.nan) if unsettled else np.asarray(flows)


def _factor(system: sparse.csr_array, pinned: int) -> np.ndarray:
    size = system.shape[0]
    ranks = np.argsort(csgraph.reverse_cuthill_mckee(sparse.csr_matrix(system)))
    ends = ranks[np.array(system.nonzero())]
    envelope = np.zeros(size, dtype=np.int64)
    np.maximum.at(envelope, ends.max(0), np.ptp(ends, axis=0))
    if envelope.sum() > _LARGEST_ENVELOPE:
        return np.full(size, np.nan)
    side = (np.arange(size) == pinned).astype(float)
    with warnings.catch_warnings(action="ignore", category=linalg.MatrixRankWarning):
        return np.asarray(linalg.spsolve((system + sparse.diags_array(side)).tocsc(), side, "MMD_AT_PLUS_A"))
