"""A user's program, written against the release. Each function of `PARTS` returns numbers that the release fixed.

A failure here means that her program broke, so mend the package and leave this file as it is.
"""

import dataclasses
from collections.abc import Mapping
from functools import partial

import numpy as np
import torch

from marl_torch import actors, contracts, critics, games, metrics, solvers
from marl_torch.metrics.collusion import long_run_from
from marl_torch.trainers import ContinuingTrainer, EpisodicTrainer, QLearningTrainer

OPTIONS = {"replicas": 2, "seed": 3, "log_points": 1}
START = torch.tensor([[[0.7, 0.3], [0.2, 0.8]], [[0.4, 0.6], [0.9, 0.1]]], dtype=torch.float64)


class RegretMatchingPlus(actors.TabularActor):
    def initial_memory(self, policy):
        return 0.1 * policy

    def advance(self, turn):
        regrets = turn.gains - (turn.policy * turn.gains).sum(-1, keepdim=True)
        memory = (turn.memory + turn.step_size * regrets).clamp(min=0) * turn.legal
        weights = memory + 1e-3 * turn.legal
        return weights / weights.sum(-1, keepdim=True), memory


class LateSwitch(actors.TabularActor):
    """It counts its rounds in Python, and changes its rule only after many of them."""

    rounds = 0

    def advance(self, turn):
        self.rounds += 1
        scores = turn.memory + turn.step_size * turn.gains
        choose = actors.softmax if self.rounds < 45 else actors.project
        return choose(scores, turn.legal), scores


class SmoothedReply(actors.Actor):
    def reset(self, setting):
        self.legal = setting.legal
        self.rows = setting.replica_index()
        self.register_buffer("means", torch.zeros_like(setting.uniform_profiles()))

    def forward(self, states):
        return actors.softmax(4 * self.means[self.rows, states], self.legal[states])

    def profile(self):
        return actors.softmax(4 * self.means, self.legal)

    def update(self, states, gains, visits):
        self.means[self.rows, states] += (gains - self.means[self.rows, states]) / visits.view(-1, 1, 1)


class LogitAscent(actors.GradientActor):
    def reset(self, setting):
        self.legal = setting.legal
        self.rows = setting.replica_index()
        self.register_buffer("logits", torch.zeros_like(setting.uniform_profiles()))

    def forward(self, states):
        return actors.softmax(self.logits[self.rows, states], self.legal[states])

    def profile(self):
        return actors.softmax(self.logits, self.legal)

    def ascend(self, states, steps):
        for state, step in zip(states, steps, strict=True):
            self.logits[self.rows, state] += step


class ConstantStepCritic(critics.Critic):
    def reset(self, setting):
        states, players, _ = setting.legal.shape
        self.setting = setting
        self.rows = setting.replica_index()
        self.register_buffer("q", setting.zeros(states, players, setting.num_cells))
        self.register_buffer("v", setting.zeros(states, players))

    def forward(self, states, actions):
        return self.q[self.rows, states].gather(-1, self.setting.cells(actions).squeeze(-1))

    def estimates(self, states):
        here = (self.rows.unsqueeze(-1), states)
        return critics.Estimates(self.q[here], self.v[here])

    def update(self, experience):
        here = (self.rows, experience.states)
        played = self.setting.cells(experience.actions).squeeze(-1).gather(-1, experience.actions.unsqueeze(-1))
        following = self.v[self.rows, experience.next_states.clamp(min=0)]
        ahead = torch.where(experience.ended.unsqueeze(-1), self.setting.end_values, following)
        targets = (experience.payoffs + self.setting.discount * ahead).unsqueeze(-1)
        q = self.q[here]
        self.q[here] = q.scatter_add(-1, played, 0.2 * (targets - q.gather(-1, played)))
        self.v[here] += 0.1 * (experience.expected_gains - self.v[here])


class Pasture(games.TabularGame):
    """A subclass that builds its own arrays."""

    def __init__(self):
        payoffs = np.zeros((2, 2, 2, 2))
        transitions = np.zeros((2, 2, 2, 2))
        for state, first, second in np.ndindex(2, 2, 2):
            payoffs[state, first, second] = (3.0, 1.0)[state] * (1 + np.array([first / 4, second / 3]))
            bare = 0.1 + 0.3 * (first + second) + 0.2 * state
            transitions[state, first, second] = 1 - bare, bare
        super().__init__(payoffs, transitions, 0.8, state_names=["green", "bare"])


