"""When networks learn: what the option `batch` means for a learner, and what happens as a batch ends."""

import math
import warnings
from dataclasses import dataclass
from typing import cast

from torch import Tensor

from marl_torch import _checks
from marl_torch._memory import require_memory
from marl_torch.critics import NeuralCritic
from marl_torch.critics.batched import bytes_to_learn
from marl_torch.engines.base import Continuing, Engine, Protocol
from marl_torch.engines.batches import BatchLog
from marl_torch.engines.play import Play
from marl_torch.errors import InputError
from marl_torch.games import Game
from marl_torch.learners import Learner
from marl_torch.learners.batches import (
    Batch,
    BatchLearner,
    BatchSizes,
    auto_batch,
    in_batches,
    networks_outside_batches,
)
from marl_torch.learners.lineup import members_of
from marl_torch.referee.readings import Reader
from marl_torch.referee.recorder import Recorder

SINGLE_STEPS = BatchSizes(1, 1)


@dataclass(frozen=True)
class Batches:
    """The batches of a run.

    Attributes:
        horizon: Under the episodic protocol H, and else None.
    """

    sizes: BatchSizes
    horizon: float | None

    @property
    def _steps_a_round(self) -> float:
        return self.horizon or 1.0

    def new_log(self, game: Game, replicas: int) -> BatchLog:
        return BatchLog(game, replicas, self.sizes.largest, self.horizon)

    def require_room(self, learner: Learner, rounds: int) -> None:
        """Refuse a run of so many rounds now, if its batches would outgrow the memory later."""
        began, end = self.sizes.around(rounds - 1, self._steps_a_round)
        steps = round(min(end - began, rounds) * self._steps_a_round)
        for part in cast(BatchLearner, learner).waiting_parts():
            if isinstance(part, NeuralCritic):
                fix = "Lower trainer.batch, use fewer replicas, or try the other value of critic.other_actions."
                require_memory(bytes_to_learn(part, steps), f"The neural critic, for a batch of {steps:,} steps,", fix)

    def warn_if_none_ends(self, rounds: int) -> None:
        """Say so if a run of so many rounds is over before its first batch."""
        if rounds < self.sizes.around(0, self._steps_a_round)[1]:
            warnings.warn(
                f"The networks will not learn, as trainer.batch={self.sizes.first} is longer than the run. Lower it.",
                stacklevel=3,
            )

    def advance(
        self, engine: Engine, reader: Reader, play: Play, protocol: Protocol, rounds: int, recorder: Recorder | None
    ) -> float:
        """`Engine.advance`, with an update of the networks wherever a batch ends."""
        require_no_patience(protocol)
        compiling = 0.0
        while rounds:
            size, left = self._progress(play)
            compiling += engine.advance(protocol, min(rounds, left), recorder)
            if left <= rounds:
                _learn(engine, reader, play, size)
            rounds -= min(rounds, left)
        return compiling

    def regrets(self, reader: Reader, play: Play) -> Tensor:
        """`play.regrets`, or a copy of it with those of the batch in progress."""
        totals = play.regrets
        if totals.numel() and play.log is not None and play.log.filled.any():
            totals = totals.clone()
            batch = play.log.batch(self._progress(play)[0], play, reader.units)
            _add_regrets(totals, play, batch, cast(BatchLearner, reader.learner).regrets_in(batch))
        return totals

    def _progress(self, play: Play) -> tuple[int, int]:
        """The steps that the batch in progress is to have, and its rounds that are yet to be played."""
        played = int((play.stages if self.horizon is None else play.episodes)[0])
        began, end = self.sizes.around(played, self._steps_a_round)
        return round((end - began) * self._steps_a_round), end - played


def _learn(engine: Engine, reader: Reader, play: Play, size: int) -> None:
    learner, log = cast(BatchLearner, reader.learner), cast(BatchLog, play.log)
    batch = log.batch(size, play, reader.units)
    before = reader.target().clone() if learner.jumps else None
    if learner.jumps:
        engine.referee.see(play.clocks())
    _add_regrets(play.regrets, play, batch, learner.update_batch(batch))
    reader.reveal_target()
    log.clear()
    if before is not None:
        play.movement[:, 0] += (reader.target() - before).abs().flatten(1).sum(-1)
    engine.referee.renew(play.clocks(), learner.jumps)


def _add_regrets(totals: Tensor, play: Play, batch: Batch, regrets: Tensor | None) -> None:
    if regrets is not None:
        play.add_regrets(totals, batch.states, regrets)


def has_patience(protocol: Protocol) -> bool:
    return isinstance(protocol, Continuing) and protocol.patience < math.inf


def require_no_patience(protocol: Protocol) -> None:
    """For a learner that waits for batches."""
    if has_patience(protocol):
        raise InputError(
            "trainer.patience stops a replica whose policy has stood still, and networks that learn in batches stand "
            "still during each. Leave it out, and choose trainer.steps."
        )


def checked_batch(batch: object) -> BatchSizes | None:
    """None for "auto"."""
    if isinstance(batch, str):
        if batch != "auto":
            raise InputError(f'trainer.batch is {batch!r}. Give a number of steps, such as 512, or "auto".')
        return None
    steps = _checks.whole("trainer.batch", batch)
    return BatchSizes(steps, steps)


def sizes_for(learner: Learner, asked: BatchSizes | None, protocol: Protocol, game: Game) -> BatchSizes:
    """The batches of a learner that has yet to be reset. Tables learn at every step, whatever was asked."""
    auto = auto_batch(learner)
    if auto is None or (asked is None and has_patience(protocol)):
        return SINGLE_STEPS
    return asked or auto.in_game(game)


def require_reached(learner: Learner) -> None:
    """Refuse a learner, once reset, that hides another which waits for batches. That one would never learn."""
    for member in members_of(learner):
        for inner in member.modules():
            if inner is not member and isinstance(inner, Learner) and in_batches(inner):
                raise InputError(
                    f"{type(member).__name__} holds a {type(inner).__name__}, which learns from batches, and no batch "
                    "reaches it there. Subclass it, or give it a place in a Lineup."
                )


def warn_of_single_steps(learner: Learner, asked: BatchSizes | None) -> None:
    """Say so if batches were asked for, and some network cannot wait for them."""
    if asked not in (None, SINGLE_STEPS) and (parts := networks_outside_batches(learner)):
        warnings.warn(
            f"{type(parts[0]).__name__} learns at every step, whatever trainer.batch says, as a batch would go around "
            "your own methods. Only our learners, with their methods as they are, learn in batches.",
            stacklevel=2,
        )
