import pytest
import torch

from marl_torch import InputError, metrics
from marl_torch.games import common_pool, routing
from marl_torch.games.communication import neglected_states


def test_a_common_pool_stage_is_as_documented():
    table = common_pool(2).table()
    # Efforts 1 and 1/2, so m = 3/4; the costs are 0.175 and 0.325.
    assert table.payoffs[0, 2, 1].tolist() == pytest.approx([0.625 - 0.175, (0.625 - 0.325) / 2])
    assert table.payoffs[1, 2, 1].tolist() == pytest.approx([0.25 - 0.175, (0.25 - 0.325) / 2])
    assert table.transitions[:, 2, 1].flatten().tolist() == pytest.approx([0.5, 0.5, 0.2, 0.8])


def test_a_routing_stage_is_as_documented():
    table = routing(2).table()
    # The north road is jammed and carries both players; the second pays 0.15 to cross to the south road.
    assert table.payoffs[1, 0, 2].tolist() == pytest.approx([4 - 2 - 1, 4 - 2 - 0.5 - 0.15])
    # If north changes it stays jammed; if south does, it jams with chance 0.8 / 4.
    assert table.transitions[1, 0, 2].tolist() == pytest.approx([0.025, 0.025 + 0.9 * 0.9, 0.025, 0.025 + 0.9 * 0.1])


def test_free_bridges_and_no_slowdown_give_braesss_paradox():
    game = routing(100, slowdown=0, toll=0)
    crossing = torch.tensor([0.0, 0.0, 1.0]).double().expand(4, 100, 3)
    assert metrics.mpe_gap(game, crossing) < 1e-12
    # Each trip takes 2 where 3/2 is possible, and is worth 3.
    assert game.induced_mdps(crossing).payoffs.sum(-1).tolist() == pytest.approx([100] * 4)
    assert game.influence().optimal_welfare == pytest.approx([150] * 4)


@pytest.mark.parametrize("make", [common_pool, routing])
@pytest.mark.parametrize("players", [1, 1000])
def test_the_examples_communicate(make, players):
    assert neglected_states(make(players)) == []


@pytest.mark.parametrize(
    ("make", "settings", "message"),
    [
        (common_pool, {"players": 0}, "game.players is 0"),
        (routing, {"players": 2.5}, "game.players is 2.5"),
        (common_pool, {"players": 1e12}, "of memory"),
        (routing, {"players": 1e12}, "of memory"),
        (common_pool, {"levels": 1}, "game.levels is 1"),
        (common_pool, {"fragility": 0.99}, r"game.fragility .* \[0, 0.95\]"),
        (routing, {"weather": 2}, "game.weather is 2"),
        (routing, {"discount": 1}, "discount is 1"),
    ],
)
def test_bad_settings_are_refused_by_name(make, settings, message):
    with pytest.raises(InputError, match=message):
        make(**settings)
