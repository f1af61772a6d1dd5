"""Profiles that users hand to learners, and profiles that learners hand back. Neither is trusted."""

import torch
from numpy.typing import ArrayLike
from torch import Tensor

from marl_torch.errors import InputError
from marl_torch.games import Setting

# How far a policy's sum may be from 1, and how far below 0 rounding may take one chance.
SUM_TOLERANCE = 1e-6
CHANCE_TOLERANCE = 1e-9
ROUNDING = 1e-13


def are_distributions(policies: Tensor, legal: Tensor) -> Tensor:
    """Which of `policies` [..., action] are distributions over the legal actions. One that holds a NaN is not."""
    allowed = torch.where(legal, policies, -policies.abs()) >= -CHANCE_TOLERANCE
    return allowed.all(-1) & ((policies.sum(-1) - 1).abs() <= SUM_TOLERANCE)


def all_distributions(policies: Tensor) -> bool:
    """`are_distributions(...).all()` where every action is legal, without its copies of a large table."""
    return bool(policies.amin() >= -CHANCE_TOLERANCE) and _all_sum_to_one(policies, SUM_TOLERANCE)


def normalized(policies: Tensor) -> Tensor:
    """Scale policies [..., action] whose sum is off by more than float64's rounding. Values would magnify that by H."""
    if _all_sum_to_one(policies, ROUNDING / 2):
        return policies
    sums = policies.sum(-1, keepdim=True)
    return torch.where((sums - 1).abs() > ROUNDING, policies / sums, policies)


def _all_sum_to_one(policies: Tensor, tolerance: float) -> bool:
    """A product is ten times as quick as a sum over a short axis."""
    return bool(((policies @ policies.new_ones(policies.shape[-1]) - 1).abs() <= tolerance).all())


def for_each_replica(name: str, given: Tensor | ArrayLike, setting: Setting) -> Tensor:
    """One profile, or one for each replica, as [replica, state, player, action]."""
    legal = setting.legal
    try:
        profiles = torch.as_tensor(given, dtype=torch.float64, device=legal.device).detach()
    except (TypeError, ValueError, RuntimeError):
        raise InputError(f"{name} is not an array of numbers. Give one of shape {list(legal.shape)}.") from None
    if profiles.shape not in (legal.shape, (1, *legal.shape), (setting.replicas, *legal.shape)):
        raise InputError(
            f"{name} has shape {list(profiles.shape)}. Give one profile, {list(legal.shape)}, "
            f"or one for each of the {setting.replicas} replicas."
        )
    if not are_distributions(profiles, legal).all():
        raise InputError(f"{name} must give each player, at each state, a distribution over her legal actions.")
    profiles = profiles.clamp(min=0) * legal
    return (profiles / profiles.sum(-1, keepdim=True)).expand(setting.replicas, *legal.shape)
