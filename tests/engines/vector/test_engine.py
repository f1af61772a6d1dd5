import copy
import pickle
from collections import defaultdict
from itertools import pairwise

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from marl_torch import InputError, RunError, games
from marl_torch.actors import NeuralActor
from marl_torch.critics import NeuralCritic
from marl_torch.engines.vector import play
from marl_torch.games.names import make_names
from marl_torch.games.simulator import Outcome
from marl_torch.learners import DQN, PPO, explore
from marl_torch.learners.batches import BatchLearner, BatchSizes
from marl_torch.trainers import ContinuingTrainer, EpisodicTrainer, match
from tests.engines.walk import walk
from tests.trainers.resuming import assert_resumes_bit_for_bit, reloaded


class Diary:
    """Both players see the episode's seed, its clock and a random number. It notes each step, and reuses its arrays."""

    def __init__(self, pages, limit):
        self.pages, self.limit = pages, limit
        self.view, self.payoffs = np.zeros((2, 3)), np.zeros(2)

    def reset(self, seed):
        self.seed, self.clock, self.random = seed, 0, np.random.default_rng(seed)
        return self.look()

    def look(self):
        self.view[:] = self.seed / 2**31, self.clock / 64, self.random.random()
        return self.view

    def step(self, actions):
        seen = self.view.tolist()
        self.payoffs[:] = self.view[:, 2] * actions
        self.clock += 1
        ended = self.random.random() < 0.1 and self.limit < 50
        outcome = Outcome(self.payoffs, self.look(), ended, self.clock == self.limit and not ended)
        following = None if ended else self.view.tolist()
        self.pages[str(seen)] = (list(actions), self.payoffs.tolist(), following, ended, outcome.timed_out)
        return outcome


class Diaries:
    def __init__(self, limit):
        self.pages, self.limit, self.opened = {}, limit, 0

    def __call__(self):
        self.opened += 1
        return Diary(self.pages, self.limit)


def diary_game(limit=6, max_copies=32):
    diaries = Diaries(limit)
    payoff_range = np.array([[0.0, 0.0], [1.0, 1.0]])
    return games.Simulator(diaries, make_names(1, [2, 2]), 0.8, 3, payoff_range, True, max_copies), diaries


class Listener(BatchLearner):
    """Plays action 1 with the chance that it sees, explores ever less, and keeps its batches."""

    reads_observations = in_batches = jumps = stands_still = True

    def auto_batch(self):
        return BatchSizes(64, 64)

    def reset(self, setting):
        self.empty, self.batches, self.calls = setting.zeros(0, 2, 2), [], 0

    def profile(self):
        return self.empty

    def targets(self, states):
        self.calls += 1
        return torch.stack([1 - states[..., 2], states[..., 2]], -1)

    def behavior(self, target, moment):
        if not target.numel():
            return target
        return explore(target, moment, 1 / (2 + moment.steps + moment.episodes + moment.visits))

    def update(self, step):
        raise AssertionError

    def update_episode(self, episode):
        raise AssertionError

    def update_batch(self, batch):
        self.batches.append(copy.deepcopy(batch))


def listening(episodic, limit=6, **options):
    game, diaries = diary_game(limit)
    options = {"learner": Listener(), "normalize": False} | options
    trainer = EpisodicTrainer(game, **options) if episodic else ContinuingTrainer(game, restart=0.1, **options)
    diaries.pages.clear()
    return trainer, diaries


def steps_of(trainer, replica=0):
    """Each as a dict, with its batch."""
    names = ("states", "actions", "chances", "payoffs", "next_states", "ended", "timed_out", "cut", "last")
    return [
        {name: getattr(batch, name)[replica, step].tolist() for name in names} | {"batch": batch}
        for batch in trainer.learner.batches
        for step in range(int(batch.live[replica].sum()))
    ]


def plain(part):
    if isinstance(part, dict):
        return {name: plain(inner) for name, inner in part.items() if name not in ("seconds", "stopwatch")}
    return list(map(plain, part)) if isinstance(part, list) else part.numpy() if torch.is_tensor(part) else part


@pytest.fixture(autouse=True)
def many_copies_soon(monkeypatch):
    monkeypatch.setattr(play, "_STEPS_FOR_A_COPY", 8)


@pytest.fixture(params=[False, True], ids=["continuing", "episodic"])
def episodic(request):
    return request.param


