"""The transitions of induced MDPs, with one number for each player and each of the game's nonzero transitions.

Every sum adds its terms one by one, in the order of the entries. So neither the batch nor the blocks change a bit of
it, and nor does leaving out zeros.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor

from marl_torch._memory import require_memory

_BLOCK_NUMBERS = 2**17  # The products of one block stay in the processor's cache.


@dataclass(frozen=True)
class SparseTransitions:
    """An *entry* is a state, a joint action and a next state that can follow them.

    Attributes:
        chances: That the others play their part and the next state follows, [..., player, entry].
        choices: The state times `num_actions`, plus the player's own action, [player, entry].
        edges: The edge that the entry takes, [entry].
        targets: The next state, [entry].
    """

    chances: Tensor
    choices: Tensor
    edges: Tensor
    targets: Tensor
    num_states: int
    num_actions: int
    num_edges: int

    @cached_property
    def dense(self) -> Tensor:
        """The chance of each edge after each own action, [..., player, action, edge]."""
        leading = self.chances.shape[:-1]
        size = self.num_actions * self.num_edges
        fix = "Use their methods action_values and chains_under, which do without it."
        require_memory(8 * leading.numel() * size, "The dense array of these MDPs' transitions", fix)
        slots = self.choices % self.num_actions * self.num_edges + self.edges
        table = self.chances.new_zeros((*leading, size)).scatter_add_(-1, slots.expand_as(self.chances), self.chances)
        return table.unflatten(-1, (self.num_actions, self.num_edges))

    def expected(self, values: Tensor) -> Tensor:
        """The mean of `values` [..., state, player] after each own action, [..., state, player, action]."""
        sums = self._product(values.mT, self.targets, self.choices, self.num_states * self.num_actions)
        return sums.unflatten(-1, (self.num_states, self.num_actions)).transpose(-2, -3)

    def chains_under(self, policies: Tensor) -> Tensor:
        """The chance of each edge under each player's own row of `policies`, [..., player, edge]."""
        return self._product(policies.transpose(-2, -3).flatten(-2), self.choices, self.edges, self.num_edges)

    def possible_edges(self) -> Tensor:
        """Whether some player can take each edge, anywhere in the batch, [edge]."""
        counts = self.edges.new_zeros(self.num_edges, dtype=torch.bool)
        return counts.scatter_add_(0, self.edges, self.chances.bool().flatten(0, -2).any(0))

    def restricted_to(self, kept: Tensor) -> "SparseTransitions":
        """Only the edges that `kept` [edge] marks, numbered anew."""
        entries = kept[self.edges].nonzero().squeeze(-1)
        return replace(
            self,
            chances=self.chances[..., entries],
            choices=self.choices[:, entries],
            edges=kept.cumsum(0)[self.edges[entries]] - 1,
            targets=self.targets[entries],
            num_edges=int(kept.count_nonzero()),
        )

    def _product(self, table: Tensor, reads: Tensor, writes: Tensor, size: int) -> Tensor:
        """result[..., writes[entry]] += chances[..., entry] * table[..., reads[entry]], for each player."""
        chances, _ = torch.broadcast_tensors(self.chances, table[..., :1])
        leading = chances.shape[:-1]
        table = table.contiguous().expand(*leading, -1)
        sums = chances.new_zeros((*leading, size))
        for block in self._blocks(leading.numel()):
            terms = chances[..., block] * table.gather(-1, reads[..., block].expand(*leading, -1))
            sums.scatter_add_(-1, writes[..., block].expand_as(terms), terms)
        return sums

    def _blocks(self, numbers_an_entry: int) -> Iterator[slice]:
        length = max(1024, _BLOCK_NUMBERS // max(1, numbers_an_entry))
        return (slice(first, first + length) for first in range(0, len(self.edges), length))
