import pytest

from benchmarks import neural
from marl_torch import games

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("game", [games.investment(), games.random_game(5, 2, 3)])
def test_the_mlp_critic_is_within_twice_the_tabular_critics_amcr(game):
    assert neural.critic_row("", game, 5000, at_most=2).met


def test_the_mlp_critic_halves_amcr_where_samples_are_scarce():
    assert neural.critic_row("", games.logit_pricing(), 5000, at_most=0.5, level="tracked").met


def test_networks_beat_random_play_in_a_third_party_environment():
    pytest.importorskip("mpe2")
    assert neural.spread_row().ratio < 0.9
