"""Different learners for different players."""

import pickle
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TypeVar, cast

import torch
from torch import Tensor, nn

from marl_torch.critics import Estimates
from marl_torch.errors import InputError, RunError
from marl_torch.games import Setting
from marl_torch.games.steps import is_played
from marl_torch.learners.base import Learner, checked_part
from marl_torch.learners.batches import Batch, BatchLearner, BatchSizes, auto_batch, in_batches, profile_at
from marl_torch.learners.feedback import Episode, Moment, Step
from marl_torch.learners.fixed import Fixed

Steps = TypeVar("Steps", Episode, Batch)

_MOST_KEPT_APART = 8


class Lineup(BatchLearner):
    """One learner for each player. Equal learners play as one learner for all does.

    Each member keeps a column for every player, so that any actor or critic works unchanged, and a list of step sizes
    keeps its meaning. Only her own players' columns are played, and she sees no payoff or policy but theirs.
    `lineup[i]` is the member that plays for player i.

    Args:
        learners: In the players' order. One object may stand for several players, which costs no more than one.
            Among more than eight objects, the first of those that are equal plays for them all.
    """

    def __init__(self, learners: Iterable[Learner]) -> None:
        super().__init__()
        if not isinstance(learners, Iterable) or isinstance(learners, str | dict):
            raise InputError("A Lineup takes a list with one learner for each player, as in Lineup([first, second]).")
        given = [checked_part("learner", learner, Learner) for learner in learners]
        if not given or any(isinstance(learner, Lineup) for learner in given):
            raise InputError("A Lineup takes one learner for each player, and none of them can be a Lineup.")
        keys = _identities(given)
        distinct = list(dict.fromkeys(keys))
        self._seats = [distinct.index(key) for key in keys]
        self.members = cast(Sequence[Learner], nn.ModuleList(given[keys.index(key)] for key in distinct))
        self.reads_observations = all(learner.reads_observations for learner in given)
        self.statewise = all(learner.statewise for learner in given)
        _require_own_parts(self.members)

    def __getitem__(self, player: int) -> Learner:
        return self.members[self._seats[player]]

    def __iter__(self) -> Iterator[Learner]:
        return (self.members[seat] for seat in self._seats)

    def __repr__(self) -> str:
        if len(self._seats) <= _MOST_KEPT_APART:
            return f"{type(self).__name__}({list(self)})"
        counts = [f"{self._seats.count(seat):,} × {member!r}" for seat, member in enumerate(self.members)]
        listed = counts if len(counts) <= _MOST_KEPT_APART else [*counts[:3], f"{len(counts) - 3:,} more"]
        return f"{type(self).__name__}({', '.join(listed)})"

    def reset(self, setting: Setting) -> None:
        players = len(setting.action_counts)
        if len(self._seats) != players:
            raise InputError(
                f"The lineup has {len(self._seats)} learners, and the game {players} players. Give each one."
            )
        seats = torch.tensor(self._seats, device=setting.legal.device)
        everyone = torch.arange(players, device=seats.device)
        self._plays = [seats == seat for seat in range(len(self.members))]
        # In the others' columns a member sees her own first player's payoffs, which are as harmless as they are unused.
        self._columns = [torch.where(plays, everyone, everyone[plays][0]) for plays in self._plays]
        for member in self.members:
            member.reset(setting if auto_batch(member) else replace(setting, batched=False))
        batched = [member for member, _ in self._batched()]
        self.in_batches = bool(batched)
        self.jumps = any(member.jumps for member in batched)
        still = sum(member.stands_still for member in batched) + sum(type(each) is Fixed for each in self.members)
        self.stands_still = self.in_batches and still == len(self.members)
        self.statewise = all(member.statewise for member in self.members)

    def _merged(self, parts: Sequence[Tensor | None], trailing_axes: int = 1) -> Tensor:
        """Each player's column from her own member's part, [..., player, *trailing]; zeros where there is none."""
        merged: Tensor | float = 0.0
        for plays, part in zip(self._plays, parts, strict=True):
            if part is not None:
                merged = torch.where(plays.view(-1, *[1] * trailing_axes), part, merged)
        return torch.as_tensor(merged)

    def profile(self) -> Tensor:
        return self._merged([member.profile() for member in self.members])

    def forward(self, states: Tensor) -> Tensor:
        return self._merged([member(states) for member in self.members])

    def behavior(self, target: Tensor, moment: Moment) -> Tensor:
        parts = []
        for member, plays in zip(self.members, self._plays, strict=True):
            own = torch.where(plays.unsqueeze(-1), target, moment.uniform)
            parts.append(member.behavior(own, moment))
        return self._merged(parts)

    def epsilon_at(self, steps: Tensor) -> Tensor | None:
        parts = [member.epsilon_at(steps) for member in self.members]
        return None if any(part is None for part in parts) else self._merged(parts, trailing_axes=0)

    def update(self, step: Step) -> Tensor | None:
        regrets = {}
        for member, plays, columns in zip(self.members, self._plays, self._columns, strict=True):
            # Her other columns are told that they played for certain what the others did.
            played = is_played(step.actions, step.target.shape[-1])
            own = replace(
                step,
                payoffs=step.payoffs[:, columns],
                target=torch.where(plays.unsqueeze(-1), step.target, played),
                behavior=torch.where(plays.unsqueeze(-1), step.behavior, played),
            )
            regrets[member] = member.update(own)
        return self._regrets(regrets)

    def update_episode(self, episode: Episode) -> None:
        for member, columns in zip(self.members, self._columns, strict=True):
            member.update_episode(_own_part(episode, columns))

    def auto_batch(self) -> BatchSizes | None:
        return max(filter(None, map(auto_batch, self.members)), key=lambda sizes: sizes.first, default=None)

    def waiting_parts(self) -> list[nn.Module]:
        return [part for member, _ in self._batched() for part in member.waiting_parts()]

    def targets(self, states: Tensor) -> Tensor:
        return self._merged(
            [
                member.targets(states) if isinstance(member, BatchLearner) else profile_at(member, states)
                for member in self.members
            ]
        )

    def regrets_in(self, batch: Batch) -> Tensor | None:
        return self._regrets({member: member.regrets_in(_own_part(batch, own)) for member, own in self._batched()})

    def update_batch(self, batch: Batch) -> Tensor | None:
        regrets: dict[Learner, Tensor | None] = {}
        for member, own in self._batched():
            try:
                regrets[member] = member.update_batch(_own_part(batch, own))
            except RunError as error:
                raise RunError(f"{blame(list(self).index(member))}{error}") from None
        return self._regrets(regrets)

    def _regrets(self, by_member: Mapping[Learner, Tensor | None]) -> Tensor | None:
        parts = [by_member.get(member) for member in self.members]
        return None if all(part is None for part in parts) else self._merged(parts)

    def _batched(self) -> list[tuple[BatchLearner, Tensor]]:
        pairs = zip(self.members, self._columns, strict=True)
        return [(cast(BatchLearner, member), columns) for member, columns in pairs if in_batches(member)]

    def start_from(self, profiles: Tensor) -> None:
        for member in self.members:
            member.start_from(profiles)

    def has_critic(self, player: int) -> bool:
        return self[player].has_critic(player)

    def estimates(self, states: Tensor) -> Estimates:
        judged = {seat for player, seat in enumerate(self._seats) if self.has_critic(player)}
        parts = [member.estimates(states) if seat in judged else None for seat, member in enumerate(self.members)]
        q = self._merged([None if part is None else part.q for part in parts])
        v = self._merged([None if part is None else part.v for part in parts], trailing_axes=0)
        return Estimates(q, v)

    def cautions(self) -> list[str]:
        return list(dict.fromkeys(caution for member in self.members for caution in member.cautions()))


