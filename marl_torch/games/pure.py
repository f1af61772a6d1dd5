"""What each player faces against pure play, read straight from a table's rows.

Against a pure profile each own action picks one row. So these MDPs take a number for each own action, where a law takes
one for each joint action.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import torch
from scipy import sparse
from torch import Tensor

from marl_torch.games.base import Game
from marl_torch.games.induced import InducedMDPs
from marl_torch.games.tabular import TabularGame

# Below so many states a dense solve is as quick. With one successor there is no system to solve, so the bar is lower.
_FEWEST_STATES, _FEWEST_STATES_WITH_CHANCE = 32, 200
_MOST_SUCCESSORS = 16
_BATCH_NUMBERS = 2**18


@dataclass(frozen=True)
class PureMDPs:
    """The `InducedMDPs` of a batch of pure profiles, in a game without ends.

    Attributes:
        actions: What the profiles play, [batch, state, player].
        rewards: The payoff of each own action, [batch, state, player, action].
        successors: Where it can lead, [batch, state, player, action, successor]. Each is the place of the player's
            value there in a flattened [batch, state, player], as one flat lookup is much the quickest.
        chances: Their chances, of the same shape; None if each action has one successor.
        legal: Which actions can be played, [state, player, action].
        discount: The paper's γ, below 1.
    """

    actions: Tensor
    rewards: Tensor
    successors: Tensor
    chances: Tensor | None
    legal: Tensor
    discount: float

    @property
    def horizon(self) -> float:
        return 1 / (1 - self.discount)

    @property
    def payoffs(self) -> Tensor:
        """The payoff when nobody deviates, [batch, state, player]."""
        return self.rewards.gather(-1, self.actions.unsqueeze(-1)).squeeze(-1)

    def action_values(self, values: Tensor) -> Tensor:
        """One action now, then `values` [batch, state, player]; the result is [batch, state, player, action]."""
        reached = looked_up(values, self.successors)
        ahead = reached.squeeze(-1) if self.chances is None else (reached * self.chances).sum(-1)
        return ahead.mul_(self.discount).add_(self.rewards)

    def next_states(self, player: int) -> Tensor:
        """A player's `successors` as places in a flattened [batch, state]."""
        return self.successors[:, :, player] // self.actions.shape[-1]

    def _moves(self, batch: torch.Size, index: tuple[int, ...], player: int) -> sparse.csr_array:
        """As for `InducedMDPs`, where moves are left to chance."""
        assert self.chances is not None
        size, players = self.actions.shape[1:]
        targets = self.successors[index][:, player].transpose(0, 1).flatten(0, 1) // players % size
        chances = self.discount * self.chances[index][:, player].transpose(0, 1)
        offsets = np.arange(len(targets) + 1) * targets.shape[-1]
        parts = (chances.flatten().cpu().numpy(), targets.flatten().cpu().numpy(), offsets)
        matrix = sparse.csr_array(parts, (len(targets), size))
        matrix.eliminate_zeros()
        return matrix

    def restricted_to(self, actions: Tensor) -> "PureMDPs":
        """These MDPs with each player's column of `actions` [batch, state, player] as her only action."""
        chosen = actions[..., None, None].expand(*actions.shape, 1, self.successors.shape[-1])
        return PureMDPs(
            actions=torch.zeros_like(actions),
            rewards=self.rewards.gather(-1, actions.unsqueeze(-1)),
            successors=self.successors.gather(-2, chosen),
            chances=None if self.chances is None else self.chances.gather(-2, chosen),
            legal=torch.ones_like(self.legal[..., :1]),
            discount=self.discount,
        )


MDPs = InducedMDPs | PureMDPs


def looked_up(table: Tensor, places: Tensor) -> Tensor:
    """`table.take(places)`, by a faster route."""
    return table.reshape(-1).index_select(0, places.reshape(-1)).view(places.shape)


def are_pure(game: Game, profiles: Tensor) -> Tensor:
    """Which of `profiles` [batch, state, player, action] are pure, in a game whose `PureMDPs` save time; [batch]."""
    if not _suits(game) or profiles.requires_grad:
        return profiles.new_zeros(len(profiles), dtype=torch.bool)
    # A chance of 1e-40 beside a chance of 1 can decide the long run, so only exact zeros count.
    counts = profiles.new_tensor([int(profile.count_nonzero()) for profile in profiles])
    return counts == game.num_states * game.num_players


def _suits(game: Game) -> bool:
    if not isinstance(game, TabularGame) or game.ends or game._longest_row > _MOST_SUCCESSORS:
        return False
    return game.num_states >= (_FEWEST_STATES if game._longest_row == 1 else _FEWEST_STATES_WITH_CHANCE)


def pure_payoffs(game: TabularGame, actions: Tensor) -> Tensor:
    """What `actions` [..., state, player] pay, in the same shape."""
    return game.payoffs.view(-1, game.num_players)[_rows(game, actions)]


def _rows(game: TabularGame, actions: Tensor) -> Tensor:
    return torch.arange(game.num_states, device=actions.device) * game.law_size + game._joint(actions)


def pure_mdps(game: TabularGame, actions: Tensor) -> PureMDPs:
    """The MDPs against `actions` [batch, state, player]."""
    device = actions.device
    players = torch.arange(game.num_players, device=device)[:, None]
    # Padding repeats a player's last action, to stay inside the table.
    own = torch.minimum(torch.arange(game.legal.shape[-1], device=device), game._digits[:, -1:])
    rows = (_rows(game, actions).unsqueeze(-1) - actions * game._strides).unsqueeze(-1) + own * game._strides[:, None]
    rewards = looked_up(game.payoffs, players.add(rows, alpha=game.num_players))
    is_sure = game._longest_row == 1
    entries = looked_up(game._offsets, rows).unsqueeze(-1) if is_sure else game._entries(rows)[..., :-1]
    firsts = torch.arange(len(actions), device=device).view(-1, 1, 1, 1) * actions[0].numel() + players
    successors = firsts.unsqueeze(-1).add(looked_up(game._successors, entries).clamp_(min=0), alpha=game.num_players)
    return PureMDPs(
        actions, rewards, successors, None if is_sure else game._chances[entries], game.legal, game.discount
    )


def mdps_in_batches(game: Game, profiles: Tensor, most_mixed: int) -> Iterator[tuple[Tensor, MDPs]]:
    """The MDPs of `profiles` [batch, state, player, action] in the form that suits each, with their indices."""
    is_pure = are_pure(game, profiles)
    if isinstance(game, TabularGame) and is_pure.any():
        size = max(1, _BATCH_NUMBERS // (game.legal.numel() * game._longest_row))
        for indices in is_pure.nonzero().flatten().split(size):
            yield indices, pure_mdps(game, profiles[indices].argmax(-1))
    if not is_pure.all():
        for indices in (~is_pure).nonzero().flatten().split(most_mixed):
            yield indices, game.induced_mdps(profiles[indices])
