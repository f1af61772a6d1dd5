import numpy as np
import pytest
import yaml
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from examples.own_learner import Sarsa
from marl_torch import actors, games, load_runs
from marl_torch.app.cli import main
from marl_torch.learners import ActorCritic, QLearner
from marl_torch.trainers import ContinuingTrainer
from tests.app.running import assert_same_run, read, resume, sweep, train

SMALL = ["engine=torch", "replicas=2", "metrics=gaps", "metrics.log_points=1"]
STEPS = [*SMALL, "trainer.steps=20"]
EPISODES = [*SMALL, "trainer.episodes=4"]
METRIC = f"extra_metrics.own/visits={__name__}.first_visits"
CALLS = []


def first_visits(play):
    CALLS.append(play)
    return play.visits[:, 0]


def target(run):
    return np.load(run / "policy.npz")["target"]


def library(**options):
    return ContinuingTrainer(games.investment(), replicas=2, engine="torch", metrics="none", **options).run(20).target


@pytest.fixture
def policy(tmp_path):
    np.savez(tmp_path / "my policy (1).npz", profile=np.broadcast_to([1.0, 0.0], games.investment().legal.shape))
    return tmp_path / "my policy (1).npz"


@pytest.mark.parametrize(
    ("learner", "settings"),
    [
        ("actor_critic", [*STEPS, "trainer=continuing_annealed", "actor=dual_averaging", "critic.decay=0.7"]),
        ("actor_critic", [*STEPS, "trainer.epsilon=0.2", "actor.step_size=2"]),
        ("q_learning", [*STEPS, "trainer=q_learning", "trainer.step_size=0.5"]),
        ("reinforce", [*EPISODES, "trainer=episodic_baseline", "metrics=exact"]),
        ("reinforce", [*EPISODES, "trainer=episodic", "actor=neural"]),
        ("null", STEPS),
    ],
)
def test_naming_the_trainers_own_learner_changes_nothing(learner, settings, tmp_path, capsys):
    assert_same_run(train(tmp_path / "named", f"learner={learner}", *settings), train(tmp_path / "own", *settings))
    assert "does not use" not in capsys.readouterr().err


@pytest.mark.parametrize(
    ("learner", "owner", "other"),
    [("actor_critic", "continuing", "q_learning"), ("q_learning", "q_learning", "continuing")],
)
def test_under_another_trainer_a_learner_has_its_own_defaults(learner, owner, other, tmp_path):
    guest = train(tmp_path / "guest", f"learner={learner}", f"trainer={other}", *STEPS)
    assert_same_run(guest, train(tmp_path / "home", f"trainer={owner}", *STEPS))


@pytest.mark.parametrize(
    ("settings", "second"),
    [
        (["+learner@players.1=q_learning", "players.1.epsilon=0.5"], lambda: QLearner(epsilon=0.5)),
        (["+learner@players.1=actor_critic", "players.1.actor.step_size=2"], lambda: ActorCritic(actors.Hedge(2))),
        (
            ["+learner@players.1=actor_critic", "+actor@players.1.actor=projected_gradient", "players.1.epsilon=0.5"],
            lambda: ActorCritic(actors.ProjectedGradient(), epsilon=0.5),
        ),
    ],
)
def test_one_players_settings_are_hers_alone(settings, second, tmp_path, capsys):
    run = train(tmp_path, *STEPS, "actor.step_size=5", *settings)
    assert np.array_equal(target(run), library(actor=actors.Hedge(5), players={1: second()}))
    assert f"(Hedge, TabularCritic) for player 0; {type(second()).__name__}" in capsys.readouterr().out


@pytest.mark.slow
def test_a_lineup_resumes_on_the_other_engine_without_its_policy_file(policy, tmp_path):
    lineup = ["learner=q_learning", "+learner@players.1=fixed", f"players.1.policy={policy}"]
    whole = train(tmp_path / "whole", *SMALL, *lineup, "trainer.steps=40")
    run = train(tmp_path / "run", *STEPS, *lineup)
    policy.unlink()
    resume(run, "trainer.steps=30", "+learner@players.1=fixed", "learner.step_size=0.15")
    assert read(resume(run, "trainer.steps=40", "engine=fused") / "summary.json")["engine"] == "fused"
    assert (target(run)[:, :, 1, 0] == 1).all()
    assert np.allclose(*(read(each / "summary.json")["metrics"]["welfare/mean"] for each in (run, whole)))
    for change in ("+learner@players.1=q_learning", "+learner@players.0=q_learning", "learner=null"):
        resume(run, change, code=1)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (["learner=q_learning", "trainer.epsilon=0.5", "actor=hedge"], "does not use trainer.epsilon, actor."),
        (["learner=actor_critic", "learner.epsilon=0.1", "trainer.epsilon=0.5"], "does not use trainer.epsilon."),
        (["learner=actor_critic", "+actor@learner.actor=dual_averaging", "actor.decay=0.8"], "not use actor.decay."),
        (["learner=fixed", "learner.policy=x", *(f"+learner@players.{i}=q_learning" for i in (0, 1))], "use learner,"),
        (["+learner@players.1=actor_critic", "players.1.epsilon=0"], "players.1.epsilon is 0"),
        (["learner=actor_critic", "trainer.epsilon=0"], "trainer.epsilon is 0"),
        (["+learner@players.1=actor_critic", "trainer.epsilon=0", "players.1.epsilon=1"], "trainer.epsilon is 0"),
        (["learner=q_learning", "trainer=continuing_annealed"], "does not use trainer.epsilon_decay."),
    ],
)
@pytest.mark.filterwarnings("default")
def test_a_warning_names_the_typed_key(settings, words, tmp_path, capsys):
    train(tmp_path, *STEPS, *settings)
    assert words in capsys.readouterr().err


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (["+learner@players.1=q_learning", "players.1.step_size=7"], "players.1.step_size is 7"),
        (["+learner@players.1=actor_critic", "players.1.actor.step_size=-1"], "players.1.actor.step_size is -1"),
        (["+learner@players.1=actor_critic", "players.1.actor=hedge"], "+actor@players.1.actor=NAME"),
        (["learner=actor_critic", "trainer.epsilon=7"], "trainer.epsilon is 7"),
        (["+learner@players.2=q_learning"], "players.2 names no player"),
        (["+actor@players.1=hedge"], "players.1 is a Hedge"),
        (["players.1.epsilon=0.1"], "+learner@players.1=NAME"),
        (["learner.epsilon=0.1"], "learner=NAME"),
        (["players.1=q_learning"], "+learner@players.1=NAME"),
        (["learner=actor_critic", "learner.actor.stepsize=2"], "does not fit marl_torch.actors.Hedge"),
        (["learner=fixed"], "learner.policy has no value"),
        (["learner=fixed", "learner.policy=absent.npz"], "learner.policy: "),
        (["learner=reinforce"], "trainer=episodic"),
        (["+extra_metrics.own=absent.function"], 'extra_metrics.own "absent.function" cannot be imported'),
        (["+extra_metrics.own=3"], "extra_metrics.own is 3"),
        (["+extra_metrics.group=math.sin"], "column of the report"),
    ],
)
def test_an_error_names_the_typed_key(settings, words, tmp_path, capsys):
    train(tmp_path, *STEPS, *settings, code=1)
    assert words in capsys.readouterr().err


