"""Equilibria computed from a known game."""

from marl_torch.solvers.candidates import grid_profiles, mbcce_candidates
from marl_torch.solvers.certificates import ConvergenceError, Equilibrium
from marl_torch.solvers.equilibria import mpe
from marl_torch.solvers.exact import mbcce
from marl_torch.solvers.regions import Axis, pure_variations, region

__all__ = [
    "Axis",
    "ConvergenceError",
    "Equilibrium",
    "grid_profiles",
    "mbcce",
    "mbcce_candidates",
    "mpe",
    "pure_variations",
    "region",
]
