"""What a learner is told before play begins. Only `model` and `counterfactuals` reach the game's transitions."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import one_hot

from marl_torch.games.base import Game
from marl_torch.games.horizons import effective_horizon
from marl_torch.games.units import Units


@dataclass(frozen=True)
class Setting:
    """The shapes and constants that learners need. Values are in the learners' units.

    Attributes:
        seeds: One for each replica, for parts that start at random.
        legal: Which actions can be played, [state, player, action].
        action_counts: How many actions each player has.
        features: What networks see of each state, [state, feature], or None for one-hot states.
        discount: The paper's γ.
        end_values: What an end is worth, [player].
        start_values: Where a critic does well to start, [player].
        num_cells: How many entries a tabular critic needs for one player at one state.
        cells: Maps joint actions to those entries; see `Game.cells`.
        observation_size: 0 where states are numbered. In a simulator whose states are not, the length of a player's
            observation: learners then get observations [..., player, feature] wherever they would get states [...],
            and `legal` has one row, which holds throughout.
        payoff_range: Each player's smallest and largest payoff, [2, player].
        uniform_payoffs: Gives each action's mean payoff against uniform rivals, [state, player, action], from which
            Q-learners start by custom. None where the game has no model.
        counterfactuals: For synchronous Q-learning. From states [replica] and joint actions [replica, player], what
            each own action would have met: its payoff, [replica, player, action], and the next states and their
            chances, each [replica, player, action, entry]. None unless the game is a table.
        units: Converts the settings that a user gives in the game's own units.
        longest_play: At a discount of 1, the most stages that play is expected to last, over states and profiles.
        batched: Whether networks are to learn once for a batch of steps, and not at every step.
        network_device: Where networks learn, if that is not where the game is.
        ends: Whether play can end.
        model: The game and the learners' units. It is None unless the run has an `ExactCritic`, and is for that alone.
        most_successors: How many next states a joint action can have, an end among them, if that is known. It is for
            the size of a buffer.
    """

    seeds: tuple[int, ...]
    legal: Tensor
    action_counts: tuple[int, ...]
    features: Tensor | None
    discount: float
    end_values: Tensor
    start_values: Tensor
    num_cells: int
    cells: Callable[[Tensor], Tensor]
    observation_size: int = 0
    payoff_range: Tensor | None = None
    uniform_payoffs: Callable[[], Tensor] | None = None
    longest_play: float = math.inf
    batched: bool = False
    network_device: torch.device | None = None
    ends: bool = True
    model: tuple[Game, Units] | None = None
    most_successors: int | None = None
    counterfactuals: Callable[[Tensor, Tensor], tuple[Tensor, Tensor, Tensor]] | None = None
    units: Units | None = None

    @property
    def replicas(self) -> int:
        """How many independent runs learn side by side."""
        return len(self.seeds)

    @property
    def horizon(self) -> float:
        """The paper's H = 1 / (1 - γ), or at a discount of 1 `longest_play`."""
        return effective_horizon(self.discount, self.longest_play)

    @property
    def input_size(self) -> int:
        """The length of what `inputs` gives for one state."""
        return self.observation_size or (len(self.legal) if self.features is None else self.features.shape[-1])

    def inputs(self, states: Tensor) -> Tensor:
        """What each player's network sees of `states` [replica, batch], as [replica, player, batch, input]."""
        if self.observation_size:
            return states.transpose(1, 2)
        features = one_hot(states, len(self.legal)).double() if self.features is None else self.features[states]
        return features.unsqueeze(1).expand(-1, len(self.action_counts), -1, -1)

    def replica_index(self) -> Tensor:
        """0, 1, ..., R - 1, to pair with one state for each replica: `buffer[index, states]`."""
        return torch.arange(self.replicas, device=self.legal.device)

    def every_state(self) -> Tensor:
        """0, 1, ..., S - 1 for each replica, [replica, state]."""
        return torch.arange(len(self.legal), device=self.legal.device).expand(self.replicas, -1)

    def joint_actions(self) -> Tensor:
        """All of them, with the last player's action changing fastest, [joint action, player]."""
        ranges = [torch.arange(count, device=self.legal.device) for count in self.action_counts]
        return torch.cartesian_prod(*ranges).view(-1, len(ranges))

    def zeros(self, *shape: int) -> Tensor:
        """A float64 buffer, [replica, *shape], on the run's device."""
        return torch.zeros((self.replicas, *shape), dtype=torch.float64, device=self.legal.device)

    def uniform_profiles(self) -> Tensor:
        """Uniform play over the legal actions, [replica, state, player, action]."""
        legal = self.legal.double()
        return (legal / legal.sum(-1, keepdim=True)).repeat(self.replicas, 1, 1, 1)