def test_batches_hold_just_what_happened_in_the_environments(episodic):
    trainer, diaries = listening(episodic, replicas=2)
    result = trainer.run(65 if episodic else 320)
    steps = steps_of(trainer, 0) + steps_of(trainer, 1)
    told = {
        str(step["states"]): (
            step["actions"],
            step["payoffs"],
            None if step["ended"] else step["next_states"],
            step["ended"],
            step["timed_out"],
        )
        for step in steps
    }
    assert told == diaries.pages
    assert len(told) == len(steps) == result.stages.sum()
    assert all(any(step[flag] for step in steps) for flag in ("ended", "timed_out", "cut"))
    for step, following in pairwise(steps):
        assert step["last"] or following["states"] == step["next_states"]
    welfare = np.mean([sum(step["payoffs"]) for step in steps_of(trainer, 1)])
    assert result.metrics["welfare/mean"][1] == pytest.approx(welfare)


def test_actions_are_drawn_from_the_behavior_at_the_clocks_with_which_the_batch_began(episodic):
    trainer, _ = listening(episodic)
    trainer.run(390 if episodic else 1280)
    steps = steps_of(trainer)
    epsilon = np.array(
        [1 / float(2 + 2 * step["batch"].earlier_steps + step["batch"].earlier_episodes) for step in steps]
    )
    ones = ((1 - epsilon) * [step["states"][0][2] for step in steps] + epsilon / 2)[:, None]
    actions = np.array([step["actions"] for step in steps])
    np.testing.assert_allclose([step["chances"] for step in steps], np.where(actions, ones, 1 - ones))
    surprises = actions - ones
    # Each mean has a standard error below 0.015.
    assert np.abs([*surprises.mean(0), *(surprises * ones).mean(0), surprises.prod(1).mean()]).max() < 0.04
    assert np.mean([step["cut"] for step in steps]) == pytest.approx(0.2 if episodic else 0.1, abs=0.035)


def test_an_episodic_batch_holds_whole_episodes_and_the_returns_are_those_of_the_last_hundred():
    trainer, _ = listening(episodic=True)
    result = trainer.run(130)
    returns = []
    for batch in trainer.learner.batches:
        assert batch.states[0, batch.last[0].roll(1), 0, 1].tolist() == [0] * 13
        assert (batch.ended | batch.timed_out | batch.cut).equal(batch.last)
        episodes = batch.payoffs[0].tensor_split(batch.last[0].nonzero()[:-1, 0] + 1)
        returns += [float(payoffs.sum()) for payoffs in episodes]
    assert result.metrics["return/total"] == pytest.approx(np.mean(returns[-100:]))


def test_in_continuing_play_each_return_is_that_of_one_copys_episode():
    trainer, _ = listening(episodic=False)
    result = trainer.run(256)
    paid, returns = defaultdict(float), []
    for step in steps_of(trainer):
        seed = step["states"][0][0]
        paid[seed] += sum(step["payoffs"])
        if step["ended"] or step["timed_out"] or step["cut"]:
            returns.append(paid[seed])
    assert trainer.play.episodes == len(returns) < 100
    assert result.metrics["return/total"] == pytest.approx(np.mean(returns))


def test_one_call_of_the_learner_serves_many_steps(episodic):
    trainer, _ = listening(episodic, batch=1024, log_points=1)
    assert trainer.run(410 if episodic else 2048).stages > 8 * trainer.learner.calls


def test_copies_are_opened_as_the_run_grows_so_that_a_short_one_finishes_long_episodes(monkeypatch):
    monkeypatch.undo()
    game, diaries = diary_game(limit=500)
    trainer = ContinuingTrainer(game, learner=Listener(), batch=1024)
    diaries.opened = 1
    assert np.isfinite(trainer.run(1000).metrics["return/total"])
    assert diaries.opened == 4


@pytest.mark.parametrize("most", [1, 3])
def test_no_more_copies_are_opened_than_are_allowed(episodic, most):
    game, diaries = diary_game(max_copies=most)
    trainer = (EpisodicTrainer if episodic else ContinuingTrainer)(game, learner=Listener())
    diaries.opened = 1
    trainer.run(100)
    assert diaries.opened == most


