import cProfile
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from torch import nn

from marl_torch import InputError, games, metrics
from marl_torch.actors import Hedge, NeuralActor
from marl_torch.critics import NeuralCritic, standing
from marl_torch.learners import PPO, ActorCritic, Lineup, QLearner, Reinforce
from marl_torch.learners.batches import BatchSizes, episodes_in
from marl_torch.learners.reinforce import _BATCHED_STEP
from marl_torch.networks import Linear
from marl_torch.trainers import ContinuingTrainer, EpisodicTrainer
from tests.actors.test_neural import brute_force_amcr
from tests.trainers.resuming import assert_resumes_bit_for_bit, reloaded

GAME = games.random_game(4, 2, 3, discount=0.7)


class Tanh(nn.Sequential):
    def __init__(self, inputs, outputs):
        super().__init__(nn.Linear(inputs, 16), nn.Tanh(), nn.Linear(16, outputs))


class Projected(nn.Sequential):
    """Each copy draws its own projection. The normalization has a buffer of integers."""

    def __init__(self, inputs, outputs):
        super().__init__(nn.BatchNorm1d(8), nn.Linear(8, outputs))
        self.register_buffer("projection", torch.randn(inputs, 8))

    def forward(self, inputs):
        return super().forward((inputs @ self.projection).tanh())


TRAINERS = {
    "critic": lambda game, **options: ContinuingTrainer(game, critic=NeuralCritic(), **options),
    "actor": lambda game, **options: ContinuingTrainer(game, NeuralActor(), **options),
    "both": lambda game, **options: ContinuingTrainer(game, NeuralActor(Tanh), NeuralCritic(Tanh), **options),
    "episodic": lambda game, **options: EpisodicTrainer(game, NeuralActor(), baseline=True, **options),
}
ROUNDS = {"critic": 53, "actor": 53, "both": 53, "episodic": 17}


def assert_same_run(first, second):
    assert (first.engine, second.engine) == ("fused", "torch")
    for tag, column in second.history.metrics.items():
        np.testing.assert_allclose(first.history.metrics[tag], column, atol=1e-8, err_msg=tag)


@pytest.mark.parametrize("kind", TRAINERS)
def test_both_engines_play_one_run_whose_amcr_is_that_of_brute_force(kind):
    build = partial(TRAINERS[kind], GAME, replicas=2, metrics="full", record=True)
    result = build(engine="fused").run(ROUNDS[kind])
    assert_same_run(result, build(engine="torch").run(ROUNDS[kind]))
    path = result.trajectory
    assert np.abs(path.target[-1] - path.target[0]).max() > 0.05
    for tag, profiles in (("amcr/behavior", path.behavior), ("amcr/target", path.target)):
        assert result.metrics[tag][0] == pytest.approx(brute_force_amcr(GAME, path.states, profiles), abs=1e-10)


@pytest.mark.parametrize("kind", ["critic", "both", "episodic"])
def test_a_run_resumes_bit_for_bit_in_the_middle_of_a_batch(kind):
    assert_resumes_bit_for_bit(partial(TRAINERS[kind], GAME, replicas=2), ROUNDS[kind] - 10, ROUNDS[kind])


@pytest.mark.slow
@pytest.mark.parametrize("kind", TRAINERS)
@pytest.mark.parametrize("make", [games.big_match, games.nosde, games.common_pool, partial(games.soccer, 2, 2)])
def test_the_engines_agree_on_games_that_end_forbid_actions_or_are_aggregative(kind, make):
    assert_same_run(*(TRAINERS[kind](make(), engine=engine, metrics="exact").run(60) for engine in ("fused", "torch")))


def test_a_neural_actor_moves_only_when_a_batch_ends_and_a_table_at_every_step():
    def moves(kind):
        target = TRAINERS[kind](GAME, batch=10, record=True, engine="torch").run(35).trajectory.target
        return (np.flatnonzero(np.abs(np.diff(target, axis=0)).max((1, 2, 3)) > 1e-12) + 1).tolist()

    assert moves("actor") == [10, 20, 30]
    assert moves("critic") == list(range(11, 35))  # A critic that has not learned scores all actions alike.


def test_the_actors_regret_counts_the_batch_in_progress():
    trainer = TRAINERS["both"](GAME, batch=20, record=True, normalize=False, engine="torch")
    trainer.run(20)
    path = trainer.run(33).trajectory
    sums = trainer.play.regrets[0].clone()
    for state, actions, target in zip(path.states[20:], path.actions[20:], path.target[20:], strict=True):
        gains = trainer.critic(torch.tensor([state]), torch.tensor(actions[None]))[0]
        sums[state] += gains - (gains * torch.tensor(target[state])).sum(-1, keepdim=True)
    assert not sums.equal(trainer.play.regrets[0])
    assert trainer.result().metrics["regret/actor"][0] == pytest.approx(float(sums.amax(-1).clamp(min=0).sum()) / 33)


