"""Made-up play, on which a function is traced and its compiled form is compared with it."""

import numpy as np
import torch
from torch import Tensor

from marl_torch.engines.compiled.tracing.functions import STAGE_PORTS, Shapes
from marl_torch.games import Game
from marl_torch.games.sampling import draw

# Few states are played, so that some are played again.
_MOST_STATES = 3


class Examples:
    """Values for ports that could have come from play in the game. They differ between replicas."""

    def __init__(self, game: Game, replicas: int) -> None:
        self._game = game
        self._random = np.random.default_rng(0)
        self._states = torch.from_numpy(self._random.permutation(game.num_states)[:_MOST_STATES])
        self._replicas = torch.arange(replicas)
        self._visits = torch.zeros((replicas, game.num_states), dtype=torch.float64)
        self._episodes = 0

    def ports(self, shapes: Shapes, length: int = 1) -> dict[str, Tensor]:
        """The next round: a step, or an episode of `length` stages. Outputs are zeros."""
        game = self._game
        replicas = len(self._replicas)
        steps = self._visits.sum(-1, keepdim=True)
        states = self._states[(len(self._states) * self._uniforms(length + 1)).long()]
        states, following = states[:, :-1], states[:, -1:]
        weights = (0.1 + self._uniforms(length, *game.legal.shape[1:])) * game.legal[states]
        policies = weights / weights.sum(-1, keepdim=True)
        actions = draw(policies, self._uniforms(length, game.num_players))
        payoffs = torch.lerp(game.payoff_range[0], game.payoff_range[1], self._uniforms(length, game.num_players))
        earlier = self._visits.clone()
        self._visits.scatter_add_(1, states, torch.ones_like(states, dtype=torch.float64))
        made = {
            "state": states[:, :1],
            "visits": earlier.gather(1, states[:, :1]),
            "all_visits": self._visits,
            "steps": steps,
            "episodes": torch.full_like(steps, self._episodes),
            "policies": policies[:, :1].expand(-1, 2, -1, -1),
            "next_state": following,
            "ended": (self._uniforms(1) < 0.3) & game.ends,
            "earlier_payoffs": steps * payoffs[:, 0],
            "length": torch.full_like(following, length),
            "states": states,
            "actions": actions,
            "chances": policies.gather(-1, actions.unsqueeze(-1)).squeeze(-1),
            "payoffs": payoffs,
            "all_repeats": self._visits - earlier,
        }
        self._episodes += "length" in shapes
        ports = {name: torch.zeros((replicas, *shape), dtype=dtype) for name, (shape, dtype) in shapes.items()}
        for name in ports.keys() & made.keys():
            if name in STAGE_PORTS and "length" in shapes:
                ports[name][:, :length] = made[name]
            else:
                ports[name].copy_(made[name].reshape(ports[name].shape))
        return ports

    def _uniforms(self, *shape: int) -> Tensor:
        return torch.from_numpy(self._random.random((len(self._replicas), *shape)))
