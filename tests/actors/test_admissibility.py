"""Both inequalities of an admissible actor, with the constants of the appendix "Admissible actor families"."""

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose

from marl_torch import actors, games
from marl_torch.trainers import ContinuingTrainer
from tests.trainers import literal
from tests.trainers.test_continuing import ACTORS

HORIZON, ROUNDS = 5.0, 120


def adversaries(policies, turn, rng):
    """Gains in [0, H] for four replicas: reward the least played, punish the most played, alternate, and toss coins."""
    size = policies.shape[-1]
    picks = np.eye(size)
    gains = [
        picks[policies[0].argmin()],
        1 - picks[policies[1].argmax()],
        picks[turn // 7 % 2],
        rng.integers(0, 2, size),
    ]
    return HORIZON * np.array(gains)


def constants(rule, size, decay):
    """The regret's Ω (or B) and its factor on Σβ, and the movement's factor on β. All regularizers have μ = 1."""
    entropy, mirror = "hedge" in rule, rule in ("projected_gradient", "optimistic_mirror_ascent")
    norm = 1 if entropy else np.sqrt(size)
    gain = norm * HORIZON
    forecast = gain * ("optimistic" in rule)
    if mirror:
        return 1, (gain + forecast) ** 2 / 2, norm * (gain + 2 * forecast)
    spread = np.log(size) if entropy else (1 - 1 / size) / 2
    return spread, gain**2 / 2 + gain * forecast, norm * ((1 + decay) * gain + 2 * forecast)


@pytest.mark.parametrize("kind", ACTORS)
@settings(max_examples=8)
@given(st.integers(2, 5), st.floats(-3, 1.5), st.floats(0.55, 0.95))
def test_regret_and_movement_stay_within_the_appendix_bounds(kind, size, log_step, decay):
    actor, rng = kind(10**log_step, decay), np.random.default_rng(0)
    ContinuingTrainer(games.matrix(np.zeros((size, 1))), actor, replicas=4, engine="torch", metrics="none")
    spread, variance, movement = constants(kind.rule, size, decay)
    states, regrets, steps = torch.zeros(4, dtype=torch.long), np.zeros((4, size)), 0.0
    for turn in range(1, ROUNDS):
        policies, step = actor(states)[:, 0].numpy(), 10**log_step * turn**-decay
        gains = adversaries(policies, turn, rng)
        actor.update(states, torch.tensor(gains).unsqueeze(1), torch.full((4,), turn, dtype=torch.float64))
        regrets += gains - (policies * gains).sum(-1, keepdims=True)
        steps += step
        assert regrets.max() <= spread / step + variance * steps + 1e-9
        assert np.abs(actor(states)[:, 0].numpy() - policies).sum(-1).max() <= movement * step + 1e-12


@given(arrays(float, 5, elements=st.floats(-3, 3)), arrays(bool, 5).filter(np.any), st.sampled_from([0, 1e6]))
def test_the_projection_is_the_nearest_distribution_on_the_legal_actions(scores, legal, shift):
    projected = actors.project(torch.tensor(scores + shift), torch.tensor(legal)).numpy()
    assert_allclose(projected[legal], literal.projection(scores[legal]), atol=1e-9)
    assert not projected[~legal].any()
