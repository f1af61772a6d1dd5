"""Equilibria computed from a known game."""

from marl_torch.solvers.correlated.candidates import grid_profiles, mbcce_candidates
from marl_torch.solvers.correlated.exact import mbcce
from marl_torch.solvers.correlated.regions import Axis, pure_variations, region
from marl_torch.solvers.perfect.certificates import ConvergenceError, Equilibrium
from marl_torch.solvers.perfect.equilibria import mpe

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
