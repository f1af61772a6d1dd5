import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import torch

import marl_torch
from marl_torch import InputError, actors, critics, games, learners, networks
from marl_torch.learners import ActorCritic, Fixed, Lineup, QLearner
from marl_torch.runs.reading import _read_curves
from tests.app import running

GAME = games.investment()
TILTED = torch.tensor([0.3, 0.7], dtype=torch.float64).expand(GAME.legal.shape)
train = partial(marl_torch.train, engine="torch", progress=False)


class Drifting(learners.Learner):
    pull = 1.0

    def __init__(self, rate=0.1):
        super().__init__()
        self.rate = rate

    def reset(self, setting):
        self.register_buffer("policy", setting.uniform_profiles().clone())

    def profile(self):
        return self.policy

    def update(self, step):
        played = torch.nn.functional.one_hot(step.actions, self.policy.shape[-1]).unsqueeze(1)
        self.policy.lerp_(played.double().expand_as(self.policy), self.rate * self.pull)


def stored(folder):
    return _read_curves(folder / "metrics.csv")


def edited(learner, **settings):
    for name, value in settings.items():
        setattr(learner, name, value)
    return learner


def local_class(pull):
    class Local(Drifting):
        def update(self, step):
            self.policy.lerp_(step.target.unsqueeze(1).expand_as(self.policy), pull)

    return Local


def test_the_default_is_the_commands_run_in_the_commands_folder(tmp_path):
    theirs = running.train(tmp_path / "theirs", "trainer.steps=30", "replicas=2", "seed=3", "engine=torch")
    ours = tmp_path / "ours"
    result = train(GAME, steps=30, replicas=2, seed=3, folder=ours)
    for name in ("metrics.csv", "policy.csv"):
        assert (ours / name).read_bytes() == (theirs / name).read_bytes()
    assert {path.name[:10] for path in ours.iterdir()} == {path.name[:10] for path in theirs.iterdir()}
    pd.testing.assert_frame_equal(result.to_frame(), stored(ours), check_exact=True)
    with pytest.raises(InputError, match="a run of the command"):
        train(GAME, steps=40, replicas=2, seed=3, folder=theirs)


def two_pairs():
    first, second = QLearner(step_size=0.3), learners.WoLFPHC()
    return Lineup([first, second, second, first])


class OwnTable(games.TabularGame):
    def __init__(self):
        super().__init__(GAME.payoffs, GAME.transitions, 0.7)


SMALL = partial(networks.MLP, hidden=(4,))
QUICK_CASES = {
    "lineup": lambda: (GAME, Lineup([Fixed(TILTED), edited(Drifting(), rate=0.2)]), {}),
}
SLOW_CASES = {
    "start": lambda: (
        OwnTable(),
        ActorCritic(actors.Hedge(np.array([2.0, 5.0])), epsilon=0.2),
        {"start_policy": TILTED},
    ),
    "pairs": lambda: (games.random_game(2, 4, 2), two_pairs(), {}),
    "one member": lambda: (GAME, Lineup([QLearner()] * 2), {}),
    "players": lambda: (GAME, None, {"players": {1: QLearner()}, "epsilon": 0.1, "restart": 0.1, "record": True}),
    "market": lambda: (games.logit_pricing(), QLearner(init_range=(0, 1)), {"patience": 1000}),
    "values": lambda: (GAME, QLearner(init_values=TILTED.numpy(), step_size=(0.1, 0.2)), {}),
    "reinforce": lambda: (GAME, learners.Reinforce(baseline=True, step_scale=3), {}),
    "adaptive": lambda: (GAME, learners.Adaptive(optimism=0.5), {}),
    "regularized": lambda: (GAME, learners.Regularized(strength=1), {}),
    "minimax": lambda: (GAME, learners.MinimaxQ(halving=3), {}),
    "fictitious": lambda: (GAME, learners.FictitiousPlay(epsilon=0.3), {}),
    "exact": lambda: (GAME, ActorCritic(actors.RegretMatching(True), critics.ExactCritic()), {"normalize": False}),
    "mixed": lambda: (GAME, ActorCritic(actors.Heterogeneous(["hedge", "projected_gradient"])), {"metrics": "full"}),
    "neural": lambda: (GAME, ActorCritic(actors.NeuralActor(SMALL), critics.NeuralCritic(SMALL)), {"batch": 8}),
    "ppo": lambda: (GAME, learners.PPO(SMALL, torch.optim.SGD), {"batch": 8}),
    "dqn": lambda: (GAME, learners.DQN(learning_starts=4, train_frequency=4, batch_size=4), {"batch": 8}),
}


