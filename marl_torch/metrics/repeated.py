"""The MCCE gap of a large repeated game whose state is the last joint action, such as a market with many prices.

There all states share one table of payoffs and successors. So a player's MDP takes a chance for each state and each
joint action of the others, where the general route takes one for each of her own actions too.
"""

from dataclasses import dataclass

import torch
from scipy import sparse
from torch import Tensor

from marl_torch._sparse import solve_sparse
from marl_torch._threads import serial_torch
from marl_torch.games import Game, TabularGame
from marl_torch.games.pure import PureMDPs, looked_up
from marl_torch.games.tabular import new_stages
from marl_torch.metrics.bellman import best_responses

_FEWEST_STATES = 200


@dataclass(frozen=True)
class _SharedMDPs(PureMDPs):
    """A batch of one, with a successor for each joint action of the others. Its `actions` stand for nothing."""

    def action_values(self, values: Tensor) -> Tensor:
        assert self.chances is not None
        ahead = _means(self.chances[0, :, :, 0], looked_up(values, self.successors[0, 0]))
        return self.rewards + self.discount * ahead


def is_large_repetition(game: Game) -> bool:
    """Whether `repeated_gap` applies, and saves time."""
    if not isinstance(game, TabularGame) or game.ends or game._longest_row > 1 or not game.legal.all():
        return False
    if not _FEWEST_STATES <= game.num_states == game.law_size:
        return False
    following = game._successors[:-1].view(game.num_states, -1)
    return bool((following == torch.arange(game.law_size).to(following)).all()) and not new_stages(game)[1:].any()


def repeated_gap(game: TabularGame, law: Tensor) -> Tensor:
    """GapMCCE of one law, [state, joint action]."""
    size = game.num_states
    players = range(game.num_players)
    stage = game.payoffs[0].view(size, -1)
    by_action = law.reshape(size, *game.action_counts)
    joints = torch.arange(size, device=law.device).view(game.action_counts)
    # The place of each payoff, and of each next value, in a flattened [joint action, player].
    places = torch.stack([joints.movedim(own, 0).flatten(1) * len(players) + own for own in players])
    shape = (1, size, *places.shape)
    with serial_torch():  # Sums and products round by the number of threads.
        others = torch.stack([by_action.sum(own + 1).flatten(1) for own in players], 1)
        moves = game.discount * sparse.csr_array(law.cpu().numpy())
        on_path = law.new_tensor(solve_sparse(moves, (law.clone() @ stage).cpu().numpy()))[None]
        mdps = _SharedMDPs(
            actions=torch.zeros_like(on_path, dtype=torch.int64),
            rewards=_means(others, looked_up(stage, places)),
            successors=places.expand(shape),
            chances=others.unsqueeze(-2).expand(shape),
            legal=game.legal,
            discount=game.discount,
        )
        return (best_responses(mdps, on_path).values - on_path).max().clamp(min=0) / mdps.horizon


def _means(chances: Tensor, table: Tensor) -> Tensor:
    """From [state, player, others] and [player, action, others] to [1, state, player, action]."""
    return torch.einsum("spo,pao->spa", chances, table).contiguous()[None]