@pytest.mark.slow
def test_a_sweep_over_learners_names_and_groups_its_jobs_and_resumes(tmp_path):
    command = ["learner=null,q_learning", "+learner@players.1=null,actor_critic", *SMALL]
    sweep(tmp_path, *command, "trainer.steps=10")
    runs = sweep(tmp_path, *command, "trainer.steps=12", f"resume={tmp_path}")
    assert [run.name for run in runs[:2]] == [
        "0_learner-null_learner-players.1-null",
        "1_learner-null_learner-players.1-actor_critic",
    ]
    results = load_runs(tmp_path).results
    assert set(results["step"]) == {12}
    assert set(results["group"]) == {
        f"learner={common}, learner@players.1={own}"
        for common in ("null", "q_learning")
        for own in ("null", "actor_critic")
    }


@pytest.mark.slow
def test_an_extra_metric_reaches_every_output(tmp_path):
    run = train(tmp_path, *STEPS, METRIC)
    visits = read(run / "summary.json")["metrics"]["own/visits"]
    assert load_runs(run).results["own/visits"].tolist() == visits
    assert EventAccumulator(str(run)).Reload().Scalars("own/visits")[-1].value == np.mean(visits) > 0
    assert main(["report", str(run), "tags=own"]) == 0
    assert "own/visits" in (run / "report.html").read_text()


def test_a_stored_extra_metric_or_learner_runs_only_if_it_is_repeated(tmp_path, capsys):
    run = train(tmp_path, *STEPS, METRIC, "learner=q_learning")
    CALLS.clear()
    resume(run, "trainer.steps=30", code=1)
    assert not CALLS
    assert capsys.readouterr().err.endswith(f"adding {METRIC}\n")
    resume(run, "trainer.steps=30", METRIC)
    assert CALLS

    (run / "checkpoint.pt").unlink()
    config = yaml.safe_load((run / "config.yaml").read_text())
    (run / "config.yaml").write_text(yaml.safe_dump(config | {"players": {"1": {"_target_": "os.getcwd"}}}))
    resume(run, METRIC, code=1)
    assert "players.1._target_=os.getcwd" in capsys.readouterr().err


def test_a_learner_that_refuses_a_start_policy_names_her_own_key(policy, tmp_path, capsys):
    train(tmp_path / "run", *STEPS, "+learner@players.1=q_learning", f"start_policy={policy}", code=1)
    assert "players.1.init sets" in capsys.readouterr().err


@pytest.mark.parametrize("key", ["learner", "players.1"])
def test_a_target_names_a_users_own_learner_which_then_resumes(key, tmp_path):
    run = train(tmp_path, *SMALL, "trainer.steps=10", f"{key}._target_={Sarsa.__module__}.Sarsa", f"+{key}.step_size=1")
    own = {"learner": Sarsa(1)} if key == "learner" else {"players": {1: Sarsa(1)}}
    assert np.array_equal(target(resume(run, "trainer.steps=20")), library(**own))


@pytest.mark.slow
def test_a_lineups_run_is_evaluated_and_its_report_marks_the_tags_of_only_some_players(tmp_path):
    run = train(tmp_path / "run", *STEPS, "+learner@players.1=q_learning")
    summary = read(run / "summary.json")
    assert summary["notes"]["regret/actor"] == 'covers only the players who have a critic: "north"'
    assert main(["evaluate", f"policy={run}", f"hydra.run.dir={tmp_path / 'judged'}"]) == 0
    assert np.allclose(read(tmp_path / "judged/summary.json")["metrics"]["gap/mpe"], summary["metrics"]["gap/mpe"])
    assert main(["report", str(run), "tags=regret,critic"]) == 0
    page = (run / "report.html").read_text(encoding="utf-8")
    assert page.count("†</td>") == len(("regret/actor", "critic/error", "critic/tracking"))
    assert "† marks" in page


def test_patience_stops_a_continuing_run(policy, tmp_path):
    run = train(tmp_path / "run", *STEPS, "learner=fixed", f"learner.policy={policy}", "trainer.patience=5")
    assert read(run / "summary.json")["metrics"]["q_learning/steps"] == [5, 5]
