import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose

from marl_torch import InputError, TheoryWarning, actors, games
from marl_torch.critics import TabularCritic
from marl_torch.errors import RunError
from marl_torch.trainers import ContinuingTrainer
from tests.trainers import literal

ACTORS = [
    actors.Hedge,
    actors.DualAveraging,
    actors.ProjectedGradient,
    actors.OptimisticHedge,
    actors.OptimisticDualAveraging,
    actors.OptimisticMirrorAscent,
]
engines = pytest.mark.parametrize("engine", ["fused", "torch"])


def assert_replays(game, result, *settings, **more):
    model, path = literal.Model(game), result.trajectory
    seen = literal.algorithm_1(model, path, *settings, **more)
    assert_allclose(path.target, seen.target[:-1], atol=1e-9, rtol=0)
    assert_allclose(path.behavior, seen.behavior[:-1], atol=1e-9, rtol=0)
    assert_allclose(result.target[0], seen.target[-1], atol=1e-9, rtol=0)
    assert result.metrics["amcr/behavior"][0] == pytest.approx(model.amcr(path.states, seen.behavior[:-1]), abs=1e-9)


@engines
@pytest.mark.parametrize("rough", [False, True])
@pytest.mark.parametrize("kind", ACTORS)
def test_a_run_is_algorithm_1_and_its_amcr_is_the_definition(engine, kind, rough):
    game, critic = literal.three_players(rough=rough), TabularCritic(0.9, 0.7, 0.55)
    trainer = ContinuingTrainer(game, kind(1.5, 0.75), critic, epsilon=0.2, engine=engine, metrics="exact", record=True)
    assert_replays(game, trainer.run(120), kind.rule, 1.5, 0.75, b=0.55, alpha0=0.9, eta0=0.7, epsilon=0.2)


@engines
def test_each_state_and_player_can_have_a_rule_of_its_own_under_annealing_and_restarts(engine):
    game, rng = literal.three_players(rough=True), np.random.default_rng(0)
    rules = np.resize([kind.rule for kind in ACTORS], (3, 3))
    sizes, decays = rng.uniform(0.5, 3, (3, 3)), [0.7, 0.8, 0.9]
    actor = actors.Heterogeneous(rules.tolist(), sizes.tolist(), decays)
    options = {"epsilon": 0.5, "epsilon_decay": 0.3, "restart": 0.1, "metrics": "exact", "record": True}
    result = ContinuingTrainer(game, actor, engine=engine, **options).run(150)
    assert_replays(game, result, rules, sizes, decays, epsilon=0.5, anneal=0.3)
    path = result.trajectory
    restarted = (path.next_states[:-1] >= 0) & (np.diff(path.episodes) == 1)
    assert 5 <= restarted.sum() <= 30


def test_actions_transitions_and_starts_follow_their_laws():
    game = literal.three_players(rough=True)
    path = ContinuingTrainer(game, actors.Hedge(0.05), epsilon=0.5, metrics="none", record=True).run(20_000).trajectory
    steps = np.arange(len(path.states))

    def assert_drawn_from(outcomes, chances):
        surprises = (np.eye(chances.shape[-1])[outcomes] - chances).sum(0)
        assert (np.abs(surprises) <= 4.5 * np.sqrt((chances * (1 - chances)).sum(0))).all()

    for state in range(3):
        here = path.states == state
        chances = path.behavior[steps, path.states][here]
        joint = np.einsum("ta,tb,tc->tabc", *chances.transpose(1, 0, 2)).reshape(-1, 27)
        assert_drawn_from(path.actions[here] @ [9, 3, 1], joint)
    rows = (path.states, *path.actions.T)
    assert_drawn_from(path.next_states, np.c_[game.transitions.numpy()[rows], game.termination.numpy()[rows]])
    starts = path.states[1:][path.next_states[:-1] < 0]
    assert_drawn_from(starts, np.tile(game.start.numpy(), (len(starts), 1)))


