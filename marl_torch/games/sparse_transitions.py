"""A table's nonzero transitions, and the transitions of induced MDPs as weights on its rows.

Every sum adds its terms one by one, in the order of the entries. So the batch changes no bit of it, and nor does
leaving out zeros.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch
from scipy import sparse
from torch import Tensor

from marl_torch._memory import require_memory
from marl_torch._sparse import compact
from marl_torch.games.indexing import sum_into, take

# From this size on SciPy's products, one for each member of a batch, are quicker than torch's over the whole batch.
_FEWEST_SCIPY_ENTRIES = 5000


@dataclass(frozen=True)
class TransitionRows:
    """A *row* is a state and a joint action. An *entry* is a row and a next state that can follow it.

    Attributes:
        offsets: Where each row's entries begin, and where the last row's end, [row + 1].
        rows: The row of each entry, [entry].
        targets: Its next state, [entry].
        edges: The edge that it takes, [entry].
        chances: [entry].
    """

    offsets: Tensor
    rows: Tensor
    targets: Tensor
    edges: Tensor
    chances: Tensor
    num_states: int
    num_edges: int

    def means(self, values: Tensor) -> Tensor:
        """The mean of `values` [..., state] after each row, [..., row]."""
        if self._suits_scipy(values):
            return _products(self.matrix(), values)
        return sum_into(take(values, self.targets) * self.chances, self.rows, len(self.offsets) - 1)

    def chain(self, weights: Tensor) -> Tensor:
        """The chance of each edge if the rows are played with the chances `weights` [..., row], [..., edge]."""
        if self._suits_scipy(weights):
            return _products(self._by_row(self.edges, self.num_edges).T, weights)
        return sum_into(take(weights, self.rows) * self.chances, self.edges, self.num_edges)

    def matrix(self) -> sparse.csr_array:
        """A view of the chances, [row, next state]."""
        return self._by_row(self.targets, self.num_states)

    def restricted_to(self, kept: Tensor) -> tuple["TransitionRows", Tensor]:
        """Only the rows that `kept` [row] marks, and the edges that they take, whose old numbers come second."""
        entries = kept[self.rows].nonzero().squeeze(-1)
        is_taken = kept.new_zeros(self.num_edges).index_fill_(0, self.edges[entries], True)
        fewer = replace(
            self,
            offsets=torch.cat([self.offsets[:1], self.offsets.diff()[kept].cumsum(0)]),
            rows=kept.cumsum(0)[self.rows[entries]] - 1,
            targets=self.targets[entries],
            edges=is_taken.cumsum(0)[self.edges[entries]] - 1,
            chances=self.chances[entries],
            num_edges=int(is_taken.count_nonzero()),
        )
        return fewer, is_taken.nonzero().squeeze(-1)

    def _suits_scipy(self, vectors: Tensor) -> bool:
        return len(self.rows) >= _FEWEST_SCIPY_ENTRIES and vectors.is_cpu and not vectors.requires_grad

    def _by_row(self, columns: Tensor, width: int) -> sparse.csr_array:
        parts = tuple(part.cpu().numpy() for part in (self.chances, columns, self.offsets))
        return sparse.csr_array(parts, (len(self.offsets) - 1, width))


def _products(matrix: sparse.sparray, vectors: Tensor) -> Tensor:
    leading = vectors.shape[:-1]
    products = np.empty((*leading, matrix.shape[0]))
    for index in np.ndindex(*leading):
        products[index] = matrix @ vectors.numpy()[index]
    return torch.from_numpy(products)


@dataclass(frozen=True)
class SparseTransitions:
    """The transitions of induced MDPs.

    Attributes:
        weights: The chance that the others play their part of each row, [..., player, row].
        choices: The player's own action in it times the number of states, plus its state, [player, row].
    """

    weights: Tensor
    choices: Tensor
    table: TransitionRows
    num_actions: int

    @cached_property
    def dense(self) -> Tensor:
        """The chance of each edge after each own action, [..., player, action, edge]."""
        table = self.table
        shape = (self.num_actions, table.num_edges)
        fix = "Use their methods action_values and chains_under, which do without it."
        size = 8 * math.prod((*self.weights.shape[:-1], *shape))
        require_memory(size, "The dense array of these MDPs' transitions", fix)
        slots = take(self.choices // table.num_states, table.rows) * table.num_edges + table.edges
        return sum_into(take(self.weights, table.rows) * table.chances, slots, math.prod(shape)).unflatten(-1, shape)

    def expected(self, values: Tensor) -> Tensor:
        """The mean of `values` [..., state, player] after each own action, [..., state, player, action]."""
        shape = (self.num_actions, self.table.num_states)
        sums = sum_into(self.weights * self.table.means(values.mT), self.choices, math.prod(shape))
        return sums.unflatten(-1, shape).movedim(-1, -3)

    def chains_under(self, policies: Tensor) -> Tensor:
        """The chance of each edge under each player's own row of `policies`, [..., player, edge]."""
        return self.table.chain(self.weights * take(policies.movedim(-3, -1).flatten(-2), self.choices))

    def matrix(self, player: int) -> sparse.csr_array:
        """One player's transitions without batch axes, [action × state, next state]."""
        weights, choices = self.weights[player].cpu().numpy(), self.choices[player].cpu().numpy()
        shape = (self.num_actions * self.table.num_states, len(weights))
        mixing = sparse.csc_array((weights, choices, np.arange(len(weights) + 1)), shape).tocsr()
        mixing.eliminate_zeros()
        return compact(mixing) @ compact(self.table.matrix())

    def restricted_to(self, kept: Tensor) -> tuple["SparseTransitions", Tensor]:
        """As for `TransitionRows`."""
        table, edges = self.table.restricted_to(kept)
        return replace(self, weights=self.weights[..., kept], choices=self.choices[:, kept], table=table), edges
