"""The course of play that all protocols share: where each replica stands, its random numbers, and its tallies."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import torch
from torch import Tensor, nn

from marl_torch.engines.batches import BatchLog
from marl_torch.engines.streams import uniforms
from marl_torch.games import Game
from marl_torch.games.sampling import draw
from marl_torch.referee.readings import Clocks

# A stage draws one number for each player, then these.
TRANSITION, COIN, START = 0, 1, 2
EXTRA_DRAWS = 3
# The slots of `Play.clock`.
STATE, STAGES, EPISODES, KEY = 0, 1, 2, 3


@dataclass(frozen=True)
class Stage:
    """One stage in each replica.

    Attributes:
        live: 1 where the replica played the stage, 0 where its episode was over, [replica].
        states: [replica].
        behavior: The policies that the actions were drawn from, [replica, player, action].
        actions: [replica, player].
        payoffs: In the game's own units, [replica, player].
        next_states: -1 at an end, [replica].
        coins: A number in [0, 1) that the protocol may use to stop the episode, [replica].
        start_draws: The number that picks the next start state, if one is needed, [replica].
        seen: What the learners saw of `states`; see `Play.seen`.
        next_seen: What they saw next. At an end it is valid, and means nothing.
        timed_out: Whether a simulator's time limit stopped a game that had not ended, [replica].
    """

    live: Tensor
    states: Tensor
    behavior: Tensor
    actions: Tensor
    payoffs: Tensor
    next_states: Tensor
    coins: Tensor
    start_draws: Tensor
    seen: Tensor
    next_seen: Tensor
    timed_out: Tensor


# A stage's payoffs, next_states, next_seen and timed_out.
Arrival: TypeAlias = tuple[Tensor, Tensor, Tensor, Tensor]


class Play(nn.Module):
    """The buffers that both engines advance. `compiled.kernels.play` is the compiled form of these methods.

    Attributes:
        clock: The state, the stages played, the episodes finished and the stream's key, [replica, 4].
        visits: Each state's own clock, [replica, state].
        payoffs: The sum of the payoffs, [replica, player].
        behavior: The behavior policies, summed over the visits to each state, [replica, state, player, action].
        movement: The summed L1 change of the target profile, [replica, 1].
        unchanged: The steps of continuing play since it last changed, [replica, 1].
        regrets: Each action's gain less the target's, summed, [replica, state, player, action]; or empty.
        law: The realized joint actions, summed, [replica, state, law_size]; or empty.
        log: The batch in progress; None if no learner waits for one.
    """

    clock: Tensor
    visits: Tensor
    payoffs: Tensor
    behavior: Tensor
    movement: Tensor
    unchanged: Tensor
    regrets: Tensor
    law: Tensor
    log: BatchLog | None

    def __init__(self, game: Game, keys: Sequence[int], keeps_regrets: bool, keeps_law: bool) -> None:
        super().__init__()
        states, players, actions = game.legal.shape
        device = game.legal.device
        shapes = {
            "visits": (states,),
            "payoffs": (players,),
            "behavior": (states, players, actions),
            "movement": (1,),
            "unchanged": (1,),
            "regrets": (states * keeps_regrets, players, actions),
            "law": (states, game.law_size) if keeps_law else (0, 0),
        }
        for name, shape in shapes.items():
            self.register_buffer(name, torch.zeros((len(keys), *shape), dtype=torch.float64, device=device))
        self.register_buffer("clock", torch.zeros((len(keys), 4), dtype=torch.long, device=device))
        self.clock[:, KEY] = torch.tensor(keys, device=device)
        self.add_module("log", None)
        self.replicas = torch.arange(len(keys), device=device)
        self._draws = torch.arange(players + EXTRA_DRAWS, device=device)
        first = uniforms(self.clock[:, KEY], self._draws[players + START].expand(len(keys), 1))
        self.clock[:, STATE] = self._first_states(game, first[:, 0])
        # A stage's last draw is for the start state of the stage after it.
        self._draws[players + START] += len(self._draws)

    @property
    def states(self) -> Tensor:
        return self.clock[:, STATE].clone()

    @property
    def stages(self) -> Tensor:
        return self.clock[:, STAGES]

    @property
    def episodes(self) -> Tensor:
        return self.clock[:, EPISODES]

    def clocks(self) -> Clocks:
        """The clocks of all states."""
        _, stages, episodes, _ = self.clock.double().unbind(-1)
        return Clocks(self.visits, stages, episodes)

    def seen(self, states: Tensor) -> Tensor:
        """What the learners see of the current `states`: their numbers, or else a simulator's observations."""
        return states

    def add_regrets(self, totals: Tensor, states: Tensor, regrets: Tensor) -> None:
        """Tally each action's gain less the target's, [replica, step, player, action], in `regrets` or a copy of it."""
        if totals.numel():
            totals.scatter_add_(1, states[..., None, None].expand_as(regrets), regrets)

    def mean_returns(self) -> Tensor | None:
        """In a simulator, the mean undiscounted return of the last episodes, [replica, player]."""
        return None

    def play(self, game: Game, states: Tensor, behavior: Tensor, live: Tensor) -> Stage:
        """Draw the actions from `behavior` [replica, player, action], and tally the replicas where `live` is 1."""
        players = behavior.shape[-2]
        numbers = uniforms(self.clock[:, KEY], self.stages.unsqueeze(-1) * len(self._draws) + self._draws)
        actions = draw(behavior, numbers[:, :players])
        payoffs, next_states, *sequel = self._arrive(game, states, actions, numbers[:, players + TRANSITION], live)
        here = (self.replicas, states)
        self.visits.index_put_(here, live, accumulate=True)
        self.behavior.index_put_(here, behavior * live.view(-1, 1, 1), accumulate=True)
        self.payoffs.add_(payoffs * live.unsqueeze(-1))
        if self.law.numel():
            game.count_play(self.law, states, actions, live)
        coins = numbers[:, players + COIN]
        start_draws = numbers[:, players + START]
        return Stage(
            live, states, behavior, actions, payoffs, next_states, coins, start_draws, self.seen(states), *sequel
        )

    def move_on(self, game: Game, stage: Stage, stops: Tensor) -> None:
        """Take the live replicas to their next state, or where `stops` to a new episode from the start law."""
        following = torch.where(stops, game.sample_start(stage.start_draws), stage.next_states)
        self.clock[:, STATE] = torch.where(stage.live > 0, following, self.clock[:, STATE])
        self._count(stage, stops)

    def _first_states(self, game: Game, draws: Tensor) -> Tensor:
        return game.sample_start(draws)

    def _arrive(self, game: Game, states: Tensor, actions: Tensor, draws: Tensor, live: Tensor) -> Arrival:
        payoffs, next_states = game.step(states, actions, draws)
        return payoffs, next_states, next_states.clamp(min=0), torch.zeros_like(live, dtype=torch.bool)

    def _count(self, stage: Stage, stops: Tensor) -> None:
        moving = stage.live > 0
        self.stages.add_(moving)
        self.episodes.add_(moving & stops)
