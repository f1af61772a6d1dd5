"""The eager engine, `engine=torch`: each protocol as plain PyTorch, on all replicas at once."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import torch
from torch import Tensor

from marl_torch.engines.base import Continuing, Engine, Protocol
from marl_torch.engines.play import Play, Stage
from marl_torch.learners import Episode, Step
from marl_torch.referee.effort import Effort
from marl_torch.referee.readings import Clocks, Reader
from marl_torch.referee.recorder import Recorder
from marl_torch.referee.sums import ExactReferee, Referee
from marl_torch.referee.tracking import EagerTracker

# A profile of at most this many numbers is compared whole after each round, whatever the learner says of itself.
_SMALL_PROFILE = 512
_CHECKED_AT_ONCE = 20_000


class EagerEngine(Engine):
    """Runs any learner, on any game and device."""

    def __init__(self, reader: Reader, play: Play, level: str, effort: Effort) -> None:
        self._reader = reader
        self._play = play
        self._moves_anywhere = not reader.learner.statewise or reader.game.legal.numel() <= _SMALL_PROFILE
        self._unchecked: list[tuple[Tensor, Tensor, Tensor]] = []
        if level == "tracked":
            self.referee = EagerTracker(reader, effort)
        elif level in ("exact", "full"):
            self.referee = ExactReferee(reader, follows_target=level == "full")
        else:
            self.referee = Referee(reader)

    def advance(self, protocol: Protocol, rounds: int, recorder: Recorder | None) -> float:
        try:
            if isinstance(protocol, Continuing):
                self._take_steps(protocol, rounds, recorder)
            else:
                for _ in range(rounds):
                    with self._refereed(recorder) as (clocks, stages):
                        self._play_episode(clocks, stages)
        finally:
            self._check_policies()  # An invalid one would be the cause of any other error.
        return 0.0

    def _policies_at(self, states: Tensor, clocks: Clocks) -> tuple[Tensor, Tensor]:
        """The behavior and the target, which wait to be checked in a batch."""
        clocks = Clocks(clocks.visits[self._play.replicas, states], clocks.steps, clocks.episodes)
        behavior, target = self._reader.policies_at(states, self._play.seen(states), clocks)
        self._unchecked.append((states, behavior, target))
        if len(self._unchecked) * target.numel() > _CHECKED_AT_ONCE:
            self._check_policies()
        return behavior, target

    def _check_policies(self) -> None:
        if self._unchecked:
            states, behavior, target = map(torch.cat, zip(*self._unchecked, strict=True))
            self._unchecked.clear()
            self._reader.require_policies(torch.stack([behavior, target]), states)

    def _take_steps(self, protocol: Continuing, steps: int, recorder: Recorder | None) -> None:
        """A replica that has stopped still goes through the learner's batched calls, so its state is put back."""
        live = torch.ones_like(self._play.movement[:, 0])
        stopped: list[tuple[Tensor, dict[str, Tensor]]] = []
        for _ in range(steps):
            if protocol.patience < math.inf:
                stopping = (self._play.unchanged[:, 0] >= protocol.patience) & (live > 0)
                if stopping.any():
                    stopped.append((stopping, {name: part[stopping] for name, part in self._state().items()}))
                    live = live.masked_fill(stopping, 0.0)
                if not live.any():
                    break
            with self._refereed(recorder) as (clocks, stages):
                stages.append(self._take_step(protocol, clocks, live))
            for replicas, kept in stopped:
                for name, part in self._state().items():
                    part[replicas] = kept[name]

    def _state(self) -> dict[str, Tensor]:
        learner = self._reader.learner
        state = learner.state_dict(keep_vars=True).items()
        replicas = self._play.replicas.shape
        return {name: part for name, part in state if isinstance(part, Tensor) and part.shape[:1] == replicas}

    def _take_step(self, protocol: Continuing, clocks: Clocks, live: Tensor) -> Stage:
        reader, play = self._reader, self._play
        states = play.states
        behavior, target = self._policies_at(states, clocks)
        stage = play.play(reader.game, states, behavior, live)
        ended = stage.next_states < 0

        step = Step(
            states=stage.seen,
            actions=stage.actions,
            payoffs=reader.units.seen(stage.payoffs),
            next_states=stage.next_seen,
            ended=ended,
            visits=play.visits[play.replicas, states],
            steps=clocks.steps + 1,
            target=target,
            behavior=behavior,
        )
        before = reader.target().clone() if self._moves_anywhere else target
        regrets = reader.regrets(reader.learner.update(step), target)
        reader.reveal_target()
        after = reader.target() if self._moves_anywhere else reader.target_at(states)

        moved = live * (after - before).abs().flatten(1).sum(-1)
        play.movement.add_(moved.unsqueeze(-1))
        play.unchanged.add_(live.unsqueeze(-1)).masked_fill_(moved.unsqueeze(-1) > 0, 0.0)
        if regrets is not None:
            regrets = regrets.masked_fill(live.view(-1, 1, 1) == 0, 0.0)
            play.add_regrets(play.regrets, states.unsqueeze(1), regrets.unsqueeze(1))
        cut = stage.coins < protocol.restart
        if play.log is not None:
            play.log.add(stage, cut)
        play.move_on(reader.game, stage, ended | cut)
        return stage

    def _play_episode(self, clocks: Clocks, stages: list[Stage]) -> None:
        reader, play = self._reader, self._play
        first = replace(clocks, visits=play.visits.clone())
        earlier_mean = reader.units.mean_seen(play.payoffs, first.steps)
        states = play.states
        live = torch.ones_like(first.steps)
        ended = timed_out = torch.zeros_like(live, dtype=torch.bool)
        while live.any():
            behavior, _ = self._policies_at(states, first)
            stage = play.play(reader.game, states, behavior, live)
            cut = stage.coins >= reader.game.discount
            if play.log is not None:
                play.log.add(stage, cut)
            goes_on = (live > 0) & ~cut
            ended = ended | (goes_on & (stage.next_states < 0))
            timed_out = timed_out | (goes_on & stage.timed_out)
            play.move_on(reader.game, stage, cut | (stage.next_states < 0))
            stages.append(replace(stage, next_states=stage.next_states.masked_fill(cut, -1)))
            live = (goes_on & ~ended & ~timed_out).double()
            states = torch.where(live > 0, stage.next_states, states)

        live, states, seen, actions, behavior, payoffs = (
            torch.stack([getattr(stage, name) for stage in stages])
            for name in ("live", "states", "seen", "actions", "behavior", "payoffs")
        )
        here = (play.replicas, states)
        episode = Episode(
            live=live,
            states=seen,
            actions=actions,
            chances=behavior.gather(-1, actions.unsqueeze(-1)).squeeze(-1),
            payoffs=reader.units.seen(payoffs),
            visits=play.visits[here],
            repeats=play.visits[here] - first.visits[here],
            ended=ended,
            timed_out=timed_out,
            earlier_episodes=first.episodes,
            earlier_steps=first.steps,
            earlier_mean=earlier_mean,
        )
        moving = (play.replicas,) if self._moves_anywhere else (play.visits > first.visits).nonzero(as_tuple=True)
        before = reader.target()[moving]
        reader.learner.update_episode(episode)
        moved = (reader.target()[moving] - before).abs().flatten(1).sum(-1)
        play.movement[:, 0].index_add_(0, moving[0], moved)

    @contextmanager
    def _refereed(self, recorder: Recorder | None) -> Iterator[tuple[Clocks, list[Stage]]]:
        """One round, which begins at these clocks and puts its stages in the list."""
        clocks = self._play.clocks()
        if recorder:
            profiles = (self._reader.behavior(clocks), self._reader.target())
            behavior, target = (profile[0].cpu().numpy() for profile in profiles)
            recorder.begin(behavior, target, int(clocks.episodes[0]))
        self.referee.begin(clocks)
        stages: list[Stage] = []
        yield clocks, stages
        self.referee.observe(stages)
        if recorder:
            rows = torch.stack([torch.cat([each.states[:1], each.next_states[:1], each.actions[0]]) for each in stages])
            recorder.finish(rows[: sum(int(stage.live[0]) for stage in stages)].cpu().numpy())
