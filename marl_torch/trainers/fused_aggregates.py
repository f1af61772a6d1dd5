"""An aggregative game as the compiled loops take it."""

import numpy as np

from marl_torch._memory import require_memory
from marl_torch.fused.aggregates import Crowd, CrowdModel, CrowdWork
from marl_torch.fused.lanes import LANES, aligned_zeros, padded
from marl_torch.games import AggregativeGame

# A curve that moves no function by more than this share of its size is rounding noise.
_NEGLIGIBLE = 1e-13


def crowd(game: AggregativeGame) -> Crowd:
    return Crowd(game.loads.numpy(), game.private_payoffs.numpy(), game.terms.flatten(-2).numpy())


def crowd_model(game: AggregativeGame) -> CrowdModel:
    loads, private_payoffs, blocks = crowd(game)
    curves, mixes = _factor(blocks)
    roomy = aligned_zeros(*curves.shape[:-1], _room(game))
    roomy[..., : curves.shape[-1]] = curves
    return CrowdModel(loads, private_payoffs, blocks[:, :, 0].sum(1), roomy, mixes, game.discount)


def crowd_work(game: AggregativeGame) -> CrowdWork:
    players, actions = game.legal.shape[1:]
    require_memory(8 * players * _room(game), "AMCR at every step of this game", "Use metrics=none or fewer players.")
    return CrowdWork(
        own=np.zeros((players, int(game.loads.max()) + 1)),
        earlier=aligned_zeros(players, _room(game)),
        curve=aligned_zeros(_room(game)),
        blocks=np.zeros((players, actions * (1 + game.num_states))),
        policies=np.zeros((players, actions)),
        q=np.zeros(actions),
        backups=np.zeros(players),
    )


def _room(game: AggregativeGame) -> int:
    """The length of a row by load, such that lanes may start at any total load."""
    return padded(game.num_players * int(game.loads.max()) + LANES)


def _factor(blocks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Write blocks[..., load, column] less its value at load 0 as Σ_k curves[..., k, load]·mixes[..., k, column].

    Columns are often shifts or multiples of each other: the common pool's nine need one curve.
    """
    sizes = np.abs(blocks).max(-2, keepdims=True)
    changes = (blocks - blocks[..., :1, :]) / np.where(sizes > 0, sizes, 1.0)
    curves, strengths, mixes = np.linalg.svd(changes, full_matrices=False)
    rank = max(1, int((strengths > _NEGLIGIBLE).sum(-1).max()))
    return curves[..., :rank].swapaxes(-1, -2), np.ascontiguousarray(
        (strengths[..., None] * mixes * sizes)[..., :rank, :]
    )
