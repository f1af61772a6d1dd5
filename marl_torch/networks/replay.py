"""The last steps that a network saw, and minibatches from them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from marl_torch._memory import require_memory
from marl_torch.games import Setting
from marl_torch.networks.untraced import Untraced

_STEPS_IN_A_BLOCK = 256


class Replay(Untraced):
    """A ring of steps for each replica. Its draws are a function of the replica's seed and the step alone.

    Args:
        example: The fields of one step, each [replica, ...].
        capacity: How many steps it keeps.
        batch_size: How many make a minibatch.
        seeds: One for each replica.
        key: The config key of `capacity`.
    """

    def __init__(
        self,
        example: Mapping[str, Tensor],
        capacity: int,
        batch_size: int,
        seeds: Sequence[int],
        key: str = "critic.replay_size",
    ) -> None:
        super().__init__()
        owner = key.partition(".")[0]
        draws = 16 * _STEPS_IN_A_BLOCK * batch_size * len(seeds)
        size = capacity * sum(part.nbytes for part in example.values()) + draws
        require_memory(size, f"The {owner}'s replay", f"Lower {key} or {owner}.batch_size.")
        for name, part in example.items():
            self.register_buffer(name, part.new_zeros((len(seeds), capacity, *part.shape[1:])))
        self._capacity = capacity
        self._batch_size = batch_size
        self._seeds = seeds
        self._steps = 0
        self._block: tuple[int, Tensor] | None = None

    def forward(self, step: Mapping[str, Tensor]) -> dict[str, Tensor]:
        """Keep a step, and give it with others drawn uniformly from the ring, each field [replica, batch, ...]."""
        newest = self._steps % self._capacity
        rings = dict(self.named_buffers())
        slots = (self._uniforms() * min(self._steps + 1, self._capacity)).long()
        slots[:, 0] = newest
        self._steps += 1
        for name, ring in rings.items():
            ring[:, newest] = step[name]
        replicas = torch.arange(len(slots)).unsqueeze(-1)
        return {name: ring[replicas, slots] for name, ring in rings.items()}

    def extend(self, steps: Mapping[str, Tensor], live: Tensor, earlier: Tensor) -> None:
        """Keep the steps [replica, step, ...] where `live` is 1. They follow `earlier` [replica] others."""
        counts = live.cumsum(1)
        replicas, places = ((live > 0) & (counts > counts[:, -1:] - self._capacity)).nonzero(as_tuple=True)
        slots = (earlier.long()[replicas] + places) % self._capacity
        for name, ring in self._buffers.items():
            assert ring is not None
            ring[replicas, slots] = steps[name][replicas, places]

    def sample(self, kept: Tensor, count: int = 1) -> dict[str, Tensor]:
        """`count` minibatches in a row, [replica, batch, ...], from rings that were given `kept` [replica] steps."""
        draws = []
        for _ in range(count):
            draws.append(self._uniforms())
            self._steps += 1
        slots = (torch.cat(draws, 1).to(kept.device) * kept.clamp(max=self._capacity).unsqueeze(-1)).long()
        replicas = torch.arange(len(slots), device=kept.device).unsqueeze(-1)
        return {name: ring[replicas, slots] for name, ring in self.named_buffers()}

    def _uniforms(self) -> Tensor:
        block, row = divmod(self._steps, _STEPS_IN_A_BLOCK)
        if self._block is None or self._block[0] != block:
            shape = (_STEPS_IN_A_BLOCK, self._batch_size)
            draws = [np.random.default_rng([seed, block]).random(shape) for seed in self._seeds]
            self._block = (block, torch.from_numpy(np.stack(draws, 1)))
        return self._block[1][row]

    def get_extra_state(self) -> dict[str, Any]:
        return {"steps": self._steps}

    def set_extra_state(self, state: dict[str, Any]) -> None:
        self._steps = int(state["steps"])


def blank_step(setting: Setting) -> dict[str, Tensor]:
    """An example of a step for a `Replay`."""
    players = len(setting.action_counts)
    states = setting.zeros(players, setting.observation_size) if setting.observation_size else setting.zeros().long()
    return {
        "states": states,
        "next_states": states,
        "actions": setting.zeros(players).long(),
        "payoffs": setting.zeros(players),
        "ended": setting.zeros().bool(),
    }