@pytest.mark.parametrize("case", [*QUICK_CASES, *(pytest.param(name, marks=pytest.mark.slow) for name in SLOW_CASES)])
def test_library_and_command_go_on_with_the_numbers_of_an_unbroken_run(tmp_path, case):
    game, learner, options = (QUICK_CASES | SLOW_CASES)[case]()
    unbroken = train(game, learner, steps=35, **options)
    unit = "episodes" if case == "reinforce" else "steps"
    train(game, learner, steps=11, folder=tmp_path, **options)
    running.resume(tmp_path, f"trainer.{unit}=23")
    resumed = train(game, learner, steps=35, folder=tmp_path, **options)
    assert len(running.read(tmp_path / "run.json")["resumes"]) == 2
    np.testing.assert_array_equal(resumed.target, unbroken.target)
    pd.testing.assert_frame_equal(stored(tmp_path), unbroken.to_frame(), check_exact=True)


def test_a_call_that_differs_is_refused_and_changes_nothing(tmp_path):
    call = {"game": GAME, "learner": Drifting(), "steps": 5, "folder": tmp_path, "start_policy": None}
    first = train(**call)
    np.testing.assert_array_equal(train(**call).target, first.target)
    before = running.contents(tmp_path)
    changes = {
        "another game": {"game": games.investment(discount=0.5)},
        "learner.rate=0.1, not 0.2": {"learner": Drifting(0.2)},
        "learner.rate=0.1, not 0.3": {"learner": edited(Drifting(), rate=0.3)},
        "learner.pull=None, not 0.5": {"learner": edited(Drifting(), pull=0.5)},
        "other code or data for learner": {"learner": edited(Drifting(), update=lambda step: None)},
        "QLearner": {"learner": QLearner()},
        "seed=0, not 1": {"seed": 1},
        "start_policy": {"start_policy": TILTED},
        "extra_metrics": {"extra_metrics": {"own": lambda view: view.visits[:, 0]}},
        "cannot go back": {"steps": 4},
    }
    for message, change in changes.items():
        with pytest.raises(InputError, match=message):
            train(**call | change)
    assert running.contents(tmp_path) == before


def test_what_only_python_can_build_goes_on_there_with_the_same_code(tmp_path, capsys):
    def call(steps, pull=0.1, state=0):
        metrics = {"own": lambda view: view.visits[:, state]}
        return train(GAME, local_class(pull)(), steps=steps, folder=tmp_path, extra_metrics=metrics)

    call(3)
    running.resume(tmp_path, "trainer.steps=6", code=1)
    assert "cannot build its learner, extra_metrics.own. To go on, call marl_torch.train" in capsys.readouterr().err
    with pytest.raises(InputError, match="other code or data for learner"):
        call(6, pull=0.2)
    with pytest.raises(InputError, match="other code or data for extra_metrics"):
        call(6, state=1)
    assert call(6).rounds == 6


def test_runs_are_told_apart_by_learner_and_settings(tmp_path):
    chosen = [(QLearner(), 0), (QLearner(), 1), (QLearner(step_size=0.5), 0), (Drifting(), 0)]
    for number, (learner, seed) in enumerate(chosen):
        train(GAME, learner, steps=2, seed=seed, folder=tmp_path / str(number))
    assert list(marl_torch.load_runs(tmp_path).results["group"]) == [
        *["learner=QLearner, learner.step_size=0.15"] * 2,
        "learner=QLearner, learner.step_size=0.5",
        "learner=Drifting",
    ]


