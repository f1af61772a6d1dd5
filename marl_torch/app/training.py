"""One job of `train`: play, log as it goes, and save on a timer, on a signal and at the end."""

import math
import shutil
import sys
import threading
import time
from pathlib import Path
from typing import Any

import numpy as np
from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, OmegaConf

from marl_torch.app import checkpoints, run_files, run_parts, run_text
from marl_torch.app.board import Board
from marl_torch.app.jobs import in_sweep
from marl_torch.app.progress import Progress
from marl_torch.app.resume import flattened
from marl_torch.app.run_folder import RunFolder, shown
from marl_torch.app.signals import HeldSignals
from marl_torch.errors import InputError, RunError
from marl_torch.trainers import Result, Trainer

_SLOW_START = "Preparing the run. The first of its kind compiles kernels, which are then cached."


class Training:
    """Construction checks everything and writes nothing. `run` writes the folder.

    Args:
        config: The run's config.
        folder: Its folder, locked.
        resuming: Whether the config came from the folder.
        continues: Whether to go on from the folder's checkpoint, if there is one.
    """

    def __init__(self, config: DictConfig, folder: RunFolder, resuming: bool, continues: bool) -> None:
        self._config, self._folder, self._checkpoint = config, folder, folder.path / "checkpoint.pt"
        self._settings: Any = OmegaConf.to_container(config, resolve=True)
        state = checkpoints.read(self._checkpoint, self._settings) if continues and self._checkpoint.exists() else None
        game = run_parts.game_for(config, folder.path, resuming)
        self._start_policy = run_parts.start_policy_for(config, folder.path, game)
        notice = threading.Timer(3, print, [_SLOW_START], {"file": sys.stderr})
        notice.start()
        try:
            self._trainer = trainer = run_parts.trainer_for(config, game, self._start_policy)
        finally:
            notice.cancel()
        if state is not None:
            checkpoints.restore(trainer, state)
        self._horizon = trainer.checked_horizon(config.trainer.get(trainer.unit))
        self._saved_rounds, self._saved_at, self._logged = trainer.rounds, time.monotonic(), 0
        print(run_text.opening(trainer, self._horizon))
        if continues:
            print(f"Going on from {trainer.rounds:,} {trainer.unit}{'' if state else ', as there is no checkpoint'}.")

    def run(self) -> float | None:
        """Play to the horizon, and return the objective."""
        trainer, folder = self._trainer, self._folder
        while True:
            with HeldSignals() as held:
                self._begin()
                result = self._play(held)
                finished = trainer.rounds == self._horizon
                self._save()
                self._board.write(result.history)
                run_files.write_results(folder.path, trainer.game, result, trainer.unit, finished)
                folder.update(status="finished" if finished else "stopped")
                self._tell(result, finished)
            held.pass_on()
            if finished:
                return _objective(self._config.objective, result.metrics)

    def _begin(self) -> None:
        trainer, folder = self._trainer, self._folder
        names = vars(trainer.game.names) if trainer.game.legal.numel() <= 10_000 else None
        folder.begin(self._config, unit=trainer.unit, horizon=self._horizon, names=names)
        run_parts.keep_inputs(folder.path, trainer.game, self._start_policy)
        shown_settings = {key: value for key, value in flattened(self._settings).items() if "_target_" not in key}
        self._board, self._logged = Board(folder.path, trainer.game, folder.record()["choices"] | shown_settings), 0

    def _play(self, held: HeldSignals) -> Result:
        progress = Progress(self._trainer, self._horizon, f"Job {HydraConfig.get().job.num}: " if in_sweep() else "")

        def watch(trainer: Trainer) -> bool:
            progress.update()
            if len(trainer.logbook.rows) > self._logged and trainer.rounds < self._horizon:
                history = trainer.history()
                _objective(self._config.objective, history.metrics)
                self._board.write(history)
                run_files.write_metrics(self._folder.path, history)
                self._logged = len(history.rounds)
            if time.monotonic() - self._saved_at >= self._config.checkpoint_seconds:
                self._save()
            return bool(held.caught)

        try:
            return self._trainer.run(self._horizon, watch)
        except RunError as error:
            saved = f"{shown(self._checkpoint)}, at {self._saved_rounds:,} {self._trainer.unit}"
            kept = f"The last good checkpoint is {saved}." if self._saved_rounds else "No checkpoint was saved before."
            raise RunError(f"{error} {kept}") from None
        finally:
            progress.close()

    def _save(self) -> None:
        if self._trainer.rounds > self._saved_rounds:
            try:
                checkpoints.save(self._checkpoint, self._trainer, self._settings)
            except OSError as error:
                kept = (
                    f"The one from {self._saved_rounds:,} {self._trainer.unit} is kept. " if self._saved_rounds else ""
                )
                raise RunError(
                    f"The checkpoint could not be written: {error.strerror}. {kept}Free some space, "
                    f"then run: marl-torch train resume={shown(self._folder.path)}"
                ) from None
        self._saved_rounds, self._saved_at = self._trainer.rounds, time.monotonic()

    def _tell(self, result: Result, finished: bool) -> None:
        path = self._folder.path
        print(f"\n{run_text.closing(self._trainer.game, result)}\n\nSaved in {shown(path)}")
        if not finished:
            print(f"Stopped early. To go on: marl-torch train resume={shown(path)}")
        print(f"To see the curves: {_tensorboard()} --logdir {shown(path.parent if in_sweep() else path)}", flush=True)


def _tensorboard() -> str:
    """The command as the user must type it, also where the environment is not activated."""
    beside = Path(sys.executable).with_name("tensorboard")
    return "tensorboard" if shutil.which("tensorboard") or not beside.exists() else shown(beside)


def _objective(chosen: str | None, metrics: Any) -> float | None:
    """The mean over replicas of the chosen tag. An undefined one is the worst of all values."""
    tag = "amcr/behavior" if chosen is None else str(chosen).removeprefix("-")
    if tag not in metrics:
        if chosen is None:
            return None
        raise InputError(f"objective is {chosen!r}, which this run does not log. Choose one of: {', '.join(metrics)}.")
    mean = float(np.mean(metrics[tag])) * (-1 if str(chosen).startswith("-") else 1)
    return math.inf if math.isnan(mean) else mean
