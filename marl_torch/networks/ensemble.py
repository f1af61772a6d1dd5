"""One network for each player in each replica, evaluated as a batch."""

import warnings
import zlib
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import torch
from torch import Tensor, nn
from torch.func import functional_call, vmap

from marl_torch._memory import require_memory
from marl_torch.errors import InputError
from marl_torch.games import Setting
from marl_torch.networks.builtin import MLP, Linear, stacked_forward, stacked_with_backward

NetworkFactory: TypeAlias = Callable[[int, int], nn.Module]

# The weights, their gradient, an optimizer's two moments, a target network, and temporaries.
_COPIES_OF_WEIGHTS = 8


class Ensemble(nn.Module):
    """Independent copies of a network, each started from its replica's seed.

    Args:
        network: Builds one copy from the lengths of its input and output.
        sizes: Those lengths.
        setting: Gives the seeds, the players and the device.
        name: The network's config key, then anything that tells it from others under that key: "critic.network Q".

    Attributes:
        weights: Each copy's trainable parameters in one row, [replica, player, weight].
        scales: By what the inputs are multiplied before the network, and the outputs after it.
    """

    scales = (1.0, 1.0)

    def __init__(self, network: NetworkFactory, sizes: tuple[int, int], setting: Setting, name: str) -> None:
        super().__init__()
        self._key = name.split()[0]
        self._sizes = sizes
        self._setting = setting
        self._every_state = setting.every_state()
        self._every_input: Tensor | None = None
        players = len(setting.action_counts)
        device = setting.network_device or setting.legal.device
        self._require_memory(network, setting.replicas * players)
        copies = [self._build(network, seed, player, name) for seed in setting.seeds for player in range(players)]
        self._templates = (copies[0],)  # In a tuple, so that its own parameters stay out of the state.
        self._shapes = {key: part.shape for key, part in copies[0].named_parameters() if part.requires_grad}
        if not self._shapes:
            raise InputError(f"{self._key} has no trainable parameters. Give a network that can learn.")
        self._lengths = [shape.numel() for shape in self._shapes.values()]
        parts = [dict(copy.named_parameters()) | dict(copy.named_buffers()) for copy in copies]
        rows = [torch.cat([own[key].detach().flatten() for key in self._shapes]) for own in parts]
        self.weights = nn.Parameter(torch.stack(rows).unflatten(0, (-1, players)).to(device))
        self._fixed = {key: f"fixed_{index}" for index, key in enumerate(parts[0]) if key not in self._shapes}
        for key, buffer in self._fixed.items():
            stacked = torch.stack([own[key].detach() for own in parts])
            self.register_buffer(buffer, stacked.unflatten(0, (-1, players)).to(device))
        self._require_batchable()

    @property
    def is_built_in(self) -> bool:
        """Whether the network is one of ours."""
        return type(self._templates[0]) in (MLP, Linear)

    def forward(self, inputs: Tensor, weights: Tensor | None = None) -> Tensor:
        """From [replica, player, batch, input] to [replica, player, batch, output], with other `weights` if given.

        Those may also be what `contents` gave.
        """
        template = self._templates[0]
        rows = (self.weights if weights is None else weights).flatten(0, 1)
        fixed: dict[str, Tensor] = {}
        if self._fixed:
            rows, fixed = self._parted(rows)
        batches = _scaled(inputs.flatten(0, 1).to(rows.device), self.scales[0])
        pieces = zip(self._shapes.items(), rows.split_with_sizes(self._lengths, -1), strict=True)
        parts = {key: piece.view(-1, *shape) for (key, shape), piece in pieces}
        if self.is_built_in:
            outputs = stacked_forward(parts, batches)
        else:
            outputs = vmap(lambda own, batch: functional_call(template, own, (batch,)))(parts | fixed, batches)
        return _scaled(outputs, self.scales[1]).unflatten(0, inputs.shape[:2]).to(inputs.device)

    def contents(self) -> Tensor:
        """Each copy's weights, and then its buffers and frozen parameters, in one row, [replica, player, number]."""
        weights = self.weights.detach()
        fixed = (self.get_buffer(buffer).reshape(*weights.shape[:2], -1) for buffer in self._fixed.values())
        return torch.cat([weights, *(part.to(weights.dtype) for part in fixed)], -1)

    def _parted(self, rows: Tensor) -> tuple[Tensor, dict[str, Tensor]]:
        """The trainable weights in `rows` [copy, number], and the rest by name: the rows' own, or else ours."""
        ours = {key: self.get_buffer(buffer) for key, buffer in self._fixed.items()}
        if rows.shape[-1] == sum(self._lengths):
            return rows, {key: part.flatten(0, 1).to(rows.device) for key, part in ours.items()}
        lengths = [sum(self._lengths), *(part.shape[2:].numel() for part in ours.values())]
        weights, *rest = rows.split_with_sizes(lengths, -1)
        pairs = zip(ours.items(), rest, strict=True)
        return weights, {key: own.view(len(rows), *part.shape[2:]).to(part.dtype) for (key, part), own in pairs}

    def at(self, states: Tensor, weights: Tensor | None = None) -> Tensor:
        """The outputs for the inputs of `states` [replica, batch]. Few states are evaluated once each."""
        if not self._has_fewer_states(states):
            return self.forward(self._setting.inputs(states), weights)
        everywhere = self.everywhere(weights)
        return everywhere.gather(2, states[:, None, :, None].expand(-1, everywhere.shape[1], -1, everywhere.shape[3]))

    def everywhere(self, weights: Tensor | None = None) -> Tensor:
        """The outputs for the inputs of every numbered state, [replica, player, state, output]."""
        return self.forward(self._inputs(self._every_state), weights).to(self._setting.legal.device)

    def distinct(self, states: Tensor) -> tuple[Tensor, Tensor]:
        """Fewer states that cover `states` [replica, batch], if the game has fewer; and each one's place among them."""
        if not self._has_fewer_states(states):
            return states, torch.arange(states.shape[1], device=states.device).expand(states.shape[:2])
        return self._every_state, states

    def with_backward(self, states: Tensor) -> tuple[Tensor, Callable[[Tensor], Tensor]]:
        """The outputs at `states` [replica, batch], and a function from a gradient in them to that in `weights`."""
        return self.with_backward_from(self._inputs(states))

    def with_backward_from(self, inputs: Tensor) -> tuple[Tensor, Callable[[Tensor], Tensor]]:
        """The same for inputs [replica, player, batch, input]."""
        weights = self.weights
        device = self._setting.legal.device
        if type(self._templates[0]) is not MLP or weights.device != device:
            with torch.enable_grad():
                tracked = self.forward(inputs).to(device)
            return tracked.detach(), lambda gradient: torch.autograd.grad(tracked, weights, gradient)[0]
        pieces = weights.detach().flatten(0, 1).split_with_sizes(self._lengths, -1)
        parts = [piece.view(-1, *shape) for piece, shape in zip(pieces, self._shapes.values(), strict=True)]
        before, after = self.scales
        outputs, backward = stacked_with_backward(parts, _scaled(inputs.flatten(0, 1), before))

        def to_weights(gradient: Tensor) -> Tensor:
            return backward(_scaled(gradient.flatten(0, 1), after)).view_as(weights)

        return _scaled(outputs, after).view(*inputs.shape[:3], -1), to_weights

    def _has_fewer_states(self, batch: Tensor) -> bool:
        return not self._setting.observation_size and len(self._setting.legal) < batch.shape[1]

    def _inputs(self, states: Tensor) -> Tensor:
        if states is not self._every_state:
            return self._setting.inputs(states)
        if self._every_input is None:
            self._every_input = self._setting.inputs(states).contiguous().to(self.weights.device)
        return self._every_input

    def _require_memory(self, network: NetworkFactory, copies: int) -> None:
        try:
            with torch.device("meta"), torch.random.fork_rng(devices=[]):
                size = sum(part.numel() for part in network(*self._sizes).parameters())
        except Exception:
            return  # Not every module can be built without storage. A real fault shows again in `_build`.
        what = f"{self._key}, with {size:,} weights for each of {copies:,} players and replicas,"
        require_memory(8 * _COPIES_OF_WEIGHTS * size * copies, what, "Use fewer replicas, or a smaller network.")

    def _build(self, network: NetworkFactory, seed: int, player: int, name: str) -> nn.Module:
        inputs, outputs = self._sizes
        how = (
            f"It is built as network({inputs}, {outputs}), and must be an nn.Module that maps [batch, {inputs}] to "
            f"[batch, {outputs}]. In a config it needs _partial_: true."
        )
        probe = torch.linspace(-1, 1, 3 * inputs, dtype=torch.float64).view(3, inputs)
        with torch.random.fork_rng(devices=[]), torch.no_grad():
            entropy = np.random.SeedSequence([seed, player, zlib.crc32(name.encode())])
            torch.default_generator.manual_seed(int(entropy.generate_state(1)[0]))
            try:
                # Evaluation mode: dropout would draw from a stream that all replicas share.
                module = network(inputs, outputs).double().eval()
                shape = list(module(probe).shape)
            except (TypeError, AttributeError, RuntimeError) as error:
                raise InputError(f"{self._key} does not fit ({error}). {how}") from None
            if shape != [3, outputs]:
                raise InputError(f"{self._key} maps a batch of 3 to the shape {shape}. {how}")
            _silence(module, probe)
        return module

    def _require_batchable(self) -> None:
        try:
            with torch.no_grad(), warnings.catch_warnings(action="ignore"):
                self(self.weights.new_zeros((*self.weights.shape[:2], 1, self._sizes[0])))
        except RuntimeError as error:
            reason = str(error).splitlines()[0][:200]
            raise InputError(
                f"{self._key} cannot be batched over players ({reason}). "
                "Use layers that torch.func.vmap supports, with no random draws and no branches on the data."
            ) from None


def _scaled(numbers: Tensor, scale: float) -> Tensor:
    return numbers if scale == 1 else numbers * scale


def _silence(module: nn.Module, probe: Tensor) -> None:
    """Zero the last layer if that makes the output 0, so that actors start uniform and critics at `init`."""
    layers = [own for layer in module.modules() if (own := list(layer.parameters(recurse=False)))]
    last = [part for part in (layers[-1] if layers else []) if part.requires_grad]
    kept = [part.clone() for part in last]
    for part in last:
        part.zero_()
    if module(probe).any():
        for part, value in zip(last, kept, strict=True):
            part.copy_(value)
