import numpy as np
import pytest

from marl_torch import games
from marl_torch.games.interests import interests

PENNIES = np.stack([np.eye(2), 1 - np.eye(2)], -1)


@pytest.mark.parametrize(
    ("game", "kind"),
    [
        (games.big_match(), "zero-sum"),
        (games.matrix([[[[0.1, 0.2, -0.3]]]]), "zero-sum"),
        (games.matrix(PENNIES), "constant-sum"),
        (games.TabularGame([PENNIES], np.eye(2)[None, ..., None], 0.9, termination=[1 - np.eye(2)]), "general-sum"),
        (games.anti_coordination(), "common-interest"),
        (games.matrix(games.stag_hunt().payoffs[0] + 1e10), "general-sum"),
        (games.matrix(games.stag_hunt().payoffs[0] * 1e-12), "general-sum"),
        (games.matrix([[1], [2]]), "one player"),
        (games.common_pool(players=50), "general-sum"),
    ],
)
def test_interests_are_told_on_any_scale(game, kind):
    assert interests(game) == kind
