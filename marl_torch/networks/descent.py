"""A torch optimizer on an ensemble, with a falling step size and its state inside the module's."""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NoReturn, TypeAlias

import torch
from torch import Tensor
from torch.optim import Optimizer

from marl_torch.errors import InputError, RunError
from marl_torch.networks.adam import adam_step, is_plain_adam
from marl_torch.networks.ensemble import Ensemble
from marl_torch.networks.untraced import Untraced

OptimizerFactory: TypeAlias = Callable[..., Optimizer]

# These take norms or directions across a tensor, which here holds every player and replica.
_COUPLING = ("Adafactor", "LBFGS", "Muon", "SparseAdam")
_LARGEST_WEIGHT = 1e30


@dataclass(frozen=True)
class StepSizes:
    """first·(1 + t / delay)^-decay after t updates. `key` is the config key of `first`."""

    key: str
    first: float
    decay: float
    delay: float

    def after(self, updates: int) -> float:
        return float(self.first * (1 + updates / self.delay) ** -self.decay)


class Descent(Untraced):
    """Networks that learn.

    Args:
        networks: What learns.
        optimizer: Called as `optimizer(parameters, lr=...)`. It must treat each weight on its own, as Adam does.
        step_sizes: Its learning rates.

    Attributes:
        updates: How many steps it has taken.
    """

    _is_fused = False
    _fits_batches = False

    def __init__(self, networks: Ensemble, optimizer: OptimizerFactory, step_sizes: StepSizes) -> None:
        super().__init__()
        self.networks = networks
        self.step_sizes = step_sizes
        self.updates = 0
        self._owner = step_sizes.key.partition(".")[0]
        try:
            self._optimizer = optimizer([networks.weights], lr=step_sizes.first)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"{self._owner}.optimizer cannot be built ({error}). Give a class such as torch.optim.Adam."
            ) from None
        if not isinstance(self._optimizer, Optimizer) or type(self._optimizer).__name__ in _COUPLING:
            raise InputError(
                f"{self._owner}.optimizer is {type(self._optimizer).__name__}. To keep players and replicas apart, "
                "give a torch optimizer that treats each weight on its own, such as Adam, RMSprop or SGD."
            )

    def fuse(self) -> None:
        """Have a plain Adam take its steps with fewer calls."""
        self._is_fused = is_plain_adam(self._optimizer)

    def forward(self, inputs: Tensor) -> Tensor:
        """The outputs, [replica, player, batch, output], with no gradient."""
        outputs: Tensor = self.networks(inputs, self.networks.weights.detach())
        return outputs

    def push(self, outputs: Tensor, directions: Tensor) -> None:
        """Take one step that moves `outputs`, which carry the networks' gradient, along `directions`."""
        (gradient,) = torch.autograd.grad(outputs, self.networks.weights, -directions)
        self.step(gradient, self.step_sizes.after(self.updates))

    def step(self, gradient: Tensor, rate: float) -> None:
        """Take one step against `gradient` [replica, player, weight], at this learning rate."""
        weights = self.networks.weights
        for group in self._optimizer.param_groups:
            group["lr"] = rate
        if self._is_fused and self.updates:
            adam_step(self._optimizer, gradient)
        else:
            weights.grad = gradient
            self._optimizer.step()
        if not torch.linalg.vector_norm(weights.detach()).item() < _LARGEST_WEIGHT:
            self.require_below(_LARGEST_WEIGHT, weights.detach(), "a weight")
        self.updates += 1

    def require_below(self, limit: float | Tensor, numbers: Tensor, what: str) -> None:
        """Stop the run unless `numbers` [replica, ...] are smaller than `limit`, a number or [replica]. NaN is not."""
        sizes = numbers.flatten(1).abs().amax(-1)
        if not (sizes < limit).all():
            replica = int((sizes < limit).logical_not().nonzero()[0])
            self._diverged(replica, f"{what} reached {sizes[replica]:.3g}" if sizes[replica].isfinite() else None)

    def _diverged(self, replica: int, symptom: str | None) -> NoReturn:
        raise RunError(
            f"The {self._owner}'s network diverged at step {self.updates + 1:,} of its learning, in replica {replica}: "
            f"{symptom or 'its numbers are no longer finite'}. The likely cause is "
            f"{self.step_sizes.key}={self.step_sizes.first:g}: lower it. Very large features can do the same."
        )

    def get_extra_state(self) -> dict[str, Any]:
        optimizer = copy.deepcopy(self._optimizer.state_dict())
        return {"updates": self.updates, "optimizer": optimizer, "fits_batches": self._fits_batches}

    def set_extra_state(self, state: dict[str, Any]) -> None:
        # The two kinds scale their inputs and outputs differently, so the same weights would mean other numbers.
        if state.get("fits_batches", False) != self._fits_batches:
            how, fix = ("at single steps", "of 1") if self._fits_batches else ("in batches", "above 1")
            raise InputError(
                f"This state is of a neural {self._owner} that learned {how}. Load it with a trainer.batch {fix}."
            )
        self.updates = int(state["updates"])
        self._optimizer.load_state_dict(copy.deepcopy(state["optimizer"]))
