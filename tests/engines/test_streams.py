import numpy as np
import torch
from scipy import stats

from marl_torch.engines.streams import replica_keys, uniforms


def test_the_stream_is_splitmix64():
    # Vigna's splitmix64.c gives these first outputs from the seed 1234567.
    known = [6457827717110365317, 3203168211198807973, 9817491932198370423]
    drawn = uniforms(torch.tensor([1234567]), torch.tensor([[1, 2, 3]]))
    assert drawn[0].tolist() == [(bits >> 11) * 2.0**-53 for bits in known]


def test_replicas_draw_uniform_and_uncorrelated_numbers():
    drawn = uniforms(torch.tensor(replica_keys(0, 4)), torch.arange(50_000).repeat(4, 1)).numpy()
    assert stats.kstest(drawn.ravel(), "uniform").pvalue > 1e-3
    correlations = np.corrcoef(np.r_[drawn[:, 1:], drawn[:, :-1]])
    assert np.abs(correlations - np.eye(8)).max() < 4.5 / np.sqrt(50_000)
