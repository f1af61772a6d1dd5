"""Continuing play: the learners are told of each step as it happens."""

import math
from collections.abc import Sequence
from typing import Any, Unpack

from torch import Tensor

from marl_torch import _checks
from marl_torch.actors import Actor
from marl_torch.critics import Critic
from marl_torch.engines.base import Continuing
from marl_torch.games import Game
from marl_torch.learners import ActorCritic, Learner, QLearner
from marl_torch.learners.lineup import members_of
from marl_torch.learners.q_learning.first_values import GivenValues
from marl_torch.learners.q_learning.learner import Numbers
from marl_torch.referee.snapshots import Snapshot
from marl_torch.trainers import conditions
from marl_torch.trainers.base import Options, Trainer
from marl_torch.trainers.presets import given_or_preset

_STEPS_TAG = "q_learning/steps"


class ContinuingTrainer(Trainer):
    """Continuing play, by default of Algorithm 1. `run` counts steps.

    Args:
        game: What is played.
        actor: The no-regret rules of the trainer's own learner, an `ActorCritic`; None for Hedge.
        critic: That learner's value estimates; None for tables.
        learner: Any learner or lineup, in place of that one. The trainer resets it.
        epsilon: The own learner's exploration ε.
        epsilon_decay: Makes that ε·n^-decay at a state's n-th visit.
        restart: The chance, at each step, of a restart from the start law. It does not alter the game's values.
        patience: A replica stops, and keeps its metrics, once no target policy has changed for this many steps.
            None plays on to the horizon.
        options: See `Trainer`.
    """

    def __init__(
        self,
        game: Game,
        actor: Actor | None = None,
        critic: Critic | None = None,
        *,
        learner: Learner | None = None,
        epsilon: float = 0.03,
        epsilon_decay: float = 0.0,
        restart: float = 0.0,
        patience: int | None = None,
        **options: Unpack[Options],
    ) -> None:
        super().__init__(game, **options)
        self.restart = restart
        self.patience = patience
        self._protocol()
        own = {"actor": actor, "critic": critic, "epsilon": epsilon, "epsilon_decay": epsilon_decay}
        self._assemble(given_or_preset(learner, ActorCritic, **own), is_preset=learner is None or self._has_preset)
        if any(isinstance(member, ActorCritic) for member in members_of(self.learner)):
            conditions.check_communication(game, self.restart > 0)

    def _protocol(self) -> Continuing:
        restart = _checks.number("trainer.restart", self.restart, "[0, 1]")
        if self.patience in (None, math.inf):
            return Continuing(restart)
        return Continuing(restart, _checks.whole("trainer.patience", self.patience))

    def _own_metrics(self, rounds: int, snapshot: Snapshot) -> dict[str, Tensor]:
        return {_STEPS_TAG: snapshot.stages} if self._protocol().patience < math.inf else {}

    def _own_notes(self) -> dict[str, str]:
        patience = self._protocol().patience
        playing = int((self.play.unchanged < patience).sum())
        if patience == math.inf or not playing:
            return {}
        return {
            _STEPS_TAG: f"{playing} of {self.replicas} replicas have not stopped, as their target policy has not yet "
            f"stood for {patience:,.0f} steps; raise trainer.steps"
        }


class QLearningTrainer(ContinuingTrainer):
    """Continuing play of a `QLearner`, which takes the settings that it names. `run` counts steps."""

    _has_preset = True

    def __init__(
        self,
        game: Game,
        *,
        step_size: Numbers = 0.15,
        epsilon: Numbers = 1.0,
        epsilon_rate: Numbers = 4e-6,
        init: float | str | Sequence[float | str] = "auto",
        init_range: Sequence[Numbers] | None = None,
        init_values: GivenValues | None = None,
        rematch: bool = False,
        temperature: Numbers | None = None,
        temperature_rate: Numbers = 0.0,
        synchronous: bool | Sequence[bool] = False,
        own_turns: bool = False,
        patience: int | None = None,
        restart: float = 0.0,
        **options: Unpack[Options],
    ) -> None:
        learner = given_or_preset(
            None,
            QLearner,
            step_size=step_size,
            epsilon=epsilon,
            epsilon_rate=epsilon_rate,
            init=init,
            init_range=init_range,
            init_values=init_values,
            rematch=rematch,
            temperature=temperature,
            temperature_rate=temperature_rate,
            synchronous=synchronous,
            own_turns=own_turns,
        )
        super().__init__(game, learner=learner, restart=restart, patience=patience, **options)

    @property
    def actor(self) -> Any:
        """The learner, whose `q`, `v` and `policy` are the tables."""
        return self._common
