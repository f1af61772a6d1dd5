"""Games in which players meet only through the loads that their actions put on a few resources."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from marl_torch._memory import require_memory
from marl_torch.errors import InputError
from marl_torch.games.aggregative import inputs
from marl_torch.games.aggregative.influence import Influence, transition_influence, with_smoothness
from marl_torch.games.aggregative.loads import means_over_others, reachable_loads
from marl_torch.games.base import Game
from marl_torch.games.indexing import sum_into, take
from marl_torch.games.induced import InducedMDPs
from marl_torch.games.names import make_names
from marl_torch.games.sampling import draw
from marl_torch.games.tabular import MOST_PLAYERS, TabularGame


class AggregativeGame(Game):
    """A transition-aggregative game, whose joint actions are never listed.

    With x_r = Σ_j loads[a_j, r],

        u_i(s, a) = private_payoffs[s, i, a_i] + Σ_r shared_payoffs[s, r, x_r, a_i],
        P(s' | s, a) = Σ_r transitions[s, r, x_r, s'].

    An *outcome* is a shared payoff followed by the chance of each next state. This game's law is the mean outcome of
    each player's every action, then each player's mean payoff, then the mean chance of each next state.

    Args:
        loads: Whole numbers, [action, resource]. With m the heaviest, total loads run from 0 to N·m.
        private_payoffs: [state, player, action].
        shared_payoffs: [state, resource, total load, action].
        transitions: [state, resource, total load, next state]. A resource's chances have the same sum at every load,
            and the resources' sums add up to 1.
        discount: The paper's γ, in [0, 1).
        start: The start law, [state]; uniform if None.
        optimum: A joint action of greatest stage welfare, [state, player], if known. Only `influence` uses it.
        state_names: A label for each state.
        player_names: A label for each player.
        action_names: A label for each action.

    Attributes:
        terms: Each resource's part of an own action's outcome, [state, resource, others' load, action, outcome].
    """

    loads: Tensor
    private_payoffs: Tensor
    terms: Tensor

    def __init__(
        self,
        loads: ArrayLike,
        private_payoffs: ArrayLike,
        shared_payoffs: ArrayLike,
        transitions: ArrayLike,
        discount: float,
        *,
        start: ArrayLike | None = None,
        optimum: ArrayLike | None = None,
        state_names: Sequence[str] | None = None,
        player_names: Sequence[str] | None = None,
        action_names: Sequence[str] | None = None,
    ) -> None:
        units = inputs.whole_loads(loads)
        private = inputs.finite_payoffs("private_payoffs", private_payoffs)
        (actions, resources), heaviest = units.shape, int(units.max())
        if private.ndim != 3 or private.shape[-1] != actions or not private.size:
            raise InputError(
                f"private_payoffs has shape {list(private.shape)}. "
                f"It must be [state, player, action], with {actions} actions as in loads."
            )
        states, players = private.shape[:2]
        inputs.require_aggregative_memory(states, players, actions, resources, heaviest)
        own_names = None if action_names is None else [action_names] * players
        names = make_names(states, [actions] * players, state_names, player_names, own_names)
        super().__init__(names, discount, None, start, None)
        shape = (states, resources, players * heaviest + 1)
        axes = "[state, resource, total load, action]"
        shared = inputs.finite_payoffs("shared_payoffs", shared_payoffs, (*shape, actions), axes)
        self._transitions = inputs.transition_terms(transitions, (*shape, states))
        self._optimum = None if optimum is None else inputs.joint_choice(optimum, private.shape)

        terms = _by_others_load(shared, self._transitions, units)
        single = torch.from_numpy((units[..., None] == np.arange(heaviest + 1)).any(0))
        reachable = reachable_loads(single, players - 1).numpy()
        sources, targets = np.nonzero(terms[:, reachable, :, 1:].any((1, 2)))
        least, most = inputs.extreme_payoffs(terms[..., 0], reachable, units, players - 1)[:, :, None] + private
        self._least_payoffs = least
        self._keep(loads=units, private_payoffs=private, terms=terms, sources=sources, targets=targets)
        self._keep(payoff_range=np.stack([least.min((0, 2)), most.max((0, 2))]))
        self.ends = False
        self._heaviest = heaviest
        self._law_parts = [players * actions * (1 + states), players, states]
        self.law_size = sum(self._law_parts)
        self.model_size = terms.size * players.bit_length()  # Each level of the players' tree handles all terms once.

    def step(self, states: Tensor, actions: Tensor, uniforms: Tensor) -> tuple[Tensor, Tensor]:
        payoffs, chances = self._stage(states, actions)
        return payoffs, draw(chances, uniforms)

    def law(self, profile: Tensor) -> Tensor:
        policies = profile.reshape(-1, *self.legal.shape)
        law = self._summary(self._mean_outcomes(self.terms[None], policies), policies, self.private_payoffs)
        return law.reshape(*profile.shape[:-2], -1)

    def law_at(self, states: Tensor, policies: Tensor) -> Tensor:
        return self._summary(self._mean_outcomes_at(states, policies), policies, self.private_payoffs[states])

    def count_play(self, totals: Tensor, states: Tensor, actions: Tensor, weights: Tensor) -> None:
        outcomes = _total(self.terms.flatten(1, 3)[states[:, None, None, None], self.cells(actions)], -2)
        played = torch.nn.functional.one_hot(actions, len(self.loads)).double()
        law = self._summary(outcomes, played, self.private_payoffs[states])
        totals[torch.arange(len(states), device=states.device), states] += weights.unsqueeze(-1) * law

    def induced_by_law(self, law: Tensor) -> InducedMDPs:
        outcomes, payoffs, chain = law.split(self._law_parts, -1)
        outcomes = outcomes.unflatten(-1, (*self.legal.shape[1:], -1))
        edges = self.sources * self.num_states + self.targets
        return InducedMDPs(
            rewards=self.private_payoffs + outcomes[..., 0],
            transitions=take(outcomes[..., 1:].movedim(-4, -2).flatten(-2), edges),
            payoffs=payoffs,
            chain=take(chain.flatten(-2), edges),
            sources=self.sources,
            targets=self.targets,
            legal=self.legal,
            discount=self.discount,
        )

    def action_values_at(self, states: Tensor, policies: Tensor, values: Tensor) -> Tensor:
        outcomes = self._mean_outcomes_at(states, policies)
        ahead = _total(outcomes[..., 1:] * values.mT.unsqueeze(-2), -1)
        return self.private_payoffs[states] + outcomes[..., 0] + self.discount * ahead

    def mean_stage_at(self, states: Tensor, policies: Tensor) -> tuple[Tensor, Tensor]:
        """The mean payoffs [batch, player] and each next state's chance [batch, state], given as to `law_at`."""
        _, payoffs, chances = self.law_at(states, policies).split(self._law_parts, -1)
        return payoffs, chances

    def joint_values(self, values: Tensor) -> Tensor:
        """Q from V [..., state, player], as the terms that `cells` names, [..., state, player, cell]."""
        terms = self.terms.flatten(1, 3).unsqueeze(1)
        ahead = _total(terms[..., 1:] * values.mT[..., None, :, None, :], -1)
        private = self.private_payoffs.repeat(1, 1, self.num_cells // len(self.loads)) / self.loads.shape[1]
        return private + terms[..., 0] + self.discount * ahead

    @property
    def num_cells(self) -> int:
        return self.terms.shape[1:4].numel()

    def cells(self, actions: Tensor) -> Tensor:
        own = torch.arange(len(self.loads), device=actions.device)
        return self._first_cells(actions).unsqueeze(-2) + own.unsqueeze(-1)

    def table(self) -> TabularGame:
        """The same game with every joint action listed. One that is too large for that is refused."""
        what = f"The table of this game's {len(self.loads)}^{self.num_players} joint actions"
        numbers = self.num_states + 2 * self.num_players * self.loads.shape[1]
        size = self.num_states * math.prod(self.action_counts) * 32 * (numbers + 2 * self.num_states)
        require_memory(size, what, "Use fewer players. Learning and the gaps need no table.")
        if self.num_players > MOST_PLAYERS:
            raise InputError(f"A table holds at most {MOST_PLAYERS} players, not {self.num_players}.")
        joints = torch.from_numpy(np.indices(self.action_counts).reshape(self.num_players, -1).T).to(self.loads.device)
        stages = [self._stage(torch.full_like(joints[:, 0], state), joints) for state in range(self.num_states)]
        shape = (self.num_states, *self.action_counts, -1)
        payoffs, chances = (torch.stack(part).cpu().numpy().reshape(shape) for part in zip(*stages, strict=True))
        return TabularGame(
            payoffs,
            chances,
            self.discount,
            start=self.start.cpu().numpy(),
            state_names=self.names.states,
            player_names=self.names.players,
            action_names=self.names.actions,
        ).to(self.loads.device)

    def influence(self) -> Influence:
        """The paper's L, Δ and η for this game, with its O(1/N) MCCE bound and its welfare corollary."""
        low, high = self.payoff_range.cpu().numpy()
        influence = transition_influence(self._transitions, self.loads.cpu().numpy(), high - low, self.discount)
        if self._optimum is None:
            return influence
        optimum = torch.from_numpy(self._optimum).to(self.loads.device)
        payoffs, _ = self._stage(torch.arange(self.num_states, device=optimum.device), optimum)
        secured = np.take_along_axis(self._least_payoffs, self._optimum[..., None], -1).sum((1, 2))
        return with_smoothness(influence, payoffs.sum(-1).cpu().numpy(), secured)

    def _first_cells(self, actions: Tensor) -> Tensor:
        """The cell of each player's first action on each resource, [batch, player, resource]."""
        own = self.loads[actions]
        resources, span, widest = self.terms.shape[1:4]
        return (torch.arange(resources, device=own.device) * span + own.sum(-2, keepdim=True) - own) * widest

    def _stage(self, states: Tensor, actions: Tensor) -> tuple[Tensor, Tensor]:
        """The payoffs, [batch, player], and the chance of each next state, [batch, state], of joint actions."""
        cells = self._first_cells(actions) + actions.unsqueeze(-1)
        terms = self.terms.flatten(1, 3)
        private = self.private_payoffs[states].gather(-1, actions.unsqueeze(-1)).squeeze(-1)
        shared = _total(terms[states[:, None, None], cells, 0], -1)
        return private + shared, _total(terms[states[:, None], cells[:, 0], 1:], -2)

    def _mean_outcomes(self, terms: Tensor, policies: Tensor) -> Tensor:
        """The mean of `terms` under the others' `policies`, [batch, state, player, action, outcome]."""
        spread = policies.unsqueeze(2).expand(-1, -1, self.loads.shape[1], -1, -1)
        laws = sum_into(spread, self.loads.T.unsqueeze(1), self._heaviest + 1)
        means = means_over_others(laws.flatten(1, 2), terms.flatten(-2).flatten(1, 2).mT)
        return _total(means.reshape(*spread.shape, -1), 2)

    def _mean_outcomes_at(self, states: Tensor, policies: Tensor) -> Tensor:
        return self._mean_outcomes(self.terms[states, None], policies.unsqueeze(1)).squeeze(1)

    @staticmethod
    def _summary(outcomes: Tensor, policies: Tensor, private: Tensor) -> Tensor:
        """The law, from each action's outcome [..., player, action, outcome] and its chance [..., player, action]."""
        payoffs = _total(policies * (private + outcomes[..., 0]), -1)
        chain = _total(policies[..., 0, :, None] * outcomes[..., 0, :, 1:], -2)
        return torch.cat([outcomes.flatten(-3), payoffs, chain], -1)


def _by_others_load(shared: np.ndarray, transitions: np.ndarray, loads: np.ndarray) -> np.ndarray:
    """Turn tables by the total load into `AggregativeGame.terms`."""
    totals = np.arange(shared.shape[2] - loads.max())[:, None] + loads.T[:, None]
    resources = np.arange(len(totals))[:, None, None]
    payoffs = shared[:, resources, totals, np.arange(len(loads))]
    return np.concatenate([payoffs[..., None], transitions[:, resources, totals]], -1)


def _total(terms: Tensor, axis: int) -> Tensor:
    """A sum over a short axis, in the order in which the compiled loops add."""
    first, *rest = terms.unbind(axis)
    return sum(rest, start=first)
