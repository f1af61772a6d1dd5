"""Q-learning on the pricing game: against a hand-written loop, and its variants against the built-in learner."""

from collections.abc import Callable
from functools import partial

import torch
from torch import Tensor

from benchmarks import plain
from benchmarks.cases import rate
from benchmarks.harness import Row, baseline, medians
from marl_torch import games
from marl_torch.games import Setting
from marl_torch.learners import Learner, Lineup, Moment, QLearner, Step, explore

# About as long as a session of the baseline, in which the firms explore much; and a run that outlasts exploration.
SESSION, LONG = 2 * 10**6, 3 * 10**7
UNIT = "steps/s"


class Hysteretic(QLearner):
    """A user's subclass, which takes bad news at half its worth."""

    def backup(self, step: Step) -> Tensor:
        q = self.q[self._replicas, step.states].gather(-1, step.actions.unsqueeze(-1)).squeeze(-1)
        backup = super().backup(step)
        return torch.where(backup < q, (q + backup) / 2, backup)


class FromScratch(Learner):
    """Q-learning as a user would write it, with no thought of speed."""

    statewise = True
    q: Tensor

    def reset(self, setting: Setting) -> None:
        assert setting.uniform_payoffs is not None
        self.discount = setting.discount
        self.replicas = setting.replica_index()
        self.register_buffer("q", setting.zeros(*setting.legal.shape) + setting.horizon * setting.uniform_payoffs())

    def profile(self) -> Tensor:
        ties = (self.q == self.q.amax(-1, keepdim=True)).double()
        return ties / ties.sum(-1, keepdim=True)

    def behavior(self, target: Tensor, moment: Moment) -> Tensor:
        return explore(target, moment, torch.exp(-4e-6 * moment.steps))

    def update(self, step: Step) -> None:
        here = (self.replicas, step.states)
        backups = step.payoffs + self.discount * self.q[self.replicas, step.next_states].amax(-1)
        played = step.actions.unsqueeze(-1) == torch.arange(self.q.shape[-1])
        self.q[here] += 0.15 * played * (backups.unsqueeze(-1) - self.q[here])


VARIANTS: dict[str, Callable[[], Learner]] = {
    "a user's subclass": Hysteretic,
    "a user's learner from scratch": FromScratch,
    "settings for each firm": lambda: QLearner(step_size=[0.15, 0.05], epsilon_rate=[4e-6, 8e-6]),
    "the same as a lineup": lambda: Lineup([QLearner(), QLearner(step_size=0.05, epsilon_rate=8e-6)]),
    "Boltzmann exploration": lambda: QLearner(temperature=1.0, temperature_rate=4e-6),
    "synchronous updates": lambda: QLearner(synchronous=True),
}


def measure() -> list[Row]:
    game = games.logit_pricing()

    def ours(steps: int, make: Callable[[], Learner] = QLearner, metrics: str = "none") -> float:
        return rate(game, steps, learner=make(), engine="fused", metrics=metrics)

    def theirs(steps: int) -> float:
        return steps / plain.q_learning(game, steps)[1]

    rows = []
    for steps in (LONG, SESSION):
        sides = (partial(ours, steps), partial(ours, steps, metrics="gaps"), partial(theirs, steps))
        bare, judged, loop = medians(*sides, repeats=5)
        rows += [
            Row(f"{steps:,} steps, `metrics=none`", "the plain loop", bare, loop, UNIT, at_least=1),
            Row(f"{steps:,} steps, `metrics=gaps`", "the plain loop", judged, loop, UNIT, at_least=0.8),
        ]
    if (prototype := baseline("plain_q")) is not None:
        rates = medians(partial(theirs, LONG), partial(prototype.speed, game.payoffs[0].numpy(), LONG), repeats=5)
        rows.append(Row("the plain loop itself", "its prototype", *rates, UNIT, at_least=0.9))
    built_in, *rates = medians(*(partial(ours, LONG // 3, make) for make in (QLearner, *VARIANTS.values())))
    return rows + [Row(name, "`QLearner`", own, built_in, UNIT) for name, own in zip(VARIANTS, rates, strict=True)]
