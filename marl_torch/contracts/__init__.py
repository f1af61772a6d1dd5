"""Checks that your own actor or critic keeps the promises on which trainers, metrics and checkpoints rely."""

from marl_torch.contracts.checks import check_actor, check_critic

__all__ = ["check_actor", "check_critic"]
