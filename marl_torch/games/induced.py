"""The narrow waist between games and metrics: what each player faces while the others' play is fixed.

Sums here are elementwise products followed by a scatter or a last-axis sum, never a matrix product. A matrix product
rounds differently for each batch size, and a replica's numbers must not depend on how many others there are.
"""

import math
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, cast

import numpy as np
import torch
from scipy import sparse
from torch import Tensor

from marl_torch.games.horizons import effective_horizon
from marl_torch.games.indexing import sum_into, take
from marl_torch.games.sparse_transitions import SparseTransitions

_BLOCK_NUMBERS = 2**22  # Bounds the products held at once.
_FEWEST_PRUNED_EDGES = 1000


@dataclass(frozen=True)
class InducedMDPs:
    """Each player's MDP against the others' play, and the Markov chain when nobody deviates.

    Transitions are listed by edge: the pairs of states that some joint action links. Chances out of a state that
    fall short of 1 leave the chance of an end. Leading axes are batch axes.

    Attributes:
        rewards: The expected payoff of each own action, [..., state, player, action].
        transitions: The chance of each edge after each own action at its source, [..., player, action, edge].
            Where most of these are zero, a large table builds them only when they are read, as `replace` does.
        payoffs: The expected payoff when nobody deviates, [..., state, player].
        chain: The chance of each edge when nobody deviates, [..., edge].
        sources: Where each edge starts, ascending, [edge].
        targets: Where each edge leads, [edge].
        legal: Which actions can be played, [state, player, action].
        discount: The paper's γ.
        longest_play: At a discount of 1, the most stages that play is expected to last, over states and profiles.
    """

    rewards: Tensor
    transitions: Tensor
    payoffs: Tensor
    chain: Tensor
    sources: Tensor
    targets: Tensor
    legal: Tensor
    discount: float
    longest_play: float = math.inf

    @property
    def _held(self) -> Tensor | SparseTransitions:
        return cast(Tensor | SparseTransitions, vars(self)["transitions"])

    @property
    def horizon(self) -> float:
        """The paper's H = 1 / (1 - γ), or at a discount of 1 `longest_play`."""
        return effective_horizon(self.discount, self.longest_play)

    def action_values(self, values: Tensor) -> Tensor:
        """One action now, then `values` [..., state, player]; the result is [..., state, player, action]."""
        if isinstance(self._held, SparseTransitions):
            return self.rewards + self.discount * self._held.expected(values)
        reached = take(values.mT, self.targets).unsqueeze(-2)
        blocks = self.transitions.split(max(1, _BLOCK_NUMBERS // max(1, reached.numel())), -2)
        ahead = torch.cat([sum_into(block * reached, self.sources, len(self.legal)) for block in blocks], -2)
        return self.rewards + self.discount * ahead.movedim(-1, -3)

    def chains_under(self, policies: Tensor) -> Tensor:
        """The chain when one player alone switches to her row of `policies` [..., state, player, action].

        Returns:
            The chance of each edge, [..., player, edge].
        """
        if isinstance(self._held, SparseTransitions):
            return self._held.chains_under(policies)
        # One action at a time, so that a large game's transitions are never held twice.
        by_action = zip(self.transitions.unbind(-2), policies.unbind(-1), strict=True)
        return reduce(torch.add, (chances * take(shares.mT, self.sources) for chances, shares in by_action))

    def _moves(self, batch: torch.Size, index: tuple[int, ...], player: int) -> sparse.csr_array:
        """One player's transitions times the discount at one place in a batch, [action × state, next state]."""
        held = self._held
        if isinstance(held, SparseTransitions):
            return replace(held, weights=self.discount * held.weights.expand(*batch, -1, -1)[index]).matrix(player)
        by_action = held.expand(*batch, -1, -1, -1)[index][player]
        return sparse.vstack([edge_matrix(self, chances) for chances in by_action], format="csr")


def _read_transitions(mdps: InducedMDPs) -> Tensor:
    return mdps._held.dense if isinstance(mdps._held, SparseTransitions) else mdps._held


def _hold_transitions(mdps: InducedMDPs, transitions: Tensor | SparseTransitions) -> None:
    vars(mdps)["transitions"] = transitions


# The field may be given in sparse form, and always reads as a tensor. Within the class this would pass for a default.
cast(Any, InducedMDPs).transitions = property(_read_transitions, _hold_transitions)


def with_rewards(mdps: InducedMDPs, rewards: Tensor) -> InducedMDPs:
    """`dataclasses.replace` for the rewards, which leaves sparse transitions sparse."""
    return _changed(mdps, rewards=rewards)


def unbatched(mdps: InducedMDPs, index: int) -> InducedMDPs:
    """One entry of the first batch axis."""
    held = mdps._held
    transitions = replace(held, weights=held.weights[index]) if isinstance(held, SparseTransitions) else held[index]
    parts = {name: getattr(mdps, name)[index] for name in ("rewards", "payoffs", "chain")}
    return _changed(mdps, transitions=transitions, **parts)


def edge_matrix(mdps: InducedMDPs, chances: Tensor) -> sparse.csr_array:
    """The discount times `chances` [edge] as a sparse matrix without zeros, [state, next state]."""
    size = len(mdps.legal)
    kind = np.int32 if len(chances) < 2**31 else np.int64
    offsets = mdps.sources.cpu().numpy().searchsorted(np.arange(size + 1)).astype(kind)
    parts = (mdps.discount * chances.cpu().numpy(), mdps.targets.cpu().numpy().astype(kind), offsets)
    matrix = sparse.csr_array(parts, (size, size))
    if not matrix.data.all():
        matrix.eliminate_zeros()
    return matrix


def pruned(mdps: InducedMDPs) -> InducedMDPs:
    """The same MDPs without the edges that no player can take alone. Against pure play, that may be most of them."""
    if len(mdps.sources) < _FEWEST_PRUNED_EDGES:
        return mdps
    held = mdps._held
    possible = held.weights.flatten(0, -2).any(0) if isinstance(held, SparseTransitions) else held.flatten(0, -2).any(0)
    if not 0 < 2 * int(possible.count_nonzero()) < len(possible):
        return mdps
    transitions, used = (
        held.restricted_to(possible) if isinstance(held, SparseTransitions) else (held[..., possible], possible)
    )
    parts = {name: getattr(mdps, name)[..., used] for name in ("chain", "sources", "targets")}
    return _changed(mdps, transitions=transitions, **parts)


def _changed(mdps: InducedMDPs, **changes: Any) -> InducedMDPs:
    return replace(mdps, **{"transitions": mdps._held, **changes})
