"""Whatever is wrong with the compiler, a run goes on and gives the same numbers."""

import os
import subprocess
import sys

import pytest

from marl_torch import games
from marl_torch.actors import Hedge
from marl_torch.critics import TabularCritic
from marl_torch.engines.compiled import engine
from marl_torch.engines.compiled.lowering import machine, pointwise
from marl_torch.engines.compiled.tracing import tracer
from marl_torch.trainers import ContinuingTrainer
from tests.engines.compiled.tracing import own_rules
from tests.engines.compiled.tracing.comparing import assert_same, compared, trainer_for, weights

PROGRAM = """
from marl_torch import games, trainers
trainer = trainers.ContinuingTrainer(games.investment(), metrics="none")
print(trainer.engine, trainer.run(50).metrics["welfare/mean"][0])
"""


def run_with(**environment):
    done = subprocess.run([sys.executable, "-c", PROGRAM], env=os.environ | environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    name, welfare = done.stdout.split()
    expected = ContinuingTrainer(games.investment(), metrics="none", engine="torch").run(50)
    assert float(welfare) == pytest.approx(expected.metrics["welfare/mean"][0], abs=1e-9)
    return name, done.stderr


def broken(*arguments):
    raise AttributeError("a hook has moved")


def test_with_numbas_compiler_turned_off_a_run_goes_on_eagerly():
    name, said = run_with(NUMBA_DISABLE_JIT="1")
    assert name == "torch"
    assert "NUMBA_DISABLE_JIT is set" in said


@pytest.mark.slow
def test_a_damaged_cache_is_compiled_anew(tmp_path):
    run_with(NUMBA_CACHE_DIR=str(tmp_path))
    files = [file for file in tmp_path.rglob("*") if file.is_file() and file.stat().st_size > 200]
    assert files
    for file in files:
        content = file.read_bytes()
        file.write_bytes(content[:100] + bytes(len(content) - 100))
    assert run_with(NUMBA_CACHE_DIR=str(tmp_path))[0] == "fused"


def test_another_step_size_needs_no_new_code():
    def code_for(step_size):
        critic = TabularCritic(q_step_size=step_size)
        ContinuingTrainer(games.investment(), Hedge(step_size), critic, engine="fused", epsilon=step_size)
        return machine._library.cache_info().misses

    assert code_for(0.11) == code_for(0.37)


def test_if_numba_cannot_compile_a_run_goes_on_eagerly(monkeypatch):
    monkeypatch.setattr(engine, "compiled", broken)
    with pytest.warns(UserWarning, match=r"goes on with engine=torch.*a hook has moved"):
        trainer = ContinuingTrainer(games.investment(), engine="fused")
    assert_same(trainer.run(30), ContinuingTrainer(games.investment(), engine="torch").run(30))


def test_if_numba_cannot_fix_the_shapes_a_run_goes_on_compiled(monkeypatch):
    monkeypatch.setattr(engine, "specialized", broken)
    trainer = ContinuingTrainer(games.investment())
    with pytest.warns(UserWarning, match="could not fix the game's shapes"):
        trainer.prepare(10**9)
    assert_same(trainer.run(30), ContinuingTrainer(games.investment(), engine="torch").run(30))
    assert trainer.engine == "fused"


def test_a_kernel_that_differs_from_its_module_is_not_trusted(monkeypatch):
    monkeypatch.setitem(tracer._LOWERINGS, "sin", pointwise.POINTWISE["cos"])
    assert compared(weights(lambda self, turn: turn.gains.sin())).engine == "torch"


def test_an_episode_too_long_to_unroll_is_learned_from_by_the_module_itself(monkeypatch):
    expected = trainer_for(own_rules.LoopGradient(), "torch").run(30)
    trainer = trainer_for(own_rules.LoopGradient(), "fused")
    monkeypatch.setattr(tracer, "_MOST_NODES", 0)
    assert_same(trainer.run(30), expected)
    assert None in trainer._match.choice().engine._learner._episode_updates.values()
