"""Checks that your own actor, critic or learner keeps the promises on which trainers, metrics and checkpoints rely."""

from marl_torch.contracts.checks import check_actor, check_critic
from marl_torch.contracts.learners import check_learner

__all__ = ["check_actor", "check_critic", "check_learner"]
