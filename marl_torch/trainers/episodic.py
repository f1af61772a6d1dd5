"""Episodes: play goes on after each stage with the chance γ, and the learners are told of it when it is over."""

import math
from typing import Unpack

import torch
from torch import Tensor

from marl_torch._schedules import PerPair
from marl_torch.actors import GradientActor
from marl_torch.actors.episodic import DirectPolicy
from marl_torch.engines.base import Episodic
from marl_torch.games import Game
from marl_torch.learners import Learner, Reinforce
from marl_torch.metrics.reinforce import FEWEST_EPISODES, PowerLaw, reinforce_bound
from marl_torch.referee.snapshots import Snapshot
from marl_torch.trainers import conditions
from marl_torch.trainers.base import Options, Trainer
from marl_torch.trainers.presets import given_or_preset


class EpisodicTrainer(Trainer):
    """Episodes, by default of Algorithm 2 on its theorem's schedules. `run` counts episodes.

    Args:
        game: What is played.
        actor: With `epsilon` to `baseline`, the arguments of the trainer's own learner, a `Reinforce`.
        learner: Any learner or lineup, in place of that one. The trainer resets it.
        options: See `Trainer`.
    """

    unit = "episodes"

    def __init__(
        self,
        game: Game,
        actor: GradientActor | None = None,
        *,
        learner: Learner | None = None,
        epsilon: float = 1.0,
        epsilon_decay: float = 1 / 3,
        step_size: PerPair[float] | None = None,
        step_scale: float = 1.0,
        step_decay: float = 2 / 3,
        baseline: bool = False,
        **options: Unpack[Options],
    ) -> None:
        super().__init__(game, **options)
        chosen = given_or_preset(
            learner,
            Reinforce,
            actor=actor,
            epsilon=epsilon,
            epsilon_decay=epsilon_decay,
            step_size=step_size,
            step_scale=step_scale,
            step_decay=step_decay,
            baseline=baseline,
        )
        self._assemble(chosen, is_preset=learner is None)
        conditions.check_start_law(game)

    def _protocol(self) -> Episodic:
        return Episodic()

    def _outside_bound(self) -> str | None:
        """Why the bound of Algorithm 2's theorem does not apply, if it does not."""
        learner = self.learner
        if type(learner) is not Reinforce:
            return "it is for players who all follow Algorithm 2, as one learner"
        reasons = {
            "the baseline is our extension": learner.baselines.numel(),
            "the policy is not the paper's table": type(learner.actor) is not DirectPolicy,
            "the step size differs between players or states": learner.step_sizes.min() < learner.step_sizes.max(),
            "the game can end, which the theorem does not allow for": self.game.ends,
            "the payoffs are not in [0, 1]": not (self._normalize or conditions.within_unit_range(self.game)),
            "the learner was changed during the run": self._match.edited,
        }
        return next((reason for reason, holds in reasons.items() if holds), None)

    def _widest_range(self) -> float:
        """What takes the paper's units to the game's."""
        return float(self.game.payoff_range.diff(dim=0).max()) if self._normalize else 1.0

    def _own_metrics(self, rounds: int, snapshot: Snapshot) -> dict[str, Tensor]:
        found = {"play/stages": snapshot.stages}
        if snapshot.advantages is not None and not self._outside_bound() and isinstance(self.learner, Reinforce):
            states, players, actions = self.game.legal.shape
            exploration = PowerLaw(self.learner.epsilon, self.learner.epsilon_decay)
            steps = PowerLaw(self.learner.step_sizes[0, 0].item(), self.learner.step_decay)
            bound = reinforce_bound((states, players, actions), self.game.discount, exploration, steps, rounds)
            bound *= self._widest_range() if rounds >= FEWEST_EPISODES else math.nan
            found["bound/reinforce"] = torch.full_like(snapshot.stages, bound)
        return found

    def _own_notes(self) -> dict[str, str]:
        if self.level in ("none", "gaps"):
            return {}
        if reason := self._outside_bound():
            return {"bound/reinforce": f"left out: {reason}"}
        if self.rounds < FEWEST_EPISODES:
            return {"bound/reinforce": f"undefined: the paper states it from {FEWEST_EPISODES} episodes on"}
        span = self._widest_range()
        return {"bound/reinforce": f"in the game's units: the paper's bound times the widest payoff range, {span:g}"}
