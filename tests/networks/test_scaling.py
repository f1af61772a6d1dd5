from dataclasses import replace

import pytest
import torch

from marl_torch.contracts import scripts
from marl_torch.networks.scaling import ValueScale


@pytest.mark.parametrize(("discount", "ends", "level"), [(0.0, 0, 3.0), (0.999, 0, 3000.0), (1.0, 2, 6.0 + 7.0)])
def test_under_a_silent_network_the_level_is_the_value_of_the_mean_payoff(discount, ends, level):
    """The payoffs are 1 and 5 by turns. In the last case every other step ends the game, which is worth 7."""
    setting = scripts.setting_of(scripts.awkward_game())
    setting = replace(setting, discount=discount, longest_play=50.0, end_values=torch.full((2,), 7.0).double())
    scale = ValueScale(setting, adapts=True)
    payoffs = setting.zeros(2, 4) + torch.tensor([1.0, 5.0, 1.0, 5.0])
    ended = (torch.arange(4) < ends).expand(setting.replicas, 1, 4)
    for _ in range(3):
        values = scale(setting.zeros(2, 4))
        scale.update(
            payoffs, values, payoffs + discount * torch.where(ended, 7.0, values), ended, 1 + 0 * values[:, :1]
        )
        assert scale.level.numpy() == pytest.approx(level)
    assert scale.spread.numpy() == pytest.approx(13**0.5 if ends else 2.0)
