"""The limits that the theorems state, as far as a finite run can show them, and the quality of the defaults."""

import numpy as np
import pytest
import torch
from hydra import compose, initialize_config_dir
from omegaconf import open_dict

from marl_torch import games, metrics
from marl_torch.app.build import build
from marl_torch.app.cli import config_folder
from marl_torch.trainers import ContinuingTrainer, EpisodicTrainer

# The investment game's payoffs span 1.5, and the prototypes' figures are for payoffs in [0, 1].
GAMES = {
    "investment": (games.investment, 1.5),
    "5x2x3": (lambda: games.random_game(5, 2, 3), 1),
    "10x3x3": (lambda: games.random_game(10, 3, 3), 1),
}
slow = pytest.mark.slow


def configured(trainer, game, **options):
    with initialize_config_dir(str(config_folder()), version_base="1.3"):
        config = compose("train", [f"trainer={trainer}"])
    with open_dict(config):
        del config.trainer.steps, config.trainer.episodes
    parts = {name: build(config[name]) for name in ("actor", "critic") if "continuing" in trainer}
    return build(config.trainer, game=game, **parts, **options)


# From plain prototypes of Hedge with β0 = 10 and ε = 0.05 or 0.5·n^(-1/3), and of REINFORCE with a baseline.
@pytest.mark.parametrize(
    ("trainer", "horizon", "name", "prototype"),
    [
        ("continuing", 10**6, "investment", 0.011),
        ("continuing", 10**6, "5x2x3", 0.034),
        pytest.param("continuing", 10**6, "10x3x3", 0.037, marks=slow),
        ("continuing_annealed", 10**6, "investment", 0.0023),
        ("continuing_annealed", 10**6, "5x2x3", 0.0089),
        pytest.param("continuing_annealed", 10**6, "10x3x3", 0.016, marks=slow),
        pytest.param("continuing_annealed", 10**7, "investment", 0.0010, marks=slow),
        pytest.param("continuing_annealed", 10**7, "5x2x3", 0.0040, marks=slow),
        pytest.param("continuing_annealed", 10**7, "10x3x3", 0.0064, marks=slow),
        pytest.param("episodic_baseline", 10**6, "investment", 0.010, marks=slow),
        pytest.param("episodic_baseline", 10**6, "5x2x3", 0.044, marks=slow),
    ],
)
def test_the_defaults_match_or_beat_the_prototypes(trainer, horizon, name, prototype):
    make, span = GAMES[name]
    result = configured(trainer, make(), replicas=4, metrics="exact", log_points=1).run(horizon)
    assert result.metrics["amcr/behavior"].mean() / span <= prototype


@pytest.mark.parametrize("name", ["continuing", "episodic"])
def test_the_config_files_have_the_librarys_defaults(name):
    kind = ContinuingTrainer if name == "continuing" else EpisodicTrainer
    assert np.array_equal(configured(name, games.nosde()).run(50).target, kind(games.nosde()).run(50).target)


def test_amcr_settles_at_the_exploration_times_a_constant_that_the_equilibrium_gives():
    # Play settles on an MPE in which one player invests, and then all regret comes from exploring.
    game = games.investment()
    for epsilon in (0.02, 0.1):
        result = ContinuingTrainer(game, epsilon=epsilon, metrics="exact", log_points=1).run(10**6)
        mdps = game.induced_mdps(torch.from_numpy(result.behavior[0]))
        regrets = metrics.advantages(mdps, metrics.values(mdps)).amax(-1).sum(-1).numpy()
        limit = regrets @ result.visits[0] / 10**6
        assert result.metrics["gap/mpe"][0] < 1e-6
        assert result.metrics["amcr/behavior"][0] == pytest.approx(limit, rel=0.05)
        assert 0.25 * epsilon < limit < 0.4 * epsilon


def test_with_the_theorems_exponents_the_targets_amcr_falls_faster_than_its_rate_and_the_critic_tracks():
    # The defaults b = 0.6 and c = 0.8 are the theorem's for r = 0.2.
    trainer = ContinuingTrainer(games.investment(), epsilon=0.2, replicas=4, metrics="full", log_points=1)
    logged = {tag: rows.mean(-1) for tag, rows in trainer.run(10**6).history.metrics.items()}
    assert logged["amcr/target"][-1] < logged["amcr/target"][-3] * 100**-0.2
    assert logged["critic/tracking"][-1] < logged["critic/tracking"][-3] / 2
    assert logged["critic/tracking"][-1] < logged["critic/error"][-1]


@slow
def test_hedge_learns_markov_soccer_with_the_defaults():
    pytest.importorskip("pyspiel")
    game = games.from_openspiel("markov_soccer", discount=0.9)

    def summed_gain(profile):
        mdps = game.induced_mdps(profile)
        return (metrics.best_responses(mdps).values - metrics.values(mdps)).sum(-1) @ game.start

    assert summed_gain(game.uniform_profile()) == pytest.approx(1.25, abs=0.01)
    assert summed_gain(torch.from_numpy(ContinuingTrainer(game).run(2 * 10**7).target[0])) < 0.1