@pytest.mark.parametrize("kind", ACTORS)
def test_actors_stay_finite_and_exact_after_a_billion_visits(kind):
    results = []
    for engine in ("fused", "torch"):
        trainer = ContinuingTrainer(literal.three_players(), kind(), engine=engine, metrics="none")
        trainer.play.visits += 1e9
        trainer.critic.counts += 1e9
        if "gradient" not in kind.rule and "mirror" not in kind.rule:
            trainer.actor.memory += torch.tensor([5e9, 5e9 - 1e4, 1e9], dtype=torch.float64)
        results.append(trainer.run(50).target)
    assert_allclose(results[0].sum(-1), 1, atol=1e-12)
    assert_allclose(*results, atol=1e-9)


@engines
@pytest.mark.parametrize(
    "payoffs",
    [
        np.array([[1.0], [3.0], [2.0]]),
        np.array([[[1.0, 4.0], [1.0, 2.0]]]),
        np.array([[[7.0, 0.0], [7.0, 1.0]], [[7.0, 1.0], [7.0, 0.0]]]),
    ],
    ids=["one player", "one action", "constant payoff"],
)
def test_degenerate_games_work(engine, payoffs):
    game = games.matrix(payoffs)
    result = ContinuingTrainer(game, engine=engine, metrics="full", record=True).run(60)
    assert all(np.isfinite(values).all() for values in result.metrics.values())
    expected = literal.Model(game).amcr(result.trajectory.states, result.trajectory.behavior)
    assert result.metrics["amcr/behavior"][0] == pytest.approx(expected, abs=1e-9)


@engines
@pytest.mark.parametrize("kind", ACTORS)
def test_a_slow_actor_stays_near_the_policy_that_it_starts_from(engine, kind):
    game = games.investment()
    start = torch.tensor([[[0.9, 0.1], [0.2, 0.8]], [[0.3, 0.7], [1.0, 0.0]]], dtype=torch.float64)
    result = ContinuingTrainer(game, kind(1e-6), engine=engine, start_policy=start, metrics="exact", record=True).run(
        50
    )
    assert_allclose(result.trajectory.target[0], start)
    assert_allclose(result.target[0], start, atol=1e-4)


class Idle(actors.Hedge):
    def advance(self, turn):
        return turn.policy, turn.memory


def test_a_subclass_of_a_built_in_actor_runs_its_own_code():
    trainer = ContinuingTrainer(games.investment(), Idle())
    assert (trainer.engine, trainer.engine_note) == ("fused", None)
    assert (trainer.run(20).target == 0.5).all()


@pytest.mark.parametrize(
    ("parts", "words"),
    [
        ({"actor": actors.Hedge(decay=0.5)}, "actor.decay is 0.5"),
        ({"critic": TabularCritic(decay=0.4)}, "critic.decay is 0.4"),
        ({"critic": TabularCritic(q_step_size=1.5)}, "critic.q_step_size is 1.5"),
        ({"epsilon": 0}, "trainer.epsilon is 0"),
        ({"normalize": False}, r"payoffs in \[0, 1\]"),
    ],
)
def test_settings_outside_the_theorem_warn(parts, words):
    with pytest.warns(TheoryWarning, match=words):
        ContinuingTrainer(games.investment(), engine="torch", **parts)


@pytest.mark.filterwarnings("error")
def test_only_a_game_that_does_not_communicate_warns():
    ContinuingTrainer(games.investment(), engine="torch")
    ContinuingTrainer(games.big_match(), engine="torch", restart=0.01)
    with pytest.warns(TheoryWarning, match=r"does not communicate.*trainer\.restart"):
        ContinuingTrainer(games.big_match(), engine="torch")


@pytest.mark.parametrize(
    "options",
    [{"replicas": 0}, {"seed": -1}, {"epsilon": 2}, {"engine": "gpu"}, {"metrics": "all"}, {"device": "nowhere"}],
)
def test_a_bad_option_is_refused_by_name(options):
    with pytest.raises(InputError, match=next(iter(options))):
        ContinuingTrainer(games.investment(), **options)


def test_a_run_too_large_for_memory_is_refused_from_its_sizes():
    with pytest.raises(InputError, match="memory"):
        ContinuingTrainer(games.investment(), replicas=10**12)
    with pytest.raises(InputError, match="record=true needs"):
        ContinuingTrainer(games.investment(), record=True, engine="torch").run(10**13)


def test_a_diverging_critic_stops_the_run():
    with pytest.raises(RunError, match="diverged"):
        ContinuingTrainer(games.investment(), critic=TabularCritic(50, 50, 0), metrics="none").run(10**5)
