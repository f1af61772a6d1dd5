"""The narrow waist between games and metrics: what each player faces while the others' play is fixed.

Sums here are elementwise products followed by a scatter or a last-axis sum, never a matrix product. A matrix product
rounds differently for each batch size, and a replica's numbers must not depend on how many others there are.
"""

from dataclasses import dataclass

import torch
from torch import Tensor


def sum_into(terms: Tensor, slots: Tensor, size: int) -> Tensor:
    """Add up the last axis of `terms` by slot: result[..., slots[k]] += terms[..., k]."""
    return terms.new_zeros((*terms.shape[:-1], size)).scatter_add_(-1, slots.expand_as(terms), terms)


def take(table: Tensor, index: Tensor) -> Tensor:
    """table[..., index], by the fastest route."""
    return table.gather(-1, index.expand(*table.shape[:-1], -1))


@dataclass(frozen=True)
class InducedMDPs:
    """Each player's MDP against the others' play, and the Markov chain when nobody deviates.

    Transitions are listed by edge: the pairs of states that some joint action links. Chances out of a state that
    fall short of 1 leave the chance of an end. Leading axes are batch axes.

    Attributes:
        rewards: The expected payoff of each own action, [..., state, player, action].
        transitions: The chance of each edge after each own action at its source, [..., player, action, edge].
        payoffs: The expected payoff when nobody deviates, [..., state, player].
        chain: The chance of each edge when nobody deviates, [..., edge].
        sources: Where each edge starts, ascending, [edge].
        targets: Where each edge leads, [edge].
        legal: Which actions can be played, [state, player, action].
        discount: The paper's γ.
    """

    rewards: Tensor
    transitions: Tensor
    payoffs: Tensor
    chain: Tensor
    sources: Tensor
    targets: Tensor
    legal: Tensor
    discount: float

    def action_values(self, values: Tensor) -> Tensor:
        """One action now, then `values` [..., state, player]; the result is [..., state, player, action]."""
        ahead = self.transitions * take(values.mT, self.targets).unsqueeze(-2)
        return self.rewards + self.discount * sum_into(ahead, self.sources, len(self.legal)).movedim(-1, -3)

    def chains_under(self, policies: Tensor) -> Tensor:
        """The chain when one player alone switches to her row of `policies` [..., state, player, action].

        Returns:
            The chance of each edge, [..., player, edge].
        """
        chances = self.transitions * take(policies.movedim(-3, -1), self.sources)
        return sum(chances.unbind(-2), start=torch.zeros_like(chances[..., 0, :]))
