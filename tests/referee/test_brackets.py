"""The margins of a stretch, against the exact advantages of each of its profiles."""

import numpy as np
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from marl_torch import games
from marl_torch.engines.compiled.tracking import _compiled_sweep
from marl_torch.metrics import advantages, values
from marl_torch.referee.brackets import Brackets, Stretch, sweep_in_torch


@st.composite
def small_games(draw):
    """Dense or sparse, sticky or not, with or without ends and illegal actions, and of any patience."""
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    states = draw(st.integers(2, 7))
    shape = (states, *draw(st.sampled_from([(2,), (2, 2), (3, 2), (2, 2, 2)])))
    players = len(shape) - 1
    discount = draw(st.sampled_from([0.0, 0.5, 0.9, 0.999, 1.0]))
    chances = rng.random((*shape, states)) ** 3
    chances *= chances >= draw(st.sampled_from([0.0, 0.5, 1.0])) * chances.max(-1, keepdims=True)
    stay = draw(st.sampled_from([0.0, 0.9]))
    moves = (1 - stay) * chances / chances.sum(-1, keepdims=True)
    moves += stay * np.expand_dims(np.eye(states), tuple(range(1, players + 1)))
    ending = 0.3 * rng.random(shape) ** 2 + 0.001
    if discount < 1:
        ending *= draw(st.booleans()) * (rng.random(shape) < 0.3)
    legal = np.arange(max(shape[1:])) < np.array(shape[1:])[:, None] + np.zeros((states, 1, 1))
    legal[0, 0, 0] = draw(st.booleans())
    payoffs = rng.normal(size=(*shape, players)) + draw(st.sampled_from([0.0, 5.0]))
    return games.TabularGame(payoffs, moves * (1 - ending[..., None]), discount, termination=ending, legal=legal)


def play_stretch(game, seed, steps, pace, drift, staleness):
    """Move the policy at random states, and ε everywhere. Return `judge`'s arguments, and the sums' true errors."""
    rng = np.random.default_rng(seed)
    states, players, actions = game.legal.shape

    def random_profile():
        chances = torch.from_numpy(rng.random(game.legal.shape) ** 4 + 1e-9) * game.legal
        return chances / chances.sum(-1, keepdim=True)

    def behavior():
        return torch.lerp(target, game.uniform_profile(), drift * rng.integers(2))

    target = random_profile()
    tracked = values(game.induced_mdps(target)) + staleness * torch.from_numpy(rng.normal(size=(states, players)))
    unseen = np.full((players, states), np.inf)
    stretch = Stretch(unseen, -unseen, np.ones((players, actions, states)), np.zeros((players, actions, states)))
    errors = np.zeros_like(stretch.weights)
    for state in rng.integers(states, size=steps):
        profile = behavior()
        mdps = game.induced_mdps(profile)
        scores = mdps.action_values(tracked)[state]
        backup = (scores * profile[state]).sum(-1)
        error = advantages(mdps, values(mdps))[state] - (scores - backup[:, None])
        errors[..., state] += (error * game.legal[state]).numpy()
        stretch.lowest[:, state] = np.minimum(stretch.lowest[:, state], backup.numpy())
        stretch.highest[:, state] = np.maximum(stretch.highest[:, state], backup.numpy())
        stretch.least_chances[..., state] = np.minimum(stretch.least_chances[..., state], profile[state].numpy())
        stretch.weights[..., state] += 1 - profile[state].numpy()
        target[state] = torch.lerp(target[state], random_profile()[state], pace)
    return (stretch, tracked.T.numpy(), behavior(), players * drift), np.abs(errors)


STRETCHES = {
    "seed": st.integers(0, 10**6),
    "steps": st.integers(1, 8),
    "pace": st.sampled_from([0.0, 0.01, 1.0]),
    "drift": st.sampled_from([0.0, 0.05]),
    "staleness": st.sampled_from([0.0, 0.3]),
}


@settings(max_examples=100)
@given(game=small_games(), stretch=st.fixed_dictionaries(STRETCHES))
def test_no_sum_of_advantages_is_off_by_more_than_its_margin(game, stretch):
    arguments, errors = play_stretch(game, **stretch)
    margins, _ = Brackets(game, sweep_in_torch).judge(*arguments)
    assert (errors <= margins + 1e-8).all()


def test_the_margin_is_reached_where_an_action_decides_between_two_fates():
    """Action 0 leads for good to a state that pays 1, and action 1 to one that pays 0. W takes both to be worth 0."""
    transitions = np.eye(3)[[[1, 2], [1, 1], [2, 2]]]
    game = games.TabularGame(np.array([[0.0, 0], [1, 1], [0, 0]])[..., None], transitions, 0.9)
    profile = torch.tensor([[[0.25, 0.75]]], dtype=torch.float64).expand(3, 1, 2)
    unseen = np.full((1, 3), np.inf)
    weights = np.array([[[0.75, 0, 0], [0.25, 0, 0]]])
    stretch = Stretch(unseen, -unseen, np.ones((1, 2, 3)), weights)
    margins, _ = Brackets(game, sweep_in_torch).judge(stretch, np.zeros((1, 3)), profile, 0.0)
    assert_allclose(margins, 0.9 * 10 * weights, rtol=1e-6)


@settings(max_examples=10)
@given(game=small_games(), stretch=st.fixed_dictionaries(STRETCHES))
def test_the_kernel_sweeps_as_torch_does(game, stretch):
    arguments, _ = play_stretch(game, **stretch)
    found = [Brackets(game, sweep).judge(*arguments)[0] for sweep in (sweep_in_torch, _compiled_sweep())]
    assert_allclose(*found, rtol=1e-7, atol=1e-7)
