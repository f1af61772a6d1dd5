"""The protocols: continuing play, as in Algorithm 1, and episodes, as in Algorithm 2."""

from marl_torch.referee.results import History, Result, Trajectory
from marl_torch.trainers.base import Trainer
from marl_torch.trainers.continuing import ContinuingTrainer, QLearningTrainer
from marl_torch.trainers.episodic import EpisodicTrainer

__all__ = ["ContinuingTrainer", "EpisodicTrainer", "History", "QLearningTrainer", "Result", "Trainer", "Trajectory"]