def test_a_critic_too_large_for_a_table_is_traced_and_plays_the_same_run(monkeypatch):
    listed = TRAINERS["critic"](GAME, engine="torch", metrics="exact").run(40)
    monkeypatch.setattr(standing, "_MOST_ENTRIES", 0)
    trainer = TRAINERS["critic"](GAME, engine="fused", metrics="exact")
    assert isinstance(trainer.learner.standing, standing.StandingWeights)
    assert_same_run(trainer.run(40), listed)


@pytest.mark.parametrize("engine", ["torch", pytest.param("fused", marks=pytest.mark.slow)])
def test_a_critic_that_is_evaluated_at_each_step_has_each_replicas_own_buffers(monkeypatch, engine):
    def run(engine):
        return ContinuingTrainer(GAME, critic=NeuralCritic(Projected), replicas=2, engine=engine, metrics="none").run(
            20
        )

    listed = run("torch")
    monkeypatch.setattr(standing, "_MOST_ENTRIES_AT_ALL", 0)
    np.testing.assert_allclose(run(engine).target, listed.target, atol=1e-10)


@pytest.mark.parametrize(
    "critic",
    [
        NeuralCritic,
        partial(NeuralCritic, Linear, torch.optim.SGD, q_step_size=0.1, v_step_size=0.1, other_actions="outputs"),
    ],
)
def test_under_a_frozen_policy_a_critic_approaches_its_exact_values(critic):
    game = games.random_game(3, 2, [2, 3], discount=0.5)
    trainer = ContinuingTrainer(game, Hedge(1e-12), critic(), normalize=False, metrics="none", batch=200)
    trainer.run(16_000)
    truth = game.joint_values(metrics.values(game.induced_mdps(game.uniform_profile())))
    errors = trainer.critic.estimates(torch.arange(3).unsqueeze(0)).q[0] - truth
    assert errors.abs().mean() < (truth - truth.mean()).abs().mean() / 8


def test_a_batch_of_episodes_gives_the_gradients_of_those_episodes_one_by_one():
    class Single(Reinforce):
        def update_episode(self, episode):
            singles.append((self._steps(episode) / self.step_sizes[0, 0], episode.live))

    class Batched(Reinforce):
        def update_batch(self, batch):
            episodes, places = episodes_in(batch)
            batched.append((self._steps(episodes)[places] / _BATCHED_STEP, batch.live))

    singles, batched = [], []
    for kind in (Single, Batched):
        learner = kind(NeuralActor(), step_decay=0)
        EpisodicTrainer(games.big_match(), learner=learner, replicas=3, batch=60, engine="torch").run(6)
    (steps, live), *_ = batched
    for replica in range(3):
        expected = torch.cat([own[played[:, replica] > 0, replica] for own, played in singles])
        torch.testing.assert_close(steps[replica, live[replica] > 0], expected)


@settings(max_examples=50, deadline=None, derandomize=True)
@given(st.integers(1, 40), st.integers(1, 300), st.sampled_from([1.0, 3.3, 20.0]), st.integers(0, 20_000))
def test_batches_cover_the_rounds_without_gap_or_overlap(first, more, steps_a_round, rounds):
    around = partial(BatchSizes(first, first + more).around, steps_a_round=steps_a_round)
    began, end = around(rounds)
    assert began <= rounds < end <= began + max(1, round((first + more) / steps_a_round))
    assert around(began) == around(end - 1) == (began, end)
    assert around(end)[0] == end


def test_a_replica_does_not_depend_on_the_episodes_of_the_others():
    one, three = (TRAINERS["episodic"](GAME, replicas=count, engine="torch").run(12) for count in (1, 3))
    np.testing.assert_allclose(one.target[0], three.target[0], atol=1e-9)


def test_auto_goes_on_with_the_batches_of_a_stored_state_and_a_number_refuses_others():
    stored = TRAINERS["both"](GAME, batch=1)
    stored.run(5)
    trainer = TRAINERS["both"](GAME, engine="torch")
    trainer.load_state_dict(reloaded(stored))
    with pytest.raises(InputError, match="batches of 1 step, and cannot go on with batches of 8 steps"):
        TRAINERS["both"](GAME, batch=8, engine="torch").load_state_dict(reloaded(stored))
    np.testing.assert_array_equal(trainer.run(9).target, stored.run(9).target)


