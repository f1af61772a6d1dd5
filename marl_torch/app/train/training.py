"""One job of `train`: play, log as it goes, and save on a timer, on a signal and at the end."""

import errno
import math
import sys
import threading
import time
import warnings
from contextlib import suppress
from typing import Any, cast

import numpy as np
from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, OmegaConf

from marl_torch.app.jobs import in_sweep
from marl_torch.app.signals import HeldSignals
from marl_torch.app.train import inputs, parts, terminal
from marl_torch.app.train.learners import learners_for
from marl_torch.app.train.progress import Progress
from marl_torch.app.train.rescue import Rescue
from marl_torch.errors import InputError, RunError
from marl_torch.runs import checkpoints, files, provenance, text
from marl_torch.runs.folder import RunFolder, shown
from marl_torch.runs.settings import CIRCUMSTANCES, flattened
from marl_torch.runs.tensorboard import Board
from marl_torch.trainers import Result, Trainer
from marl_torch.trainers.base import STOPPED_BY_WATCH

_HEADLINES = ("amcr/behavior", "gap/mpe", "welfare/mean")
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
        self._settings = cast(dict[str, Any], OmegaConf.to_container(config, resolve=True))
        state = checkpoints.read(self._checkpoint, self._settings) if continues and self._checkpoint.exists() else None
        self._game = game = inputs.game_for(config, folder.path, resuming)
        start_policy = inputs.start_policy_for(config, folder.path, game)
        chosen = learners_for(config, folder.path, game)
        first_values = inputs.first_values_for(
            "trainer.init_values", self._settings["trainer"].get("init_values"), folder.path, game
        )
        self._inputs = {"start_policy": start_policy, "trainer.init_values": first_values}
        self._inputs |= {key: table for entry in chosen for key, table in entry.inputs.items()}
        offered = parts.offered_parts(config, folder.record() if continues else None)
        notice = threading.Timer(3, print, [_SLOW_START], {"file": sys.stderr})
        notice.daemon = True
        notice.start()
        try:
            trainer, self._parts = parts.trainer_for(config, game, start_policy, first_values, offered, chosen)
            self._trainer = trainer
            if state is not None:
                checkpoints.restore(trainer, state)
            self._horizon = trainer.prepare(config.trainer.get(trainer.unit))
        finally:
            notice.cancel()
        self._saved_rounds, self._saved_at, self._logged = trainer.rounds, time.monotonic(), 0
        self._label = f"Job {HydraConfig.get().job.num}: " if in_sweep() else ""
        lines = terminal.opening(trainer, self._horizon).splitlines()
        if continues:
            lines.append(f"Going on from {trainer.rounds:,} {trainer.unit}{'' if state else ', with no checkpoint'}.")
        print(*(self._label + line for line in lines), sep="\n", flush=True)

    def run(self) -> float | None:
        """Play to the horizon, and return the objective."""
        while True:
            with HeldSignals() as held:
                try:
                    result = self._stretch(held)
                except OSError as error:
                    full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
                    raise RunError(
                        f"The run could not be written to {shown(self._folder.path)}: {error.strerror}. {self._kept()} "
                        f"{'Free some space' if full else 'Check the folder and its permissions'}, "
                        f"then run: marl-torch train resume={shown(self._folder.path)}"
                    ) from None
                with suppress(OSError):  # After a hang-up there is nobody to tell.
                    self._tell(result)
            held.pass_on()
            if result.rounds == self._horizon:
                return _objective(self._config.objective, result.metrics)

    def _stretch(self, held: HeldSignals) -> Result:
        """Play until the horizon or a signal, and write everything."""
        trainer, folder = self._trainer, self._folder
        self._begin()
        result = self._play(held)
        finished = result.rounds == self._horizon
        self._save()
        self._board.write(result.history)
        files.write_results(folder.path, trainer.game, result, trainer.unit, finished)
        folder.update(status="finished" if finished else "stopped")
        return result

    def _begin(self) -> None:
        trainer, folder = self._trainer, self._folder
        names = vars(trainer.game.names) if trainer.game.legal.numel() <= 10_000 else None
        config_yaml = OmegaConf.to_yaml(self._config, resolve=True)
        folder.begin(config_yaml, unit=trainer.unit, horizon=self._horizon, names=names, parts=self._parts)
        # If the run is killed from here on, an earlier summary would pass for its last word.
        (folder.path / "summary.json").unlink(missing_ok=True)
        files.keep_inputs(folder.path, self._game, self._inputs)
        folder.update(digests=provenance.digests(folder.path))
        settings = folder.record()["choices"] | flattened(self._settings)
        telling = {key: value for key, value in settings.items() if "_target_" not in key and key not in CIRCUMSTANCES}
        self._board, self._logged = Board(folder.path, trainer.game, telling), 0

    def _play(self, held: HeldSignals) -> Result:
        progress = Progress(self._trainer, self._horizon, self._label)
        rescue = Rescue(self._trainer)

        def watch(trainer: Trainer) -> bool:
            progress.update()
            rescue.renew()
            self._folder.require_lock()
            if len(trainer.logbook.rows) > self._logged and trainer.rounds < self._horizon:
                history = trainer.history()
                _objective(self._config.objective, history.metrics)
                self._board.write(history)
                files.write_metrics(self._folder.path, history)
                self._logged = len(history.rounds)
            if time.monotonic() - self._saved_at >= self._config.checkpoint_seconds:
                self._save()
            return bool(held.caught)

        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", STOPPED_BY_WATCH)  # The closing lines tell of a stop on a signal.
                return self._trainer.run(self._horizon, watch)
        except RunError as error:
            if rescue.state and (rescue.rounds > self._saved_rounds or not self._checkpoint.exists()):
                self._folder.require_lock()
                checkpoints.save(self._checkpoint, self._trainer, self._settings, rescue.state)
                self._saved_rounds = rescue.rounds
            raise RunError(f"{error} {self._kept()}") from None
        finally:
            progress.close()

    def _save(self) -> None:
        if self._trainer.rounds > self._saved_rounds:
            checkpoints.save(self._checkpoint, self._trainer, self._settings)
        self._saved_rounds, self._saved_at = self._trainer.rounds, time.monotonic()

    def _kept(self) -> str:
        if not self._saved_rounds and not self._checkpoint.exists():
            return "No checkpoint was saved before."
        return f"The last good checkpoint is {shown(self._checkpoint)}, at {self._saved_rounds:,} {self._trainer.unit}."

    def _tell(self, result: Result) -> None:
        path, finished = self._folder.path, result.rounds == self._horizon
        if self._label:
            tags = [tag for tag in _HEADLINES if tag in result.metrics]
            figures = "".join(f", {tag} {text.figure(float(np.mean(result.metrics[tag])))}" for tag in tags)
            state = f"{'Finished' if finished else 'Stopped'} at {result.rounds:,} {self._trainer.unit}"
            print(f"{self._label}{state}{figures}. Saved in {shown(path)}", flush=True)
            return
        print(f"\n{terminal.closing(result, path, finished)}", flush=True)


def _objective(chosen: str | None, metrics: Any) -> float | None:
    """The mean over replicas of the chosen tag. An undefined one is the worst of all values."""
    tag = "amcr/behavior" if chosen is None else str(chosen).removeprefix("-")
    if tag not in metrics:
        if chosen is None:
            return None
        raise InputError(f"objective is {chosen!r}, which this run does not log. Choose one of: {', '.join(metrics)}.")
    mean = float(np.mean(metrics[tag])) * (-1 if str(chosen).startswith("-") else 1)
    return math.inf if math.isnan(mean) else mean
