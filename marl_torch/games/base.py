"""What every game offers: sample a step, and give the induced MDPs."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor, nn

from marl_torch import _checks
from marl_torch._attachments import Attachment
from marl_torch._display import Overview, count
from marl_torch.errors import InputError
from marl_torch.games import validation
from marl_torch.games.horizons import LOWER_THE_DISCOUNT, effective_horizon
from marl_torch.games.induced import InducedMDPs
from marl_torch.games.listings import Listing
from marl_torch.games.names import Names
from marl_torch.games.sampling import cumulate

if TYPE_CHECKING:
    import pandas as pd

END = -1


class Game(nn.Module, ABC):
    """A finite discounted stochastic game whose model is known. `game.to(device)` moves its arrays.

    A *profile* is [..., state, player, action], zero at illegal actions. A *law* is [..., state, law_size]: what the
    game needs to know of a distribution over joint actions at each state. It is linear in that distribution, so the
    mean of laws is the law of the mixture.

    Attributes:
        names: The labels of states, players and actions.
        discount: The paper's γ. It may be 1 only in a table whose play is sure to end.
        legal: Which actions can be played, [state, player, action].
        start: The start law, [state].
        features: What networks see of each state, [state, feature], or None for one-hot states.
        payoff_range: Each player's smallest and largest payoff, [2, player]. In a game that ends it includes the 0
            that an end pays.
        ends: Whether play can end, after which the game is worth 0.
        sources: With `targets`, the pairs of states that some joint action links, [edge].
        law_size: The length of a law's last axis.
        model_size: How many numbers it takes to compute one profile's induced MDPs.
        observation_size: 0, except in a `Simulator` whose states are not numbered.
    """

    observation_size = 0
    _checks_its_ends = False
    _longest_play = math.inf
    _state_objects: Attachment[tuple[Any, ...]] = Attachment(None)
    legal: Tensor
    start: Tensor
    features: Tensor | None
    payoff_range: Tensor
    sources: Tensor
    targets: Tensor
    ends: bool
    law_size: int
    model_size: int
    _start_cumulative: Tensor

    def __init__(
        self,
        names: Names,
        discount: float,
        legal: ArrayLike | None,
        start: ArrayLike | None,
        features: ArrayLike | None,
    ) -> None:
        super().__init__()
        self.names = names
        self.discount = _checks.number("The discount", discount, "[0, 1]")
        if self.discount == 1 and not self._checks_its_ends:
            raise InputError(
                f"The discount is 1, so play must be sure to end, which a table can show and this "
                f"{type(self).__name__} cannot. {LOWER_THE_DISCOUNT}"
            )
        self.action_counts = tuple(len(own) for own in names.actions)
        start_law = validation.start_law(start, names)
        self._keep(
            legal=validation.legal_actions(legal, names),
            start=start_law,
            features=None if features is None else validation.state_features(features, names),
            _start_cumulative=cumulate(torch.from_numpy(start_law)).numpy(),
        )

    def _keep(self, **arrays: np.ndarray | None) -> None:
        for name, array in arrays.items():
            tensor = None if array is None else torch.from_numpy(np.ascontiguousarray(array))
            self.register_buffer(name, tensor, persistent=False)

    @property
    def num_states(self) -> int:
        """How many states there are."""
        return len(self.names.states)

    @property
    def num_players(self) -> int:
        """How many players there are."""
        return len(self.names.players)

    @property
    def state_objects(self) -> tuple[Any, ...]:
        """The states in their order: your own objects in a game of `from_function`, and else `names.states`."""
        return self._state_objects.content or self.names.states

    @state_objects.setter
    def state_objects(self, states: Iterable[Any]) -> None:
        self._state_objects = Attachment(tuple(states))

    @property
    def effective_horizon(self) -> float:
        """The paper's H = 1 / (1 - γ). At a discount of 1, the longest expected length of play."""
        return effective_horizon(self.discount, self._longest_play)

    def extra_repr(self) -> str:
        return f"states={self.num_states}, players={self.num_players}, discount={self.discount}"

    def to_frame(self) -> "pd.DataFrame":
        """A row for each state, player and legal action. A `TabularGame` gives its whole table instead."""
        return Listing.of(self).frame({})

    def _repr_html_(self) -> str:
        return self._overview().html()

    def _overview(self) -> Overview:
        return Listing.of(self).overview(self._heading(), {})

    def _heading(self) -> str:
        length = self.observation_size
        states = f"observations of length {length:,}" if length else count(self.num_states, "state")
        return f"{type(self).__name__}: {states}, {count(self.num_players, 'player')}, discount {self.discount:g}"

    def uniform_profile(self) -> Tensor:
        """Uniform play over the legal actions, [state, player, action]."""
        legal = self.legal.double()
        return legal / legal.sum(-1, keepdim=True)

    def sample_start(self, uniforms: Tensor) -> Tensor:
        """A start state for each number in [0, 1)."""
        return torch.searchsorted(self._start_cumulative, uniforms.contiguous(), right=True)

    def induced_mdps(self, profile: Tensor) -> InducedMDPs:
        """What each player faces while the others keep to a profile, [..., state, player, action]."""
        return self.induced_by_law(self.law(profile))

    @abstractmethod
    def step(self, states: Tensor, actions: Tensor, uniforms: Tensor) -> tuple[Tensor, Tensor]:
        """Play one stage in each entry of a batch.

        Args:
            states: [batch].
            actions: [batch, player].
            uniforms: Numbers in [0, 1) that decide the transitions, [batch].

        Returns:
            The payoffs, [batch, player], and the next states, [batch], with -1 for an end.
        """

    @abstractmethod
    def law(self, profile: Tensor) -> Tensor:
        """The law of independent play, [..., state, law_size]."""

    @abstractmethod
    def law_at(self, states: Tensor, policies: Tensor) -> Tensor:
        """The law of independent play at `states` [batch] under `policies` [batch, player, action]."""

    @abstractmethod
    def count_play(self, totals: Tensor, states: Tensor, actions: Tensor, weights: Tensor) -> None:
        """Add the law of one joint action at one state to each entry of `totals` [batch, state, law_size]."""

    @abstractmethod
    def induced_by_law(self, law: Tensor) -> InducedMDPs:
        """What each player faces while the others' actions keep their marginal under a law."""

    @abstractmethod
    def action_values_at(self, states: Tensor, policies: Tensor, values: Tensor) -> Tensor:
        """One state's part of `InducedMDPs.action_values`, at a cost that does not grow with the other states.

        Args:
            states: [batch].
            policies: The profile at those states, [batch, player, action].
            values: [batch, state, player].

        Returns:
            [batch, player, action].
        """

    @property
    @abstractmethod
    def num_cells(self) -> int:
        """How many entries a tabular critic needs for one player at one state."""

    @abstractmethod
    def cells(self, actions: Tensor) -> Tensor:
        """Where a tabular critic keeps the value of each own action against the others' actions.

        Args:
            actions: [batch, player].

        Returns:
            Indices below `num_cells`, [batch, player, action, term]. A value is the sum over its terms.
        """
