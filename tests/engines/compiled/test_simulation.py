import copy

import numpy as np
import pytest

from marl_torch import InputError
from marl_torch.actors import NeuralActor
from marl_torch.critics import NeuralCritic
from marl_torch.learners import DQN, QLearner
from marl_torch.trainers import ContinuingTrainer
from tests.engines.walk import walk
from tests.trainers.resuming import assert_resumes_bit_for_bit, reloaded

LEARNERS = {
    "neural critic": lambda: {"critic": NeuralCritic(), "epsilon_decay": 0.1},
    "neural actor": lambda: {"actor": NeuralActor()},
    "lineup": lambda: {"learner": QLearner(epsilon_rate=0.01), "players": {1: DQN(learning_starts=0)}},
}
NAMES = [name if name == "neural critic" else pytest.param(name, marks=pytest.mark.slow) for name in LEARNERS]


def trainer(name, engine):
    return ContinuingTrainer(walk(), **LEARNERS[name](), engine=engine, restart=0.1, replicas=2, record=True, batch=16)


def assert_same(result, expected):
    parts = (
        {**each.history.metrics, **each.history.profiles, "visits": each.visits, "last states": each.states}
        | {f"recorded {name}": part for name, part in vars(each.trajectory).items()}
        for each in (result, expected)
    )
    found, wanted = parts
    assert found.keys() == wanted.keys()
    for name, part in wanted.items():
        np.testing.assert_allclose(found[name], part, atol=1e-9, err_msg=name)


@pytest.mark.parametrize("name", NAMES)
def test_tables_beside_networks_play_a_simulator_as_on_the_eager_engine(name):
    result = trainer(name, "auto").run(70)
    assert result.engine == "fused"
    assert_same(result, trainer(name, "torch").run(70))


@pytest.mark.slow
@pytest.mark.parametrize("name", LEARNERS)
def test_a_run_goes_on_from_its_state_on_either_engine_and_in_a_copy(name):
    assert_resumes_bit_for_bit(lambda: trainer(name, "fused"), 23, 50)
    first, second = trainer(name, "fused"), trainer(name, "torch")
    first.run(23)
    second.load_state_dict(reloaded(first))
    third = copy.deepcopy(first)
    expected = first.run(50)
    assert_same(second.run(50), expected)
    assert_same(third.run(50), expected)


@pytest.mark.slow
def test_a_setting_that_is_changed_between_two_runs_takes_effect():
    compiled, eager = (trainer("neural critic", engine) for engine in ("fused", "torch"))
    for each in (compiled, eager):
        each.run(20)
        each.epsilon = 0.9
    assert_same(compiled.run(50), eager.run(50))


@pytest.mark.parametrize("options", [{}, {"critic": NeuralCritic(), "batch": 1}])
def test_a_simulator_with_no_batches_is_left_to_the_eager_engine(options):
    with pytest.raises(InputError, match="cannot run a Simulator"):
        ContinuingTrainer(walk(), engine="fused", **options)