def test_a_users_own_update_is_still_called_at_every_step_beside_a_batched_player():
    class Counting(NeuralCritic):
        def update(self, experience):
            calls.append(experience)
            super().update(experience)

    calls = []
    lineup = Lineup([ActorCritic(critic=Counting()), ActorCritic(critic=NeuralCritic())])
    with pytest.warns(UserWarning, match="Counting learns at every step"):
        trainer = ContinuingTrainer(GAME, learner=lineup, batch=4)
    trainer.run(9)
    assert (trainer.engine, len(calls), lineup[0].critic.q.updates, lineup[1].critic.q.updates) == ("torch", 9, 9, 2)


def test_a_learner_that_no_batch_would_reach_is_refused():
    class Wrapper(QLearner):
        def reset(self, setting):
            super().reset(setting)
            self.inner = PPO()
            self.inner.reset(replace(setting, batched=True))

    with pytest.raises(InputError, match="no batch reaches it"):
        ContinuingTrainer(GAME, learner=Wrapper(), engine="torch")


@pytest.mark.parametrize("batch", [0, -1, 2.5, "fast", None, True])
def test_a_batch_is_a_number_of_steps_or_auto(batch):
    with pytest.raises(InputError, match=r"trainer\.batch"):
        ContinuingTrainer(GAME, batch=batch)


def test_patience_takes_single_steps_under_auto_and_refuses_batches():
    assert TRAINERS["actor"](GAME, patience=10).batch_sizes is None
    with pytest.raises(InputError, match=r"trainer\.patience"):
        TRAINERS["actor"](GAME, patience=10, batch=8, engine="torch")


def test_a_batch_that_outlasts_the_run_is_warned_of(recwarn):
    build = partial(TRAINERS["actor"], GAME, batch=8, engine="torch", metrics="none")
    build().run(8)
    assert not [warning for warning in recwarn if "will not learn" in str(warning.message)]
    with pytest.warns(UserWarning, match=r"will not learn, as trainer\.batch=8"):
        build().run(7)


def test_a_run_whose_later_batches_would_not_fit_is_refused_before_it_starts(monkeypatch):
    trainer = TRAINERS["critic"](games.common_pool(20), engine="torch", metrics="none")
    monkeypatch.setattr("marl_torch._memory.available_bytes", lambda: 5e7)
    trainer.prepare(1000)
    with pytest.raises(InputError, match="for a batch of 2,048 steps"):
        trainer.prepare(100_000)


@pytest.mark.parametrize("part", ["actor", "critic"])
def test_weights_from_single_steps_are_not_read_at_the_scales_of_batches(part):
    single, batched = (getattr(TRAINERS[part](GAME, batch=batch, engine="torch"), part) for batch in (1, 8))
    with pytest.raises(InputError, match=r"trainer\.batch of 1"):
        batched.load_state_dict(single.state_dict(), strict=False)
    with pytest.raises(InputError, match=r"trainer\.batch above 1"):
        single.load_state_dict(batched.state_dict(), strict=False)


def test_many_players_gains_are_read_from_a_table_and_equal_those_of_each_step_alone():
    critic = NeuralCritic(other_actions="outputs")
    trainer = ContinuingTrainer(games.routing(20), critic=critic, replicas=2, engine="torch", metrics="none")
    trainer.run(8)
    assert isinstance(trainer.learner.standing, standing.StandingTables)
    generator = torch.Generator().manual_seed(0)
    states, actions = (torch.randint(3, shape, generator=generator) for shape in ((2, 9), (2, 9, 20)))
    for read in (critic, trainer.learner.standing):
        alone = torch.stack([read(states[:, step], actions[:, step]) for step in range(9)], 1)
        torch.testing.assert_close(critic.gains_in(states, actions), alone, rtol=0, atol=1e-12)


def test_only_the_networks_go_to_the_device(monkeypatch):
    monkeypatch.setattr("marl_torch.trainers.resources.checked_device", torch.device)
    monkeypatch.setattr(NeuralActor, "_tabulate", lambda self: None)  # The meta device has no numbers to read.
    monkeypatch.setattr(NeuralActor, "profile", lambda self: self._setting.uniform_profiles())
    trainer = ContinuingTrainer(GAME, NeuralActor(), device="meta", metrics="none")
    assert (trainer.actor.logits.networks.weights.device.type, trainer.game.legal.device.type) == ("meta", "cpu")


def test_a_run_under_a_profiler_still_compiles_and_is_profiled():
    with cProfile.Profile() as profile:
        result = TRAINERS["critic"](GAME).run(20)
    assert result.engine == "fused"
    assert any(getattr(entry.code, "co_name", "") == "update_batch" for entry in profile.getstats())
