import pytest

from benchmarks import neural, simulators
from marl_torch import games

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("game", [games.investment(), games.random_game(5, 2, 3)])
def test_networks_are_within_twice_the_tables_amcr_after_a_short_run(game):
    assert all(row.met for row in neural.amcr_rows("", game, replicas=5, at_most=2, steps=5000))


def test_networks_halve_amcr_where_samples_are_scarce():
    assert all(row.met for row in neural.amcr_rows("", games.logit_pricing(), replicas=3, at_most=0.5, steps=20_000))


def test_networks_beat_random_play_in_a_third_party_environment():
    spread = pytest.importorskip("mpe2.simple_spread_v4")
    assert simulators.learning_row(lambda: spread.parallel_env(N=2), 15_000, replicas=2).ratio < 0.9
