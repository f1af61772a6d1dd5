import pytest
import torch

from marl_torch import metrics
from marl_torch.games import AggregativeGame, common_pool, routing
from tests.games.aggregative.cases import SMALL_GAMES, random_arrays, random_profiles

EXAMPLES = [
    *(common_pool(players) for players in (1, 2, 5)),
    *(routing(players) for players in (1, 2, 5)),
    common_pool(3, levels=5, degraded_stock=0.9),
    routing(6, slowdown=3.0, toll=1.0),
]


def test_the_common_pool_has_the_papers_constants_and_bound():
    # The paper's example: L = b, Δ = 1, η = 2p, and the bound 2γL / (N·(1 - γ·(1 - 2p))) for payoffs in [0, 1].
    game = common_pool(50, discount=0.8, fragility=0.5, floor=0.1)
    influence, span = game.influence(), game.payoff_range.diff(dim=0).max().item()
    assert (influence.lipschitz, influence.diameter, influence.minorization) == pytest.approx((0.5, 1, 0.2))
    assert influence.mcce_bound == pytest.approx(span * 2 * 0.8 * 0.5 / (50 * 0.2))
    assert influence.minorized_mcce_bound == pytest.approx(span * 2 * 0.8 * 0.5 / (50 * (1 - 0.8 * 0.8)))


@pytest.mark.parametrize("name", SMALL_GAMES)
def test_no_player_moves_the_tables_transitions_by_more_than_the_constants_allow(name):
    game = SMALL_GAMES[name]()
    influence, chances = game.influence(), game.table().transitions
    moved = (chances.unsqueeze(1) - chances.unsqueeze(2)).abs().sum(-1).max() / 2
    assert 0 < moved <= influence.lipschitz * influence.diameter / game.num_players + 1e-12
    assert influence.minorization <= chances.flatten(0, -2).amin(0).sum() + 1e-12


@pytest.mark.parametrize("game", [*EXAMPLES, common_pool(200), routing(200)])
def test_the_bound_holds_for_mixtures_of_pure_profiles(game):
    profiles = torch.eye(len(game.loads)).double()[:, None, None].expand(-1, *game.legal.shape)[[0, -1]]
    mdps, influence = game.induced_mdps(profiles), game.influence()
    advantages = metrics.advantages(mdps, metrics.values(mdps)).mean(0)
    gap = metrics.continuation_gap(game.induced_by_law(game.law(profiles).mean(0)), advantages)
    assert game.discount * gap <= influence.minorized_mcce_bound < influence.mcce_bound


@pytest.mark.parametrize("game", EXAMPLES)
def test_the_optimum_and_markov_smoothness_hold_over_every_joint_action(game):
    influence, table = game.influence(), game.table()
    welfare = table.payoffs.sum(-1).flatten(1)
    assert influence.optimal_welfare == pytest.approx(welfare.amax(1).tolist())
    factor, nu = influence.smoothness
    joints = torch.cartesian_prod(*[torch.arange(len(game.loads))] * game.num_players).view(-1, game.num_players)
    players = torch.arange(game.num_players)
    values = metrics.values(table.induced_mdps(random_profiles(game, 0)))
    stage, q = table.joint_values(0 * values), table.joint_values(values)
    for state, best in enumerate(torch.from_numpy(game._optimum)):
        deviations = table.cells(joints)[:, players, best, 0].T
        floor = factor * welfare[state].max() - (1 + nu) * welfare[state] - 1e-12
        assert ((stage[state].gather(1, deviations) - stage[state]).sum(0) >= floor).all()
        assert (
            (q[state].gather(1, deviations) - q[state]).sum(0) >= floor - influence.minorized_welfare_loss[state]
        ).all()


def test_a_game_that_was_not_told_its_optimum_claims_no_welfare():
    influence = AggregativeGame(**random_arrays(0)).influence()
    assert influence.smoothness is influence.guaranteed_welfare is None