@settings(max_examples=5)
@given(episodic=st.booleans(), stops=st.lists(st.integers(1, 99), max_size=5, unique=True), batch=st.integers(2, 90))
def test_nothing_depends_on_where_play_is_stopped_resumed_or_copied(episodic, stops, batch):
    (whole, _), (parts, _) = (listening(episodic, replicas=2, batch=batch) for _ in range(2))
    whole.run(100)
    for stop in sorted(stops):
        parts.run(stop)
        if stop % 3 == 0:
            state = reloaded(parts)
            parts, _ = listening(episodic, replicas=2, batch=batch)
            parts.run(7)
            parts.load_state_dict(state)
        else:
            parts = copy.deepcopy(parts) if stop % 3 == 1 else pickle.loads(pickle.dumps(parts))
    parts.run(100)
    np.testing.assert_equal(plain(parts.state_dict()), plain(whole.state_dict()))


def test_a_replica_plays_the_same_whatever_the_others(episodic):
    (one, _), (three, _) = (listening(episodic, replicas=count) for count in (1, 3))
    for trainer in (one, three):
        trainer.run(128)
    alone, first, second = (
        [step | {"batch": None} for step in steps_of(*which)] for which in ((one, 0), (three, 0), (three, 1))
    )
    assert alone == first != second


@pytest.mark.parametrize(
    ("build", "stop", "horizon"),
    [
        (lambda game: ContinuingTrainer(game, NeuralActor(), NeuralCritic(), replicas=2, batch=64), 101, 200),
        (lambda game: EpisodicTrainer(game, NeuralActor(), replicas=2, baseline=True, batch=64), 17, 40),
        (lambda game: ContinuingTrainer(game, learner=PPO(update_epochs=1), batch=64), 101, 200),
        (lambda game: EpisodicTrainer(game, learner=DQN(learning_starts=0), batch=64), 17, 40),
    ],
)
def test_networks_resume_bit_for_bit_in_the_middle_of_a_turn(build, stop, horizon):
    assert_resumes_bit_for_bit(lambda: build(diary_game()[0]), stop, horizon)


def test_a_resume_is_refused_if_any_copy_does_not_come_to_where_it_stood():
    trainer, _ = listening(episodic=False)
    trainer.run(100)
    state = reloaded(trainer)
    state["play._extra_state"][0][7]["view"] += 0.5
    with pytest.raises(InputError, match="does not repeat the current episode"):
        trainer.load_state_dict(state)


def test_a_resume_is_refused_with_another_number_of_copies():
    first, second = (ContinuingTrainer(diary_game(max_copies=most)[0], learner=Listener()) for most in (4, 2))
    with pytest.raises(InputError, match=r"up to 4 copies.*game.max_copies"):
        second.load_state_dict(reloaded(first))


@pytest.mark.parametrize("factor", [2.0, np.nan])
def test_a_policy_that_is_no_distribution_stops_the_run(episodic, factor):
    class Broken(Listener):
        def targets(self, states):
            return factor * super().targets(states)

    trainer, _ = listening(episodic, learner=Broken())
    with pytest.raises(RunError, match="no distribution"):
        trainer.run(5)


def test_on_numbered_states_continuing_play_is_that_of_the_eager_engine(monkeypatch):
    def run():
        options = {"restart": 0.1, "replicas": 2, "record": True, "batch": 16}
        trainer = ContinuingTrainer(walk(), NeuralActor(), NeuralCritic(), **options)
        result = trainer.run(100)
        found = [result.history.metrics, result.history.profiles, vars(result.trajectory)]
        return type(trainer.play), [*map(dict, found), result.visits, result.states]

    ours, found = run()
    monkeypatch.setattr(match, "stands_still", lambda learner: False)
    eager, expected = run()
    assert ours is not eager
    assert {"regret/actor", "policy/movement", "return/total"} < found[0].keys()
    np.testing.assert_equal(found, expected)


def test_recorded_episodes_are_paths_that_add_up_to_the_visits():
    trainer = EpisodicTrainer(walk(), NeuralActor(), record=True, batch=40)
    result = trainer.run(50)
    path = result.trajectory
    within = np.diff(path.episodes) == 0
    assert np.unique(path.episodes).tolist() == list(range(50))
    assert (path.next_states[:-1] == path.states[1:])[within].all()
    assert (path.next_states[:-1] == -1)[~within].mean() > 0.8  # The others met the time limit.
    assert np.bincount(path.states).tolist() == result.visits[0].tolist()
    played = path.behavior[np.arange(len(path.states)), path.states]
    np.testing.assert_allclose([played[path.states == state].mean(0) for state in range(4)], result.average[0])
    assert_resumes_bit_for_bit(lambda: EpisodicTrainer(walk(), NeuralActor(), replicas=2, batch=40), 13, 30)
