"""Adam's step without `Optimizer.step`, whose bookkeeping takes several times as long as a small network's update."""

import torch
from torch import Tensor
from torch.optim import Optimizer


def is_plain_adam(optimizer: Optimizer) -> bool:
    """Whether it is torch's Adam, with no option but its learning rate, betas and eps."""
    options = ("weight_decay", "amsgrad", "maximize", "capturable", "differentiable", "foreach", "fused")
    return type(optimizer) is torch.optim.Adam and not any(map(optimizer.defaults.get, options))


def adam_step(optimizer: Optimizer, gradient: Tensor) -> None:
    """`optimizer.step()`, for a plain Adam on one tensor which has taken its first step."""
    (group,) = optimizer.param_groups
    (weights,) = group["params"]
    state = optimizer.state[weights]
    first, second = group["betas"]
    steps = state["step"].item() + 1
    state["step"].fill_(steps)
    mean = state["exp_avg"].lerp_(gradient, 1 - first)
    square = state["exp_avg_sq"].mul_(second).addcmul_(gradient, gradient, value=1 - second)
    size = square.sqrt().div_((1 - second**steps) ** 0.5).add_(group["eps"])
    weights.detach().addcdiv_(mean, size, value=-group["lr"] / (1 - first**steps))