class TaxedPasture(Pasture):
    """A subclass that overrides how a step is played."""

    def step(self, states, actions, uniforms):
        payoffs, next_states = super().step(states, actions, uniforms)
        return payoffs - 0.2 * actions, next_states


def flattened(name, thing):
    """Every array inside results, under paths such as `result/history/metrics/gap/mpe`."""
    if dataclasses.is_dataclass(thing):
        # The engine and the level may be chosen better, and the rest is timing and wording.
        names = {field.name for field in dataclasses.fields(thing)} - {"engine", "level", "seconds", "notes"}
        thing = {key: getattr(thing, key) for key in sorted(names) if not key.startswith("_")}
    if isinstance(thing, Mapping):
        return {path: array for key in thing for path, array in flattened(f"{name}/{key}", thing[key]).items()}
    if thing is None:
        return {}
    return {name: np.array(thing.detach().numpy() if isinstance(thing, torch.Tensor) else thing)}


def continuing(actor=None, critic=None, game=Pasture, **options):
    parts = [part and part() for part in (actor, critic)]
    trainer = ContinuingTrainer(game(), *parts, **OPTIONS, **options)
    result = trainer.run(60)
    states = torch.tensor([0, 1])
    # She reads the very objects that she passed in.
    held_actor = parts[0] or trainer.actor
    held_critic = parts[1] or trainer.critic
    return {
        "result": result,
        "profile": held_actor.profile(),
        "policy": trainer.actor(states),
        "estimates": held_critic.estimates(states.expand(2, -1)),
        "gains": trainer.critic(states, torch.tensor([[0, 1], [1, 1]])),
        "settings": [trainer.epsilon, trainer.epsilon_decay, trainer.restart, trainer.replicas, trainer.rounds],
        "unit": trainer.unit,
        "amcr": trainer.amcr(),
    }


def episodic(actor=None, **options):
    trainer = EpisodicTrainer(Pasture(), actor and actor(), **OPTIONS, **options)
    return {"result": trainer.run(25), "profile": trainer.actor.profile(), "unit": trainer.unit}


def q_learning():
    game = games.logit_pricing(prices=3)
    trainer = QLearningTrainer(game, step_size=0.5, epsilon_rate=0.02, patience=60, metrics="gaps", **OPTIONS)
    result = trainer.run(2000)
    mdps = game.induced_mdps(torch.from_numpy(result.target[0]))
    return {
        "result": result,
        "profile": trainer.actor.profile(),
        "settings": [trainer.step_size, trainer.epsilon, trainer.epsilon_rate, trainer.patience],
        "long_run": long_run_from(mdps, int(result.states[0])),
    }


def watched():
    """When `watch` is called depends on the clock, so only where the run ends up is fixed."""
    trainer = ContinuingTrainer(Pasture(), **OPTIONS)
    stopped = trainer.run(500, watch=lambda seen: seen.rounds >= 10).rounds
    calls = []
    result = trainer.run(500, watch=lambda seen: calls.append((seen is trainer, seen.rounds)))
    return {"stopped_early": 10 <= stopped < 500, "last_call": calls[-1], "result": result, "rows": trainer.history()}


def recorded():
    game = Pasture()
    result = ContinuingTrainer(game, start_policy=START, record=True, **OPTIONS).run(30)
    path = [torch.from_numpy(part) for part in (result.trajectory.states, result.trajectory.behavior)]
    return {"result": result, "amcr": metrics.amcr(game, *path)}


