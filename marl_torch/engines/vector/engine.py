"""Both protocols on copies of a simulator. Steps are plain Python, and torch is called once for a turn of them."""

from dataclasses import dataclass, field
from random import Random

import numpy as np

from marl_torch.engines.base import Continuing, Engine, Protocol
from marl_torch.engines.copies import Played, episode_seed
from marl_torch.engines.vector.play import VectorPlay
from marl_torch.engines.vector.policies import Policies
from marl_torch.games.base import END
from marl_torch.referee.readings import Reader
from marl_torch.referee.recorder import Recorder
from marl_torch.referee.sums import Referee


@dataclass
class _Episode:
    """One under way, with a random stream of its own, as the number of its first stage is not yet known."""

    replica: int
    number: int
    random: Random
    steps: list[Played] = field(default_factory=list)


class VectorEngine(Engine):
    """Runs a learner that stands still during a batch. The rounds of one `advance` must lie within one batch."""

    def __init__(self, reader: Reader, play: VectorPlay) -> None:
        self._reader = reader
        self._play = play
        self.referee = Referee(reader)

    def advance(self, protocol: Protocol, rounds: int, recorder: Recorder | None) -> float:
        policies = Policies(self._reader, self._play.clocks())
        try:
            if isinstance(protocol, Continuing):
                played = self._take_steps(policies, rounds, protocol.restart)
            else:
                played = self._play_episodes(policies, rounds)
        finally:
            policies.check()  # An invalid one would be the cause of any other error.
        if recorder:
            self._record(recorder, played[0], episodic=not isinstance(protocol, Continuing))
        self._play.tally(played)
        return 0.0

    def _take_steps(self, policies: Policies, steps: int, restart: float) -> list[list[Played]]:
        play = self._play
        draws = play.step_draws(steps)
        finished = play.episodes.tolist()
        played: list[list[Played]] = [[] for _ in play.keys]
        first = now = int(play.stages[0])
        opened = 0
        while now < first + steps:
            width = play.width(now)
            if width > opened:
                self._open(width)
                opened = width
            policies.look(play.copies, width)
            turn = range(now, min(first + steps, now - now % width + width))
            for replica, copies in enumerate(play.copies):
                for stage in turn:
                    index = stage % width
                    copy = copies[index]
                    *uniforms, coin = draws[replica][stage - first]
                    step = copy.play(policies.of(replica, index, copy), uniforms, coin < restart, course=index)
                    played[replica].append(step)
                    if step.is_last:
                        finished[replica] += 1
                        copy.begin(episode_seed(play.keys[replica], finished[replica]))
            now = turn.stop
        return played

    def _open(self, width: int) -> None:
        """Give the copies that are new to continuing play their first episode."""
        for key, copies in zip(self._play.keys, self._play.copies, strict=True):
            for index, copy in enumerate(copies[:width]):
                if copy.seed is None:
                    copy.begin(episode_seed(key, 0, index))

    def _play_episodes(self, policies: Policies, count: int) -> list[list[Played]]:
        play = self._play
        players = range(self._reader.game.num_players)
        discount = self._reader.game.discount
        first = int(play.episodes[0])
        width = play.width(first)
        begun: list[dict[int, _Episode]] = [{} for _ in play.keys]

        def begin(replica: int, number: int) -> _Episode:
            key = play.keys[replica]
            copy = play.copies[replica][number % width]
            if copy.seed is None:
                copy.begin(episode_seed(key, number))
            begun[replica][number] = _Episode(replica, number, Random(key << 64 | number))
            return begun[replica][number]

        numbers = range(first, first + count)
        running = [begin(replica, number) for replica in range(len(play.keys)) for number in numbers[:width]]
        while running:
            policies.look(play.copies, width)
            turn, running = running, []
            for episode in turn:
                index = episode.number % width
                copy = play.copies[episode.replica][index]
                uniforms = [episode.random.random() for _ in players]
                cut = episode.random.random() >= discount
                step = copy.play(policies.of(episode.replica, index, copy), uniforms, cut)
                episode.steps.append(step)
                if not step.is_last:
                    running.append(episode)
                    continue
                copy.seed = None
                if episode.number + width in numbers:
                    running.append(begin(episode.replica, episode.number + width))
        return [[step for number in numbers for step in own[number].steps] for own in begun]

    def _record(self, recorder: Recorder, steps: list[Played], episodic: bool) -> None:
        profiles = (self._reader.behavior(self._play.clocks()), self._reader.target())
        behavior, target = (profile[0].cpu().numpy() for profile in profiles)
        episodes = int(self._play.episodes[0])
        stages = []
        for step in steps:
            stops = step.ended or (episodic and step.cut)
            stages.append([step.view, END if stops else step.next_view, *step.actions])
            if step.is_last or not episodic:
                recorder.begin(behavior, target, episodes)
                recorder.finish(np.array(stages))
                stages = []
            episodes += step.is_last
