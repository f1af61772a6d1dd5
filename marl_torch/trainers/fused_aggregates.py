"""An aggregative game's arrays, laid out for the kernels."""

import numpy as np
from torch import Tensor

from marl_torch._memory import require_memory
from marl_torch.fused.aggregates import Crowd, CrowdModel, CrowdWork
from marl_torch.fused.lanes import LANES, aligned_zeros, padded
from marl_torch.games import AggregativeGame
from marl_torch.trainers.fused_games import FusedGame, fused_game

# A curve that moves no column by more than this share of its size is rounding noise.
_NEGLIGIBLE = 1e-13


class _FusedCrowd(FusedGame):
    def __init__(self, game: AggregativeGame) -> None:
        self._game, (self.columns, self.outcome_size) = game, game.loads.shape
        self._heaviest = int(game.loads.max())
        # Lanes may start at any total load.
        self._room = padded(game.num_players * self._heaviest + LANES)

    def for_play(self) -> Crowd:
        game = self._game
        return Crowd(game.loads.numpy(), game.private_payoffs.numpy(), game.terms.flatten(-2).numpy())

    def model(self) -> CrowdModel:
        loads, private_payoffs, blocks = self.for_play()
        curves, mixes = _factor(blocks)
        roomy = aligned_zeros(*curves.shape[:-1], self._room)
        roomy[..., : curves.shape[-1]] = curves
        return CrowdModel(loads, private_payoffs, blocks[:, :, 0].sum(1), roomy, mixes, self._game.discount)

    def work(self) -> CrowdWork:
        states, players, actions = self._game.legal.shape
        require_memory(8 * players * self._room, "This game's AMCR", "Use metrics=gaps, or fewer players.")
        return CrowdWork(
            own=aligned_zeros(players, self._heaviest + 1),
            earlier=aligned_zeros(players, self._room),
            curve=aligned_zeros(self._room),
            blocks=aligned_zeros(players, actions * (1 + states)),
            policies=aligned_zeros(players, actions),
            q=aligned_zeros(actions),
            backups=aligned_zeros(players),
        )

    def by_action(self, sums: Tensor) -> Tensor:
        return sums


@fused_game.register
def _(game: AggregativeGame) -> FusedGame | None:
    # A subclass that samples in its own way would be ignored by the kernels.
    return _FusedCrowd(game) if type(game).step is AggregativeGame.step else None


def _factor(blocks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Write blocks[..., load, column] less its value at load 0 as Σ_k curves[..., k, load]·mixes[..., k, column].

    Columns are often shifts or multiples of each other: the common pool's nine need one curve.
    """
    sizes = np.abs(blocks).max(-2, keepdims=True)
    changes = (blocks - blocks[..., :1, :]) / np.where(sizes > 0, sizes, 1.0)
    curves, strengths, directions = np.linalg.svd(changes, full_matrices=False)
    rank = max(1, int((strengths > _NEGLIGIBLE).sum(-1).max()))
    mixes = strengths[..., None] * directions * sizes
    return curves[..., :rank].swapaxes(-1, -2), np.ascontiguousarray(mixes[..., :rank, :])
