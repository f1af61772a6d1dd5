import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose

from marl_torch import InputError, TheoryWarning, actors, games
from marl_torch.games import TabularGame
from marl_torch.trainers import EpisodicTrainer
from tests.trainers import literal


@pytest.mark.parametrize("engine", ["fused", "torch"])
@pytest.mark.parametrize("scale", [1.0, 8.0])
def test_a_run_is_algorithm_2_and_its_amcr_counts_played_stages(engine, scale):
    game = literal.three_players()
    result = EpisodicTrainer(game, step_scale=scale, engine=engine, metrics="full", replicas=2, record=True).run(30)
    model, path = literal.Model(game), result.trajectory
    target, behavior, last = literal.algorithm_2(model, path, scale)
    assert len(path.states) == result.stages[0]
    assert_allclose(path.target, target, atol=1e-9, rtol=0)
    assert_allclose(path.behavior, behavior, atol=1e-9, rtol=0)
    assert_allclose(result.target[0], last, atol=1e-9, rtol=0)
    assert result.metrics["amcr/behavior"][0] == pytest.approx(model.amcr(path.states, behavior), abs=1e-9)
    assert result.metrics["amcr/target"][0] == pytest.approx(model.amcr(path.states, target), abs=1e-9)
    assert not [tag for tag in result.metrics if tag.startswith(("critic/", "regret/"))]


def test_episode_lengths_are_geometric():
    path = EpisodicTrainer(games.investment(), metrics="none", record=True).run(10_000).trajectory
    lengths = np.bincount(np.bincount(path.episodes))[1:9]
    expected = 10_000 * 0.2 * 0.8 ** np.arange(8)
    assert (np.abs(lengths - expected) < 4 * np.sqrt(expected)).all()


def exact_gradient(game, epsilon):
    """Of each player's value from the start law in her own target policy, in the learners' units, along the simplex."""
    model, target = literal.Model(game), game.uniform_profile().requires_grad_()
    p = (1 - epsilon) * target + epsilon * game.uniform_profile()
    law = torch.einsum("sa,sb,sc->sabc", p[:, 0, :2], p[:, 1], p[:, 2, :2])
    rewards, chain = (torch.einsum("sabc,sabcx->sx", law, table) for table in (game.payoffs, game.transitions))
    values = game.start @ torch.linalg.solve(torch.eye(len(chain)) - game.discount * chain, rewards)
    own = [torch.autograd.grad(values[i], target, retain_graph=True)[0][:, i] / model.span[i] for i in range(3)]
    gradient = torch.stack(own, 1) * game.legal
    return ((gradient - (gradient * game.uniform_profile()).sum(-1, keepdim=True)) * game.legal).numpy()


@pytest.mark.parametrize("baseline", [False, True])
@pytest.mark.parametrize("rough", [False, True])
def test_the_mean_of_the_estimator_is_the_gradient_from_autograd(rough, baseline):
    # With a tiny constant step the policy stays uniform, and its drift is the sum of the estimates.
    game, step, episodes = literal.three_players(rough=rough), 1e-12, 40_000
    schedules = {"epsilon": 0.3, "epsilon_decay": 0, "step_size": step, "step_decay": 0}
    result = EpisodicTrainer(game, baseline=baseline, replicas=32, metrics="none", **schedules).run(episodes)
    means = (result.target - game.uniform_profile().numpy()) / (step * episodes)
    gradient, error = exact_gradient(game, 0.3), means.std(0) / np.sqrt(31)
    assert (np.abs(means.mean(0) - gradient) <= 5 * error + 1e-5).all()
    assert error.max() < 0.1 * np.abs(gradient).max()


def test_the_reinforce_bound_is_the_printed_formula_in_the_games_units():
    game, episodes = literal.three_players(), 5000
    result = EpisodicTrainer(game, metrics="exact").run(episodes)
    states, players, actions, horizon, e = 3, 3, 3, 5.0, np.arange(1.0, episodes + 1)
    epsilon, eta = (e + 1) ** (-1 / 3), np.sqrt(states) * (e + 1) ** (-2 / 3) / (actions * horizon**2)
    printed = (
        2 * players * states / (horizon * episodes * eta[-1])
        + 48 * players * actions**2 * horizon**3 / episodes * (eta / epsilon).sum()
        + 20 * players * actions**1.5 * horizon * np.sqrt(states) / episodes * np.sqrt((1 / epsilon).sum())
        + players * horizon / episodes * epsilon.sum()
    )
    assert result.metrics["bound/reinforce"][0] == pytest.approx(printed * literal.Model(game).span.max(), rel=1e-12)
    assert (result.history.metrics["amcr/behavior"] <= result.history.metrics["bound/reinforce"]).all()


def test_the_reinforce_bound_is_withheld_where_the_paper_does_not_state_it():
    early = EpisodicTrainer(games.investment(), metrics="exact").run(5)
    assert np.isnan(early.metrics["bound/reinforce"]).all()
    assert "from 6 episodes on" in early.notes["bound/reinforce"]
    extended = EpisodicTrainer(games.investment(), baseline=True, metrics="exact").run(20)
    assert "bound/reinforce" not in extended.metrics
    assert "extension" in extended.notes["bound/reinforce"]


def test_a_start_law_with_zeros_works_with_a_note():
    plain = games.investment()
    game = TabularGame(plain.payoffs, plain.transitions, 0.8, start=[1, 0])
    with pytest.warns(TheoryWarning, match="full support"):
        trainer = EpisodicTrainer(game, metrics="none", record=True)
    path = trainer.run(50).trajectory
    assert (path.states[np.flatnonzero(np.diff(path.episodes, prepend=-1))] == 0).all()


def test_a_statewise_actor_is_refused():
    with pytest.raises(InputError, match="cannot use the actor Hedge"):
        EpisodicTrainer(games.investment(), actors.Hedge())
