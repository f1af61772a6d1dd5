"""The running sums behind AMCR and σ_T. `engines.compiled.referee` keeps the same sums in kernels."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Protocol

import torch
from torch import Tensor

from marl_torch.games import Game, TabularGame
from marl_torch.learners.profiles import normalized
from marl_torch.metrics import advantages, values
from marl_torch.metrics.critic_errors import evaluation_error, target_law_gains
from marl_torch.referee.readings import Clocks, Reader

# Marks what a state holds only so that the same engine can go on from it bit for bit. It may be left out.
WORKING_PREFIX = "working."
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

    def parts(self) -> dict[str, Tensor]:
        """The fields that are not None."""
        return {field.name: part for field in fields(self) if (part := getattr(self, field.name)) is not None}


class Visit(Protocol):
    """What the referee needs of a stage: whether and where each replica played it, and under which policies."""

    @property
    def live(self) -> Tensor: ...
    @property
    def states(self) -> Tensor: ...
    @property
    def behavior(self) -> Tensor: ...


class Referee:
    """The referee of the levels that keep no sums, and the interface of those that do."""

    def __init__(self, reader: Reader) -> None:
        self.reader = reader
        self._kept: dict[str, Tensor] = {}

    def begin(self, clocks: Clocks) -> None:
        """Note the profiles with which a round begins."""

    def observe(self, stages: Sequence[Visit]) -> None:
        """Add the stages that the round played."""

    def settle(self) -> None:
        """Bring the sums up to date with all that was observed."""

    def restart(self, clocks: Clocks, replicas: Sequence[int] | None = None) -> None:
        """Take the values anew from the learner's profiles, in these replicas or in all."""

    def see(self, clocks: Clocks) -> None:
        """Note the profiles where play pauses, before anything but a round can change them."""

    def next_review(self, rounds: int) -> int | None:
        """After how many rounds play must next pause for `review`; None for never."""
        return None

    def review(self, rounds: int, clocks: Clocks) -> None:
        """Decide how to follow the next rounds."""

    def error_bound(self) -> Tensor | None:
        """How far the AMCR of `sums` can be from the exact one, [replica]; None where it is exact."""
        return None

    def renew(self, clocks: Clocks, policies_moved: bool) -> None:
        """Take on what a batch has changed: the critics, and perhaps the policies."""
        if policies_moved:
            self.restart(clocks)

    def sums(self) -> Sums:
        """The sums so far."""
        return Sums(**self._kept)

    def state(self) -> dict[str, Tensor]:
        """The parts of `sums`, and all else that must last. Either engine's referee loads it."""
        return dict(self._kept)

    def load(self, state: Mapping[str, Tensor], clocks: Clocks) -> None:
        """Go on from a `state`. The learner has already been loaded."""
        for name, part in self._kept.items():
            part.copy_(state[name])

    def _allocate(self, *names: str) -> None:
        profiles = self.reader.target()
        shapes = {
            "law": (*profiles.shape[:2], self.reader.game.law_size),
            "errors": profiles.shape[:1],
        }
        self._kept |= {name: self.reader.uniform.new_zeros(shapes.get(name, profiles.shape)) for name in names}
        self._replica_index = torch.arange(len(profiles), device=profiles.device)


class ExactReferee(Referee):
    """Solves for the values of every round's own profile. Rounds wait in a queue, to be solved as one batch."""

    def __init__(self, reader: Reader, follows_target: bool) -> None:
        super().__init__(reader)
        self._allocate("advantages", "law")
        if follows_target:
            self._allocate("target_advantages")
        if follows_target and reader.judges_critic:
            self._allocate("target_regrets", "errors")
        self._queue: list[list[Tensor]] = []
        self._capacity = _QUEUED_NUMBERS // (
            len(self._replica_index) * (reader.game.model_size + reader.game.num_states**2)
        )

    def begin(self, clocks: Clocks) -> None:
        entry = [torch.zeros_like(clocks.visits), self.reader.behavior(clocks)]
        if "target_advantages" in self._kept:
            entry.append(self.reader.target().clone())
        if "errors" in self._kept:
            estimates = self.reader.estimates()
            entry += [estimates.q, estimates.v]
        self._queue.append(entry)

    def observe(self, stages: Sequence[Visit]) -> None:
        for stage in stages:
            self._queue[-1][0].scatter_add_(1, stage.states.unsqueeze(-1), stage.live.unsqueeze(-1))
        if len(self._queue) > self._capacity:
            self.settle()

    def settle(self) -> None:
        if not self._queue:
            return
        game = self.reader.game
        visits, behavior, *rest = (torch.cat(column) for column in zip(*self._queue, strict=True))
        owners = self._replica_index.repeat(len(self._queue))
        self._queue.clear()

        def add(name: str, terms: Tensor) -> None:
            weights = visits.view(*visits.shape, *[1] * (terms.dim() - 2)) if terms.dim() > 1 else visits.sum(-1)
            # index_add_ adds in order, so that the sums do not depend on where a batch ends.
            self._kept[name].index_add_(0, owners, weights * terms)

        law = game.law(normalized(behavior))
        mdps = game.induced_by_law(law)
        add("law", law)
        add("advantages", advantages(mdps, values(mdps)))
        if "target_advantages" in self._kept:
            target = normalized(rest[0])
            mdps = game.induced_mdps(target)
            true_values = values(mdps)
            add("target_advantages", advantages(mdps, true_values))
            if "errors" in self._kept and isinstance(game, TabularGame):
                _, q, v = rest
                players = self.reader.with_critic
                gains = torch.zeros_like(target)
                gains[..., players, :] = target_law_gains(game, target, q)[..., players, :]
                add("target_regrets", gains)
                add("errors", evaluation_error(game, q, v, true_values, players))


def batch_size(game: Game) -> int:
    """How many profiles to judge at once."""
    return max(1, _QUEUED_NUMBERS // (game.model_size + min(game.num_states, 400) ** 2))