def judged():
    game = Pasture()
    mdps = game.induced_mdps(START)
    values = metrics.values(mdps)
    profiles = torch.stack([START, game.uniform_profile()])
    mixture = metrics.mixture(game, profiles, torch.tensor([[0.1, 0.2], [0.3, 0.4]], dtype=torch.float64))
    return {
        "values": values,
        "advantages": metrics.advantages(mdps, values),
        "best_responses": metrics.best_responses(mdps),
        "deviation_values": metrics.deviation_values(mdps, game.uniform_profile()),
        "mpe_gap": metrics.mpe_gap(game, profiles),
        "mcce_gap": metrics.mcce_gap(game, game.law(START)),
        "evaluate": metrics.evaluate(game, START),
        "evaluate_law": metrics.evaluate_law(game, game.law(START).reshape(2, 2, 2)),
        "mixture": mixture,
        "continuation_gap": metrics.continuation_gap(game.induced_by_law(mixture.law), mixture.advantages),
        "welfare_bound": metrics.welfare_bound(game, mixture, metrics.Smoothness(0.5, 1.0)),
        "smoothness": metrics.best_smoothness(game).ratio,
        "influence": games.common_pool(4).influence(),
    }


def solved():
    """Only what is unique: a program's optimal value, and the one equilibrium of NoSDE."""
    game = games.investment()
    grid = solvers.grid_profiles(game, 2)
    (equilibrium,) = solvers.mpe(games.nosde())
    polygon = solvers.region(game, *(solvers.Axis("probability", 0, player, 1) for player in (0, 1)), grid)
    best = solvers.mbcce(game, welfare="best")
    return {
        "mpe": equilibrium,
        "mbcce": [best.violation, (best.law * game.payoffs.sum(-1).flatten(1)).sum()],
        "violation": solvers.mbcce_candidates(game, START.unsqueeze(0)).violation,
        "region": torch.stack([polygon.amin(0), polygon.amax(0)]),
        "grid": grid.shape,
    }


def catalog():
    """Each built-in game, through what a fixed profile earns in it."""
    names = ["anti_coordination", "big_match", "common_pool", "congestion", "investment", "logit_pricing", "nosde"]
    names += ["prisoners_dilemma", "random_game", "routing", "shapley", "soccer", "stag_hunt"]
    found = {}
    for name in names:
        game = getattr(games, name)()
        weights = game.legal * torch.arange(1, game.legal.shape[-1] + 1, dtype=torch.float64)
        profile = weights / weights.sum(-1, keepdim=True)
        values = metrics.values(game.induced_mdps(profile))
        found[name] = {"shape": game.legal.shape, "values": values.mean(0), "gap": metrics.mpe_gap(game, profile)}
    return found


def check_own_parts():
    contracts.check_actor(partial(RegretMatchingPlus, 1.0))
    contracts.check_actor(SmoothedReply)
    contracts.check_actor(LogitAscent)
    contracts.check_critic(ConstantStepCritic)


PARTS = {
    "hedge": partial(continuing, actors.Hedge),
    "optimistic_hedge": partial(continuing, actors.OptimisticHedge, epsilon=0.5, epsilon_decay=0.3),
    "dual_averaging": partial(continuing, actors.DualAveraging, restart=0.1),
    "optimistic_dual_averaging": partial(continuing, actors.OptimisticDualAveraging, normalize=False),
    "projected_gradient": partial(continuing, actors.ProjectedGradient, partial(critics.TabularCritic, 0.5, init=0.3)),
    "optimistic_mirror_ascent": partial(continuing, actors.OptimisticMirrorAscent, start_policy=START),
    "heterogeneous": partial(continuing, partial(actors.Heterogeneous, ["hedge", "dual_averaging"], [[9, 3], [2, 1]])),
    "own_tabular_actor": partial(continuing, partial(RegretMatchingPlus, 1.0, 0.7), start_policy=START),
    "own_actor_with_python_state": partial(continuing, partial(LateSwitch, 2.0)),
    "own_actor": partial(continuing, SmoothedReply),
    "own_critic": partial(continuing, critic=ConstantStepCritic),
    "own_game_step": partial(continuing, game=TaxedPasture, engine="torch"),
    "own_gradient_actor": partial(episodic, LogitAscent, step_scale=10.0),
    "episodic": partial(episodic, start_policy=START, record=True),
    "episodic_baseline": partial(episodic, baseline=True, epsilon=0.5, step_scale=15.0),
    "q_learning": q_learning,
    "watch": watched,
    "record": recorded,
    "metrics": judged,
    "solvers": solved,
    "catalog": catalog,
}


def numbers(part):
    return flattened(part, PARTS[part]())
