"""Decentralized learning in general-sum stochastic games, with the exact distance to equilibrium.

The library lives in the subpackages. This module imports none of them, so that the command line starts without torch.
"""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from marl_torch._moved import OldNames
from marl_torch.errors import InputError, RunError, TheoryWarning

if TYPE_CHECKING:
    from marl_torch.games import Game
    from marl_torch.learners import Learner
    from marl_torch.runs.tables import Runs
    from marl_torch.trainers import Result

__all__ = ["InputError", "RunError", "TheoryWarning", "__version__", "load_runs", "train"]
__version__ = "0.2.0"

sys.meta_path.insert(0, OldNames())


def train(
    game: "Game",
    learner: "Learner | None" = None,
    *,
    steps: int,
    folder: str | Path | None = None,
    progress: bool = True,
    **options: Any,
) -> "Result":
    """Let the players learn. Ctrl-C stops the run, and returns it as far as it has come.

    Args:
        game: What is played.
        learner: Any learner or lineup, which is reset first. None is the command's default, `ActorCritic()`.
        steps: The total for each replica. It counts episodes if the learner learns only from those.
        folder: Where to write the run, as `marl-torch train` does. If it holds this very run, that goes on to
            `steps`. One that holds another run is refused.
        progress: Whether to show a progress bar.
        options: Those of `ContinuingTrainer` and `Trainer`, such as `replicas`, `seed` and `metrics`, and
            `checkpoint_seconds`. `start_policy` may also be a policy file or a run's folder.
    """
    from marl_torch.runs.library.request import Request
    from marl_torch.runs.library.run import run

    return run(Request(game, learner, steps, options), folder, progress)


def load_runs(folder: str | Path) -> "Runs":
    """The runs at any depth under a folder, as pandas tables: `curves`, `results` and `settings`."""
    from marl_torch.runs.reading import read_runs
    from marl_torch.runs.tables import tabulate

    return tabulate(read_runs(Path(folder).expanduser()))
