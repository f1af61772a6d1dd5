"""The protocols: continuing play (Algorithm 1) and episodes (Algorithm 2)."""

from marl_torch.trainers import fused_aggregates  # noqa: F401  # Registers its kind of game with the fused engine.
from marl_torch.trainers.base import Trainer
from marl_torch.trainers.continuing import ContinuingTrainer
from marl_torch.trainers.episodic import EpisodicTrainer
from marl_torch.trainers.q_learning import QLearningTrainer
from marl_torch.trainers.results import History, Result, Trajectory

__all__ = ["ContinuingTrainer", "EpisodicTrainer", "History", "QLearningTrainer", "Result", "Trainer", "Trajectory"]
