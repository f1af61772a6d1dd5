"""Independent ε-greedy Q-learning in continuing play. It is a baseline: the paper's theorems do not cover it."""

import math
from typing import Unpack

import torch
from torch import Tensor

from marl_torch import _checks
from marl_torch.errors import InputError
from marl_torch.fused import q_learning as fused
from marl_torch.games import Game, Setting, Simulator
from marl_torch.trainers.base import Options, Trainer
from marl_torch.trainers.fused_engine import Kernel
from marl_torch.trainers.play import Stage, mix
from marl_torch.trainers.q_tables import QTables
from marl_torch.trainers.snapshots import Snapshot

_STEPS_TAG = "q_learning/steps"
# Values closer than this share of the largest possible one tie. Rounding would otherwise pick among equal actions.
_TIE = 1e-12


class QLearningTrainer(Trainer):
    """Each player learns Q(state, own action) from her own payoffs. The target is greedy. `run` counts steps.

    Args:
        game: What is played.
        step_size: The constant α.
        epsilon: The exploration at the first step.
        epsilon_rate: Makes the exploration ε·exp(-rate·t) after t steps, at every state alike.
        init: The first Q. "auto" is H times the action's mean payoff against uniform rivals, or without a model
            `Setting.start_values`. A number is a fraction of H, in the learners' units.
        patience: A replica stops, and keeps its metrics, once no greedy policy has changed for this many steps.
            None plays on to the horizon.
        restart: The chance, at each step, of a restart from the start law. It does not alter the game's values.
        options: See `Trainer`.
    """

    actor: QTables

    def __init__(
        self,
        game: Game,
        *,
        step_size: float = 0.15,
        epsilon: float = 1.0,
        epsilon_rate: float = 4e-6,
        init: float | str = "auto",
        patience: int | None = None,
        restart: float = 0.0,
        **options: Unpack[Options],
    ) -> None:
        super().__init__(game, **options)
        if game.observation_size:
            raise InputError(
                "Q-learning needs numbered states, and this simulator's are continuous, or more than game.max_states. "
                "Use trainer=continuing actor=neural critic=neural."
            )
        self.step_size = _checks.number("trainer.step_size", step_size, "(0, 1]")
        self.epsilon = _checks.number("trainer.epsilon", epsilon, "[0, 1]")
        self.epsilon_rate = _checks.number("trainer.epsilon_rate", epsilon_rate, "[0, 1]")
        self.restart = _checks.number("trainer.restart", restart, "[0, 1]")
        if isinstance(init, str) and init != "auto":
            raise InputError(f"trainer.init is {init!r}. Give auto, or a number: a fraction of H.")
        self.init = init if isinstance(init, str) else _checks.number("trainer.init", init, "(-1e100, 1e100)")
        self.patience = math.inf if patience is None else float(_checks.whole("trainer.patience", patience))
        self._one_state_a_round = not self.epsilon_rate
        largest = self._units.horizon * self._units.seen(self.game.payoff_range).abs().amax(0)
        self.actor = QTables(self._first_values, _TIE * largest)
        self._assemble(self.actor)

    def _first_values(self, setting: Setting) -> Tensor:
        if not isinstance(self.init, str):
            return torch.full_like(self._uniform, self._units.horizon * self.init)
        if isinstance(self.game, Simulator):
            return setting.start_values.unsqueeze(-1)
        rewards = self.game.induced_mdps(self._uniform).rewards
        return self._units.horizon * self._units.seen(rewards.mT).mT

    def _exploration(self, visits: Tensor, stages: Tensor, episodes: Tensor) -> Tensor:
        return (self.epsilon * torch.exp(-self.epsilon_rate * stages.double())).expand_as(visits)

    def _playing(self) -> Tensor:
        return self.actor.unchanged[:, 0] < self.patience

    def _play_round(self) -> list[Stage]:
        game, play, states, tables = self.game, self.play, self.play.states, self.actor
        here = (play.replicas, states)
        epsilon = self._exploration(play.visits[here], play.stages, play.episodes)
        behavior = mix(tables.policy[here], self._uniform[states], epsilon)
        stage = play.play(game, states, behavior, self._playing().double())

        ended, following = stage.next_states < 0, stage.next_states.clamp(min=0)
        ahead = torch.where(ended.unsqueeze(-1), self._units.end_values(), tables.v[play.replicas, following])
        targets = self._units.seen(stage.payoffs) + game.discount * ahead
        play.movement[:, 0] += tables.update(states, stage.actions, targets, self.step_size, stage.live)
        play.move_on(game, stage, ended | (stage.coins < self.restart))
        return [stage]

    def _own_metrics(self, rounds: int, snapshot: Snapshot) -> dict[str, Tensor]:
        return {_STEPS_TAG: snapshot.stages} if self.patience < math.inf else {}

    def _own_notes(self) -> dict[str, str]:
        playing = int(self._playing().sum())
        if self.patience == math.inf or not playing:
            return {}
        return {
            _STEPS_TAG: f"{playing} of {self.replicas} replicas have not stopped, as their greedy policy has not yet "
            f"stood for {self.patience:,.0f} steps; raise trainer.steps"
        }

    def _without_kernel(self) -> str | None:
        return None

    def _kernel(self) -> Kernel:
        tables = self.actor
        settings = (self.step_size, self.epsilon, self.epsilon_rate, self.restart, self.patience)

        def learner(replica: int) -> fused.QLearning:
            q, v, policy, unchanged = (
                part[replica].numpy() for part in (tables.q, tables.v, tables.policy, tables.unchanged)
            )
            return fused.QLearning(q, v, policy, unchanged, tables.tolerances.numpy(), *settings)

        return Kernel(fused.learn, learner, tables.policy, entries_a_round=1)
