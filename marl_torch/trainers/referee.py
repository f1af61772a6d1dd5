"""The running sums behind AMCR and σ_T, on the torch engine. `fused_referee` keeps the same sums in kernels."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from marl_torch.critics import Estimates
from marl_torch.games import Game, TabularGame
from marl_torch.metrics import advantages, values
from marl_torch.metrics.critic_errors import evaluation_error, target_law_gains
from marl_torch.trainers.play import Stage

_QUEUED_NUMBERS = 400_000


@dataclass(frozen=True)
class Sums:
    """Sums over the visits to each state, in the game's own units. What a level does not keep is None.

    Attributes:
        advantages: Of the behavior profiles, [replica, state, player, action].
        law: Of the behavior profiles, [replica, state, law_size].
        target_advantages: [replica, state, player, action].
        target_regrets: Each action's target-law gain less the target's, [replica, state, player, action].
        errors: Σ e_t, [replica].
    """

    advantages: Tensor | None = None
    law: Tensor | None = None
    target_advantages: Tensor | None = None
    target_regrets: Tensor | None = None
    errors: Tensor | None = None


@dataclass(frozen=True)
class Standing:
    """Where the learners stand. Its parts are computed only if the referee asks for them.

    Attributes:
        target: Gives the target profiles, [replica, state, player, action].
        behavior: Gives the behavior profiles.
        estimates: Gives the critic's tables in the game's own units, or None if there are none to judge.
    """

    target: Callable[[], Tensor]
    behavior: Callable[[], Tensor]
    estimates: Callable[[], Estimates | None]


class Referee(nn.Module):
    """The referee of the levels that keep no sums, and the interface of those that do."""

    def begin(self) -> None:
        """Note the profiles with which a round begins."""

    def observe(self, stages: Sequence[Stage]) -> None:
        """Add the stages that the round played."""

    def settle(self) -> None:
        """Bring the buffers up to date with all that was observed."""

    def restart(self) -> None:
        """Take the values anew from the learners' profiles."""

    def sums(self) -> Sums:
        """The sums so far."""
        return Sums()


class ExactReferee(Referee):
    """Solves for the values of every round's own profile. Rounds wait in a queue, to be solved as one batch."""

    def __init__(self, game: Game, standing: Standing, follows_target: bool) -> None:
        super().__init__()
        self._games, self._standing = (game,), standing
        zeros = torch.zeros_like(standing.target())
        self._replicas = torch.arange(len(zeros), device=zeros.device)
        self._follows_target, self._follows_critic = follows_target, follows_target and bool(standing.estimates())
        self.register_buffer("advantages", zeros)
        self.register_buffer("law", zeros.new_zeros((*zeros.shape[:2], game.law_size)))
        self.register_buffer("target_advantages", zeros.clone() if follows_target else None)
        self.register_buffer("target_regrets", zeros.clone() if self._follows_critic else None)
        self.register_buffer("errors", zeros.new_zeros(len(zeros)) if self._follows_critic else None)
        self._queue: list[list[Tensor]] = []
        self._capacity = _QUEUED_NUMBERS // (len(zeros) * (game.model_size + game.num_states**2))

    def begin(self) -> None:
        behavior = self._standing.behavior()
        entry = [behavior.new_zeros(behavior.shape[:2]), behavior]
        if self._follows_target:
            entry.append(self._standing.target().clone())
        if self._follows_critic and (estimates := self._standing.estimates()):
            entry += [estimates.q, estimates.v]
        self._queue.append(entry)

    def observe(self, stages: Sequence[Stage]) -> None:
        for stage in stages:
            self._queue[-1][0].scatter_add_(1, stage.states.unsqueeze(-1), stage.live.unsqueeze(-1))
        if len(self._queue) > self._capacity:
            self.settle()

    def settle(self) -> None:
        if not self._queue:
            return
        game = self._games[0]
        visits, behavior, *rest = (torch.cat(column) for column in zip(*self._queue, strict=True))
        owners = self._replicas.repeat(len(self._queue))
        self._queue.clear()

        def add(name: str, terms: Tensor) -> None:
            # index_add_ adds in order, so that the sums do not depend on where a batch ends.
            weights = visits.view(*visits.shape, *[1] * (terms.dim() - 2)) if terms.dim() > 1 else 1
            self.get_buffer(name).index_add_(0, owners, weights * terms)

        law = game.law(behavior)
        mdps = game.induced_by_law(law)
        add("law", law)
        add("advantages", advantages(mdps, values(mdps)))
        if self._follows_target:
            mdps = game.induced_mdps(rest[0])
            true_values = values(mdps)
            add("target_advantages", advantages(mdps, true_values))
            if self._follows_critic and isinstance(game, TabularGame):
                target, q, v = rest
                add("target_regrets", target_law_gains(game, target, q))
                add("errors", evaluation_error(game, q, v, true_values))

    def sums(self) -> Sums:
        return Sums(**dict(self.named_buffers()))


class TrackedReferee(Referee):
    """Keeps approximate values: a Bellman backup at each state played, and a full solve at each `restart`."""

    advantages: Tensor
    law: Tensor
    values: Tensor

    def __init__(self, game: Game, standing: Standing) -> None:
        super().__init__()
        self._games, self._standing = (game,), standing
        zeros = torch.zeros_like(standing.target())
        self._replicas = torch.arange(len(zeros), device=zeros.device)
        self.register_buffer("advantages", zeros)
        self.register_buffer("law", zeros.new_zeros((*zeros.shape[:2], game.law_size)))
        self.register_buffer("values", zeros.new_zeros(zeros.shape[:-1]))

    def observe(self, stages: Sequence[Stage]) -> None:
        game, backups = self._games[0], []
        for stage in stages:
            here, legal = (self._replicas, stage.states), game.legal[stage.states]
            scores = game.action_values_at(stage.states, stage.behavior, self.values).masked_fill(~legal, 0.0)
            backups.append((scores * stage.behavior).sum(-1))
            self.advantages[here] += stage.live[:, None, None] * (scores - backups[-1].unsqueeze(-1))
            self.law[here] += stage.live.unsqueeze(-1) * game.law_at(stage.states, stage.behavior)
        for stage, backup in zip(stages, backups, strict=True):
            here = (self._replicas, stage.states)
            self.values[here] = torch.where(stage.live.unsqueeze(-1) > 0, backup, self.values[here])

    def restart(self) -> None:
        self.values.copy_(profile_values(self._games[0], self._standing.behavior()))

    def sums(self) -> Sums:
        return Sums(self.advantages, self.law)


def profile_values(game: Game, profiles: Tensor) -> Tensor:
    """The values of each replica's profile, [replica, state, player], a few at a time to bound the memory."""
    return torch.cat([values(game.induced_mdps(part)) for part in profiles.split(batch_size(game))])


def batch_size(game: Game) -> int:
    """How many profiles to judge at once."""
    return max(1, _QUEUED_NUMBERS // (game.model_size + min(game.num_states, 400) ** 2))
