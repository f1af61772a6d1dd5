"""The referee's buffers on the compiled engine, and the kernels that each metrics level runs on the tape."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from marl_torch.engines.compiled.buffers import spaced_zeros
from marl_torch.engines.compiled.kernels import referees
from marl_torch.engines.compiled.kernels.chains import COUNTERS, SLOTS, Chain, ChainWork
from marl_torch.engines.compiled.kernels.compiler import compiled
from marl_torch.engines.compiled.kernels.lanes import LANES, aligned_zeros, padded
from marl_torch.engines.compiled.kernels.ports import BEHAVIOR, TARGET
from marl_torch.engines.compiled.kernels.referees import CriticCopy, Path, Workspace
from marl_torch.engines.compiled.layouts import layout_of
from marl_torch.games import TabularGame
from marl_torch.learners.profiles import normalized
from marl_torch.referee.readings import Clocks, Reader
from marl_torch.referee.sums import WORKING_PREFIX, Referee, Sums, batch_size

_SIDES = {"behavior": BEHAVIOR, "target": TARGET}
# Above this many states, the changes of a chain wait to be applied in blocks.
_MOST_STATES_AT_ONCE = 40
# Which buffer holds each of the sums that are kept by column.
_BY_COLUMN = {
    "advantages": "behavior.advantages",
    "target_advantages": "target.advantages",
    "target_regrets": "critic.regrets",
}


class CompiledReferee(Referee):
    """The sums of `ExactReferee`, kept by kernels.

    Args:
        reader: The learner in its game.
        level: "full" or "exact".
        one_state_a_round: Whether a round changes the profile at one state alone, so that rank-one updates follow it.

    Attributes:
        sides: "behavior", and "target" if it is followed too.
        follows_critic: Whether the critic is judged at every step.
    """

    def __init__(self, reader: Reader, level: str, one_state_a_round: bool) -> None:
        super().__init__(reader)
        self._layout = layout_of(reader.game)
        self._model = self._layout.model()
        self._updates = one_state_a_round
        self.sides = list(_SIDES)[: 1 + (level == "full")]
        self.follows_critic = level == "full" and reader.judges_critic
        self._replicas, states, players, _ = reader.target().shape
        self._width = padded(states + players)
        self._renewals: dict[str, tuple[Callable[..., None], Workspace, list[Chain]]] | None = None
        slots = SLOTS * (self._updates and states > _MOST_STATES_AT_ONCE)
        table = (states, players, self._layout.columns)
        path = {
            "advantages": table,
            "rows": (states, self._width),
            "values": (players, self._width),
            "inverse": (padded(states) // LANES * self._updates, states, LANES),
            "changes": (slots, self._width),
            "columns": (slots, padded(states)),
            "counters": (COUNTERS,),
        }
        shapes = {f"{side}.{name}": shape for side in self.sides for name, shape in path.items()}
        shapes |= {"behavior.law": (states, padded(reader.game.law_size)), "target.law": (0, 0)}
        if self.follows_critic:
            shapes |= {"critic.q": table, "critic.v": table[:2], "critic.regrets": table, "critic.errors": (1,)}
        self._buffers = {
            name: spaced_zeros(self._replicas, *shape, dtype=torch.int64 if "counters" in name else torch.float64)
            for name, shape in shapes.items()
        }

    def readers(self) -> Callable[[int], list[tuple[Any, ...]]]:
        """From a replica to the kernels that read one thread's tape for it, each before its arguments up to the tape.

        The last one may run beside the others, so each side has its own scratch space.
        """
        return partial(self._calls, [self._workspace() for _ in self.sides])

    def _workspace(self) -> Workspace:
        return Workspace(self._model, self._layout.work(), self._chain_work())

    def _calls(self, spaces: list[Workspace], replica: int) -> list[tuple[Any, ...]]:
        paths = [(space, self._path(side, replica)) for space, side in zip(spaces, self.sides, strict=True)]
        calls: list[tuple[Any, ...]] = [(referees.follow_exactly, *path) for path in paths]
        if self.follows_critic:
            calls[TARGET] = (referees.follow_target_and_critic, *paths[TARGET], self._critic_copy(replica))
        return calls if self.reader.is_familiar else [(referees.normalize,), *calls]

    def _arrays(self, group: str, replica: int, *names: str) -> dict[str, Any]:
        return {name: self._buffers[f"{group}.{name}"][replica].numpy() for name in names}

    def _path(self, side: str, replica: int) -> Path:
        chain = Chain(**self._arrays(side, replica, *Chain._fields))
        return Path(**self._arrays(side, replica, "advantages", "law"), chain=chain, side=_SIDES[side])

    def _critic_copy(self, replica: int) -> CriticCopy:
        game = self.reader.game
        assert isinstance(game, TabularGame)
        return CriticCopy(
            **self._arrays("critic", replica, "q", "v", "regrets", "errors"),
            players=np.isin(np.arange(game.num_players), self.reader.with_critic),
            playable=game.playable.view(game.num_states, -1).numpy(),
            bounds=aligned_zeros(game.num_states),
            judged=aligned_zeros(game.num_players, self._width),
            slack=1e-9 * self.reader.units.horizon * float(game.payoff_range.abs().max()),
        )

    def _chain_work(self) -> ChainWork:
        states, players, _ = self.reader.game.legal.shape
        listed = states * self._layout.has_sparse_rows
        return ChainWork(
            row=aligned_zeros(self._width),
            change=aligned_zeros(self._width),
            pull=aligned_zeros(padded(states)),
            shifts=aligned_zeros(players),
            overlaps=aligned_zeros(SLOTS),
            nonzeros=aligned_zeros(listed, SLOTS),
            supports=aligned_zeros(listed, SLOTS).view(np.int64),
            system=aligned_zeros(states, self._width + padded(states) * self._updates),
        )

    def restart(self, clocks: Clocks, replicas: Sequence[int] | None = None) -> None:
        game = self.reader.game
        states = game.num_states
        for side in self.sides:
            profiles = self.reader.behavior(clocks) if side == "behavior" else self.reader.target()
            values = self._buffers[f"{side}.values"]
            values[..., states:].diagonal(0, 1, 2).fill_(1.0)
            self._solve(side, profiles, list(replicas or range(self._replicas)))
        self._copy_critic()

    def renew(self, clocks: Clocks, policies_moved: bool) -> None:
        if not policies_moved:
            self._copy_critic()
        elif self._renewals is None:
            self.restart(clocks)
        else:
            target = self.reader.target()
            for side, (renew, space, chains) in self._renewals.items():
                profiles = self.reader.behavior(clocks, target) if side == "behavior" else target
                for chain, profile in zip(chains, normalized(profiles).contiguous().numpy(), strict=True):
                    renew(space, chain, profile)
            self._copy_critic()

    def prepare_renewals(self) -> None:
        """Compile what solves for a new profile without torch, whose overhead would outweigh a small game's batch."""
        space = self._workspace()
        self._renewals = {}
        for side in self.sides:
            chains = [self._path(side, replica).chain for replica in range(self._replicas)]
            renew = compiled(referees.renew_chain, space, chains[0], self.reader.uniform.numpy())
            self._renewals[side] = (renew, space, chains)

    def _copy_critic(self) -> None:
        game = self.reader.game
        states = game.num_states
        if self.follows_critic and isinstance(game, TabularGame):
            estimates = self.reader.estimates()
            judged = self.reader.with_critic
            q = estimates.q.masked_fill(~game.playable.view(states, 1, -1), 0.0)
            self._buffers["critic.q"][:, :, judged, : game.law_size] = q[:, :, judged]
            self._buffers["critic.v"].copy_(estimates.v)

    def _solve(self, side: str, profiles: Tensor, replicas: list[int]) -> None:
        game = self.reader.game
        size = batch_size(game)
        for some in torch.tensor(replicas).split(size):
            mdps = game.induced_mdps(normalized(profiles[some]))
            rows = self._buffers[f"{side}.rows"][some]
            rows[:, mdps.sources, mdps.targets] = game.discount * mdps.chain
            rows[..., game.num_states : game.num_states + game.num_players] = mdps.payoffs
            self._buffers[f"{side}.rows"][some] = rows
        work = self._chain_work()
        chains = [self._path(side, replica).chain for replica in replicas]
        solve = compiled(referees.solve_chain, chains[0], work)
        for chain in chains:
            solve(chain, work)

    def _plain_sums(self) -> dict[str, Tensor]:
        """Views of what needs no conversion."""
        game = self.reader.game
        found = {"law": self._buffers["behavior.law"][..., : game.law_size]}
        if self.follows_critic:
            found["errors"] = self._buffers["critic.errors"][:, 0]
        return found

    def _by_column(self) -> dict[str, Tensor]:
        return {name: self._buffers[buffer] for name, buffer in _BY_COLUMN.items() if buffer in self._buffers}

    def sums(self) -> Sums:
        by_action = {name: self._layout.by_action(sums) for name, sums in self._by_column().items()}
        return Sums(**by_action, **self._plain_sums())

    def state(self) -> dict[str, Tensor]:
        working = {WORKING_PREFIX + name: buffer for name, buffer in self._buffers.items()}
        return self.sums().parts() | working

    def load(self, state: Mapping[str, Tensor], clocks: Clocks) -> None:
        working = {name: state.get(WORKING_PREFIX + name) for name in self._buffers}
        if all(stored is not None and stored.shape == self._buffers[name].shape for name, stored in working.items()):
            for name, buffer in self._buffers.items():
                buffer.copy_(state[WORKING_PREFIX + name])
            return
        self.restart(clocks)
        for name, sums in self._by_column().items():
            self._layout.put_by_action(sums, state[name])
        for name, view in self._plain_sums().items():
            view.copy_(state[name])
