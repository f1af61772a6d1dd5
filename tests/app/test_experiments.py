import numpy as np
import pandas as pd
import pytest

from marl_torch import load_runs
from marl_torch.app.cli import main
from marl_torch.app.experiments.slopes import fitted_slope


def test_the_slope_is_that_of_the_last_factor_of_a_hundred():
    steps = np.geomspace(10, 1e6, 26)
    assert fitted_slope(pd.Series(np.minimum(0.1, 2 * steps ** (-1 / 3)), steps)) == pytest.approx(-1 / 3)
    assert np.isnan(fitted_slope(pd.Series([1.0, 0.0], [10, 100])))


@pytest.mark.parametrize(
    ("name", "overrides"),
    [
        ("plateau", "trainer.steps=100 game=investment trainer.epsilon=0.1,0.2"),
        ("rate", "trainer.steps=100 r=0.1,0.2"),
        ("episodic_rate", "trainer.episodes=30 game=investment"),
        ("tracking", "trainer.steps=100 game=nosde"),
        ("shapley", "trainer.steps=100"),
    ],
)
def test_a_preset_draws_the_mean_of_its_runs(name, overrides, tmp_path):
    assert main(["train", f"experiment={name}", *overrides.split(), f"hydra.sweep.dir={tmp_path}"]) == 0
    assert (tmp_path / f"{name}.png").stat().st_size > 10_000
    first, runs = pd.read_csv(tmp_path / f"{name}.csv").iloc[0], load_runs(tmp_path)
    means = runs.results.groupby("run")[first["tag"]].mean()
    assert first["last"] == pytest.approx(means.iloc[-1 if name == "plateau" else 0])
    if name == "rate":
        assert runs.settings[["critic.decay", "actor.decay"]].to_numpy().tolist() == [[0.8, 0.9], [0.6, 0.8]]
