import runpy
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

from examples.fishery import fishery
from examples.own_actor import MultiplicativeWeights
from examples.own_critic import ModelCritic
from examples.own_learner import Sarsa
from marl_torch import games
from marl_torch.learners import ActorCritic, Lineup
from marl_torch.trainers import ContinuingTrainer
from tests.engines.compiled.tracing.comparing import ragged

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
LEARNERS = {
    "own_actor": lambda: ActorCritic(MultiplicativeWeights(3.0)),
    "own_critic": lambda: ActorCritic(critic=ModelCritic()),
    "own_learner": Sarsa,
    "lineup": lambda: Lineup([ActorCritic(MultiplicativeWeights(3.0), ModelCritic()), Sarsa()]),
    "hedge": ActorCritic,
}
GAMES = {
    "investment": games.investment,
    "ragged": ragged,
    "common_pool": lambda: games.common_pool(players=4),
    "fishery": fishery,
    "price_war": lambda: games.load_game(EXAMPLES / "price_war.csv"),
}
SLOW_PAIRS = [
    ("lineup", "investment"),
    *((learner, "ragged") for learner in ("own_actor", "own_critic", "own_learner")),
    *((learner, "common_pool") for learner in ("own_actor", "own_learner")),
    *(("hedge", game) for game in ("fishery", "price_war")),
]


@pytest.mark.parametrize(
    ("learner", "game"),
    [("own_learner", "investment"), *(pytest.param(*pair, marks=pytest.mark.slow) for pair in SLOW_PAIRS)],
)
def test_an_example_compiles_and_gives_the_numbers_of_the_torch_engine(learner, game):
    fused, eager = (
        ContinuingTrainer(GAMES[game](), learner=LEARNERS[learner](), replicas=2, engine=engine, metrics="full").run(
            200
        )
        for engine in ("fused", "torch")
    )
    assert fused.engine == "fused"
    assert fused.metrics.keys() == eager.metrics.keys()
    assert_allclose(fused.target, eager.target, rtol=1e-9, atol=1e-9)
    for tag, column in eager.history.metrics.items():
        assert_allclose(fused.history.metrics[tag], column, rtol=1e-9, atol=1e-9, err_msg=tag)


def test_the_library_example_runs(capsys):
    runpy.run_path(str(EXAMPLES / "library.py"), run_name="__main__")
    assert "MPE gap of what was learned" in capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.parametrize("script", sorted(EXAMPLES.glob("own_*.py")), ids=lambda script: script.stem)
def test_each_script_of_an_own_rule_learns_on_the_compiled_engine(script, capsys):
    runpy.run_path(str(script), run_name="__main__")
    lines = [line for line in capsys.readouterr().out.splitlines() if "AMCR" in line]
    assert lines
    assert all(" 0.0" in line and line.endswith("on engine=fused") for line in lines), lines
