"""What `experiment=many_players` does after its sweep. Hydra builds this first, so it imports nothing heavy."""

from pathlib import Path
from typing import Any

from hydra.experimental.callback import Callback
from omegaconf import DictConfig

from marl_torch.app.run_folder import shown


class AfterSweep(Callback):
    """Draws the figure when the last job is done."""

    def on_multirun_end(self, config: DictConfig, **kwargs: Any) -> None:
        from marl_torch.app.many_players_figure import write_figure

        folder = Path(config.hydra.sweep.dir)
        write_figure(folder)
        print(f"\nThe figure is {shown(folder / 'many_players.png')}, and its numbers are in many_players.csv.")
