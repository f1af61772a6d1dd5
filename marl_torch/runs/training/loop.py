"""Play to the horizon or to a signal, log on the way, and save on a timer and at the end."""

import errno
import time
import warnings
from collections.abc import Callable, Mapping
from contextlib import closing, nullcontext
from typing import Any

from torch import Tensor

from marl_torch._signals import HeldSignals
from marl_torch.errors import RunError
from marl_torch.games import Game
from marl_torch.runs import checkpoints, files, provenance
from marl_torch.runs.folder import RunFolder, shown
from marl_torch.runs.settings import CIRCUMSTANCES, flattened
from marl_torch.runs.tensorboard import Board
from marl_torch.runs.training.progress import Progress
from marl_torch.runs.training.rescue import Rescue
from marl_torch.trainers import History, Result, Trainer
from marl_torch.trainers.base import STOPPED_BY_WATCH


def play(
    trainer: Trainer, horizon: int, held: HeldSignals, progress: Progress | None, keep: Callable[[], None] | None = None
) -> Result:
    """Run until the horizon or a signal. `keep` is called between the rounds, several times a second."""

    def watch(_: Trainer) -> bool:
        if progress:
            progress.update()
        if keep:
            keep()
        return bool(held.caught)

    with closing(progress) if progress else nullcontext(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", STOPPED_BY_WATCH)  # The caller tells of a stop on a signal.
        return trainer.run(horizon, watch)


class RunWriter:
    """Plays a run into its folder.

    Args:
        trainer: It stands where the folder's checkpoint does, if there is one.
        horizon: The total of rounds.
        folder: Locked.
        settings: What `config.yaml` holds.
        game: To be kept as `game.npz`; None for one that is not.
        inputs: The tables to be kept, by their keys in the settings.
        facts: Further entries of `run.json`.
        check: Sees the rows as they are logged, and may raise an error.
    """

    def __init__(
        self,
        trainer: Trainer,
        horizon: int,
        folder: RunFolder,
        settings: Mapping[str, Any],
        game: Game | None,
        inputs: Mapping[str, Tensor | None],
        facts: Mapping[str, Any],
        check: Callable[[History], object] = lambda _: None,
    ) -> None:
        self._trainer = trainer
        self._horizon = horizon
        self._folder = folder
        self._settings = settings
        self._game = game
        self._inputs = inputs
        self._facts = facts
        self._check = check
        self._checkpoint = folder.path / "checkpoint.pt"
        self._saved_rounds = trainer.rounds
        self._saved_at = time.monotonic()

    def play(self, held: HeldSignals, progress: Progress | None, way_on: str) -> Result:
        """Play until the horizon or a signal, and write everything. `way_on` says how to resume after a failure."""
        trainer, folder = self._trainer, self._folder
        try:
            self._begin()
            result = self._play(held, progress)
            finished = result.rounds == self._horizon
            self._save()
            self._board.write(result.history)
            files.write_results(folder.path, trainer.game, result, trainer.unit, finished)
            folder.update(status="finished" if finished else "stopped")
        except OSError as error:
            full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
            raise RunError(
                f"The run could not be written to {shown(folder.path)}: {error.strerror}. {self._kept()} "
                f"{'Free some space' if full else 'Check the folder and its permissions'}, then {way_on}"
            ) from None
        return result

    def _begin(self) -> None:
        trainer, folder = self._trainer, self._folder
        names = vars(trainer.game.names) if trainer.game.legal.numel() <= 10_000 else None
        folder.begin(self._settings, unit=trainer.unit, horizon=self._horizon, names=names, **self._facts)
        # If the run is killed from here on, an earlier summary would pass for its last word.
        (folder.path / "summary.json").unlink(missing_ok=True)
        files.keep_inputs(folder.path, self._game, self._inputs)
        folder.update(digests=provenance.digests(folder.path))
        settings = folder.record()["choices"] | flattened(self._settings)
        telling = {key: value for key, value in settings.items() if "_target_" not in key and key not in CIRCUMSTANCES}
        self._board = Board(folder.path, trainer.game, telling)
        self._logged = 0

    def _play(self, held: HeldSignals, progress: Progress | None) -> Result:
        rescue = Rescue(self._trainer)
        try:
            return play(self._trainer, self._horizon, held, progress, lambda: self._keep(rescue))
        except RunError as error:
            if rescue.state and (rescue.rounds > self._saved_rounds or not self._checkpoint.exists()):
                self._folder.require_lock()
                checkpoints.save(self._checkpoint, self._trainer, self._settings, rescue.state)
                self._saved_rounds = rescue.rounds
            raise RunError(f"{error} {self._kept()}") from None

    def _keep(self, rescue: Rescue) -> None:
        trainer = self._trainer
        rescue.renew()
        self._folder.require_lock()
        if len(trainer.logbook.rows) > self._logged and trainer.rounds < self._horizon:
            history = trainer.history()
            self._check(history)
            self._board.write(history)
            files.write_metrics(self._folder.path, history)
            self._logged = len(history.rounds)
        if time.monotonic() - self._saved_at >= self._settings["checkpoint_seconds"]:
            self._save()

    def _save(self) -> None:
        if self._trainer.rounds > self._saved_rounds:
            checkpoints.save(self._checkpoint, self._trainer, self._settings)
        self._saved_rounds = self._trainer.rounds
        self._saved_at = time.monotonic()

    def _kept(self) -> str:
        if not self._saved_rounds and not self._checkpoint.exists():
            return "No checkpoint was saved before."
        return f"The last good checkpoint is {shown(self._checkpoint)}, at {self._saved_rounds:,} {self._trainer.unit}."
