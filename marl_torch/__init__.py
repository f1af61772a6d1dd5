"""Decentralized learning in general-sum stochastic games, with the exact distance to equilibrium.

The library lives in the subpackages. This module imports none of them, so that the command line starts without torch.
"""

import sys
from pathlib import Path
from typing import TYPE_CHECKING

from marl_torch._moved import OldNames
from marl_torch.errors import InputError, RunError, TheoryWarning

if TYPE_CHECKING:
    from marl_torch.runs.tables import Runs

__all__ = ["InputError", "RunError", "TheoryWarning", "__version__", "load_runs"]
__version__ = "0.2.0"

sys.meta_path.insert(0, OldNames())


def load_runs(folder: str | Path) -> "Runs":
    """The runs at any depth under a folder, as pandas tables: `curves`, `results` and `settings`."""
    from marl_torch.runs.reading import read_runs
    from marl_torch.runs.tables import tabulate

    return tabulate(read_runs(Path(folder).expanduser()))
