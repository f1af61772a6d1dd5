from functools import partial

import pytest
import torch

from marl_torch.contracts import scripts
from marl_torch.networks import MLP
from marl_torch.networks.descent import Descent, StepSizes
from marl_torch.networks.ensemble import Ensemble


@pytest.mark.parametrize("options", [{}, {"betas": (0.5, 0.9), "eps": 0.01}, {"weight_decay": 0.1}, {"amsgrad": True}])
def test_fusing_changes_no_step_of_torchs_adam(options):
    setting = scripts.setting_of(scripts.awkward_game())
    adam = partial(torch.optim.Adam, **options)
    plain, fused = (Descent(Ensemble(MLP, (6, 2), setting, "a.b"), adam, StepSizes("a.c", 1, 0, 1)) for _ in range(2))
    fused.fuse()
    random = torch.Generator().manual_seed(0)
    for step in range(1, 6):
        gradient = torch.randn(plain.networks.weights.shape, generator=random, dtype=torch.float64) / step**3
        plain.step(gradient, 0.1 / step)
        fused.step(gradient, 0.1 / step)
    torch.testing.assert_close(fused.networks.weights, plain.networks.weights, rtol=0, atol=1e-14)