def blame(player: int) -> str:
    """What the error of a lineup's member begins with."""
    return f"Player {player}'s learner failed. "


def members_of(learner: Learner) -> list[Learner]:
    """The distinct learners that play."""
    return list(learner.members) if isinstance(learner, Lineup) else [learner]


def _own_part(steps: Steps, columns: Tensor) -> Steps:
    """What a member may see."""
    private = {name: getattr(steps, name)[..., columns] for name in ("chances", "payoffs", "earlier_mean")}
    return replace(steps, **private)


def _identities(learners: Sequence[Learner]) -> list[object]:
    """What makes two learners one. A crowd of equal objects would cost as many times more as there are players."""
    if len({id(learner) for learner in learners}) > _MOST_KEPT_APART:
        try:
            return [pickle.dumps(learner) for learner in learners]
        except (pickle.PicklingError, AttributeError, TypeError):
            pass
    return [id(learner) for learner in learners]


def _require_own_parts(members: Iterable[nn.Module]) -> None:
    """Two members that shared an actor or a critic would each update it at every step."""
    seen: set[nn.Module] = set()
    for member in members:
        parts = set(member.children())
        if shared := parts & seen:
            raise InputError(
                f"Two learners of the lineup share one {type(shared.pop()).__name__}. "
                "Build one for each, or put the same learner in both places."
            )
        seen |= parts