@pytest.mark.slow
@pytest.mark.filterwarnings("error:.*another game")
def test_evaluate_takes_the_game_from_the_folder(tmp_path):
    result = train(games.random_game(3, 2, 2), steps=5, folder=tmp_path / "run")
    assert running.main(["evaluate", f"policy={tmp_path / 'run'}", f"hydra.run.dir={tmp_path / 'found'}"]) == 0
    found = running.read(tmp_path / "found/summary.json")["metrics"]
    assert found["gap/mpe"] == pytest.approx(result.metrics["gap/mpe"])


@pytest.mark.parametrize("keeps", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_ctrl_c_returns_the_run_so_far(tmp_path, monkeypatch, capsys, keeps):
    running.once_at(monkeypatch, 5, lambda: signal.raise_signal(signal.SIGINT))
    result = train(GAME, steps=10**6, folder=tmp_path if keeps else None, progress=True)
    assert 5 <= result.rounds < 30
    assert f"Interrupted: this result is the run so far, {result.rounds} of" in capsys.readouterr().err
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if keeps:
        assert running.read(tmp_path / "run.json")["status"] == "stopped"
        running.resume(tmp_path, "trainer.steps=30")
        pd.testing.assert_frame_equal(stored(tmp_path), train(GAME, steps=30).to_frame(), check_exact=True)


def test_it_runs_off_the_main_thread_and_prints_nothing_if_so_asked(tmp_path, capsys):
    with ThreadPoolExecutor() as pool:
        assert pool.submit(train, GAME, steps=3, folder=tmp_path).result().rounds == 3
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"replica": 2}, 'Did you mean "replicas"'),
        ({"learner": QLearner(), "step_size": 0.1}, r"as in QLearner\(step_size="),
        ({"learner": QLearner(), "epsilon": 0.1}, "for the default learner"),
        ({"learner": QLearner}, "Give an instance"),
        ({"learner": Lineup([QLearner(), learners.Reinforce()])}, "share a protocol"),
        ({"game": "investment"}, "The game is a str"),
        ({"steps": 0}, "steps"),
        ({"metrics": "exakt"}, "metrics"),
    ],
)
def test_a_bad_call_writes_nothing(tmp_path, arguments, message):
    with pytest.raises(InputError, match=message):
        train(**{"game": GAME, "steps": 3, "folder": tmp_path / "run"} | arguments)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_a_simulator_goes_on_only_with_the_same_environment(tmp_path):
    pytest.importorskip("pettingzoo")

    def call(steps, cycles=50, **options):
        game = games.from_pettingzoo(lambda: games.to_pettingzoo(games.investment(), max_cycles=cycles))
        return train(game, QLearner(), steps=steps, **options)

    call(70, folder=tmp_path)
    with pytest.raises(InputError, match="another game"):
        call(140, cycles=60, folder=tmp_path)
    pd.testing.assert_frame_equal(call(140, folder=tmp_path).to_frame(), call(140).to_frame(), check_exact=True)


def test_a_notebook_gets_one_output_that_is_replaced(monkeypatch, capsys):
    shown = []
    handle = SimpleNamespace(update=lambda content, raw: shown.append(content))
    display = SimpleNamespace(display=lambda content, raw, display_id: shown.append("new") or handle)
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: SimpleNamespace(kernel=None)))
    monkeypatch.setitem(sys.modules, "IPython.display", display)
    monkeypatch.setattr("marl_torch.runs.training.progress._NotebookBar.seconds", 0)
    train(GAME, steps=12, progress=True)
    assert shown.count("new") == 1
    assert shown[-1]["text/html"].startswith('<progress value="1.0000"></progress> 12 of 12')
    assert not capsys.readouterr().err
