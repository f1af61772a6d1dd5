"""The referee's buffers on the fused engine, and the kernels that each metrics level runs on the tape."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from marl_torch.fused import referees
from marl_torch.fused.chains import DELAYS, Chain, ChainWork
from marl_torch.fused.compiler import compiled
from marl_torch.fused.lanes import aligned_zeros, padded
from marl_torch.fused.play import Tape
from marl_torch.fused.referees import CriticCopy, Desk, Path
from marl_torch.games import Game, TabularGame
from marl_torch.games.units import Units
from marl_torch.trainers.fused_games import fused_game
from marl_torch.trainers.referee import Referee, Standing, Sums, batch_size, profile_values


class _Buffers(Referee):
    """Named zeros, [replica, *shape], with each replica's part aligned and apart from the others'."""

    def __init__(self, replicas: int, **shapes: tuple[int, ...]) -> None:
        super().__init__()
        for name, shape in shapes.items():
            size = int(np.prod(shape))
            room = torch.from_numpy(aligned_zeros(replicas, padded(size) + 64))
            self.register_buffer(name, room[:, :size].view(replicas, *shape))

    def of(self, replica: int, *names: str) -> list[np.ndarray]:
        return [self.get_buffer(name)[replica].numpy() for name in names]


class FusedReferee(Referee):
    """The sums of `ExactReferee` or `TrackedReferee`, kept by kernels.

    Args:
        game: The game.
        units: The learners' units.
        standing: Gives the profiles at a restart.
        level: "full", "exact" or "tracked".
        one_state_a_round: Whether a round changes the profile at one state alone, so that rank-one updates follow it.
    """

    def __init__(self, game: Game, units: Units, standing: Standing, level: str, one_state_a_round: bool) -> None:
        super().__init__()
        layout = fused_game(game)
        assert layout is not None
        self._games, self._layout, self._model, self._standing, self._units = (
            (game,),
            layout,
            layout.model(),
            standing,
            units,
        )
        self._tracks, self._updates = level == "tracked", level != "tracked" and one_state_a_round
        self._uniform = game.uniform_profile().numpy()
        replicas, states, players, actions = standing.target().shape
        self._replicas, self._width = replicas, padded(states + players)
        # Updates of an inverse that outgrows the fastest cache wait, to be applied in blocks.
        self._delay = DELAYS[states > 48] * self._updates
        chain = {
            "advantages": (states, players, layout.columns),
            "profile": (states * (not self._tracks and not self._updates), players, actions),
            "rows": (states * (not self._tracks), self._width),
            "values": (players, self._width),
            "inverse": ((states + self._delay) * self._updates, padded(states)),
            "pulls": (self._delay, padded(states)),
            "counters": (2,),
        }
        self.paths = nn.ModuleDict({"behavior": _Buffers(replicas, law=(states, padded(game.law_size)), **chain)})
        self.critic = None
        if level == "full":
            self.paths["target"] = _Buffers(replicas, law=(0, 0), **chain)
            if standing.estimates():
                table = (states, players, layout.columns)
                self.critic = _Buffers(replicas, q=table, v=(states, players), regrets=table, errors=(1,))

    def readers(self, replicas: Sequence[int], tape: Tape) -> list[list[tuple[Any, ...]]]:
        """For each of one thread's replicas, the kernels that read its tape, each before all but its last argument."""
        game = self._games[0]
        states, players, actions = game.legal.shape
        backups = aligned_zeros(states if self._tracks else 0, players)
        mixed = aligned_zeros(players, actions)
        desk = Desk(self._model, self._uniform, self._layout.work(), self._chain_work(), mixed, backups)
        return [self._reader(desk, replica, tape) for replica in replicas]

    def _reader(self, desk: Desk, replica: int, tape: Tape) -> list[tuple[Any, ...]]:
        follow: Callable[..., None] = referees.follow_steps if self._updates else referees.follow_episodes
        calls: list[tuple[Any, ...]] = [
            (referees.follow_tracked if self._tracks else follow, desk, self._path(name, replica), tape)
            for name in self.paths
        ]
        if self.critic is not None:
            copy = self._critic_copy(self.critic.of(replica, "q", "v", "regrets", "errors"))
            calls[1] = (referees.follow_target_and_critic, desk, self._path("target", replica), copy, tape)
        return calls

    def _critic_copy(self, tables: list[np.ndarray]) -> CriticCopy:
        game, units = self._games[0], self._units
        scaling = units.scale.contiguous().numpy(), (units.horizon * units.offset).numpy()
        scratch = aligned_zeros(game.num_states), aligned_zeros(game.num_players, self._width)
        return CriticCopy._make(
            [*tables, *scaling, *scratch, 1e-9 * units.horizon * float(game.payoff_range.abs().max())]
        )

    def _path(self, name: str, replica: int) -> Path:
        buffers: Any = self.paths[name]
        *arrays, counters = buffers.of(replica, *Chain._fields)
        chain = Chain._make([*arrays, counters.view(np.int64)])
        return Path._make([*buffers.of(replica, "advantages", "law", "profile"), chain, float(name == "behavior")])

    def _chain_work(self) -> ChainWork:
        states, players, _ = self._games[0].legal.shape
        system = aligned_zeros(0 if self._tracks else states, self._width + padded(states) * self._updates)
        return ChainWork(
            aligned_zeros(self._width), aligned_zeros(self._width), aligned_zeros(8), aligned_zeros(players), system
        )

    def restart(self) -> None:
        game, states = self._games[0], self._games[0].num_states
        for name, buffers in self.paths.items():
            profiles = getattr(self._standing, name)()
            buffers.get_buffer("values")[..., states:].diagonal(0, 1, 2).fill_(1.0)
            if self._tracks:
                buffers.get_buffer("values")[..., :states] = profile_values(game, profiles).mT
                continue
            if not self._updates:
                buffers.get_buffer("profile").copy_(self._standing.target())
            size = batch_size(game)
            for rows, part in zip(buffers.get_buffer("rows").split(size), profiles.split(size), strict=True):
                mdps = game.induced_mdps(part)
                rows[:, mdps.sources, mdps.targets] = game.discount * mdps.chain
                rows[..., states : states + game.num_players] = mdps.payoffs
            work = self._chain_work()
            for replica in range(self._replicas):
                chain = self._path(name, replica).chain
                compiled(referees.solve_chain, chain, work)(chain, work)
        if self.critic is not None and (estimates := self._standing.estimates()) and isinstance(game, TabularGame):
            self.critic.get_buffer("q")[..., : game.law_size] = estimates.q * game.playable.view(states, 1, -1)
            self.critic.get_buffer("v").copy_(estimates.v)

    def sums(self) -> Sums:
        def by_action(name: str) -> Tensor:
            return self._layout.by_action(self.get_buffer(name))

        return Sums(
            advantages=by_action("paths.behavior.advantages"),
            law=self.get_buffer("paths.behavior.law")[..., : self._games[0].law_size],
            target_advantages=by_action("paths.target.advantages") if "target" in self.paths else None,
            target_regrets=None if self.critic is None else by_action("critic.regrets"),
            errors=None if self.critic is None else self.get_buffer("critic.errors")[:, 0],
        )
