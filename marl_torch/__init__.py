"""Decentralized learning in general-sum stochastic games, with the exact distance to equilibrium.

The library lives in the subpackages. This module imports none of them, so that the command line starts without torch.
"""

from marl_torch.errors import InputError, TheoryWarning

__all__ = ["InputError", "TheoryWarning", "__version__"]
__version__ = "0.1.0"
