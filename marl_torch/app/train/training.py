"""One job of `train`: from its config to a trainer, and what is told of the run."""

import math
from contextlib import suppress
from typing import Any, cast

import numpy as np
from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, OmegaConf

from marl_torch._signals import HeldSignals
from marl_torch.app.jobs import in_sweep
from marl_torch.app.train import inputs, parts, terminal
from marl_torch.app.train.learners import learners_for
from marl_torch.app.train.wording import failures_in_the_users_keys
from marl_torch.errors import InputError
from marl_torch.runs import checkpoints, policy_csv, text
from marl_torch.runs.folder import RunFolder, shown
from marl_torch.runs.labels import HEADLINES
from marl_torch.runs.training.loop import RunWriter
from marl_torch.runs.training.progress import Progress, preparing
from marl_torch.trainers import Result


class Training:
    """Construction checks everything and writes nothing. `run` writes the folder.

    Args:
        config: The run's config.
        folder: Its folder, locked.
        resuming: Whether the config came from the folder.
        continues: Whether to go on from the folder's checkpoint, if there is one.
    """

    def __init__(self, config: DictConfig, folder: RunFolder, resuming: bool, continues: bool) -> None:
        self._config = config
        self._folder = folder
        settings = cast(dict[str, Any], OmegaConf.to_container(config, resolve=True))
        checkpoint = folder.path / "checkpoint.pt"
        state = checkpoints.read(checkpoint, settings) if continues and checkpoint.exists() else None
        game = inputs.game_for(config, folder.path, resuming)
        start_policy = inputs.start_policy_for(config, folder.path, game)
        self._chosen = chosen = learners_for(config, folder.path, game)
        first_values = inputs.first_values_for(
            "trainer.init_values", settings["trainer"].get("init_values"), folder.path, game
        )
        tables = {"start_policy": start_policy, "trainer.init_values": first_values}
        tables |= {key: table for entry in chosen for key, table in entry.inputs.items()}
        offered = parts.offered_parts(config, folder.record() if continues else None)
        with preparing():
            trainer, taken = parts.trainer_for(config, game, start_policy, first_values, offered, chosen)
            self._trainer = trainer
            if state is not None:
                checkpoints.restore(trainer, state)
            self._horizon = trainer.prepare(config.trainer.get(trainer.unit))
        self._writer = RunWriter(
            trainer,
            self._horizon,
            folder,
            settings,
            game if inputs.is_kept(game) else None,
            tables,
            {"parts": taken},
            lambda history: _objective(config.objective, history.metrics),
        )
        self._label = f"Job {HydraConfig.get().job.num}: " if in_sweep() else ""
        lines = terminal.opening(trainer, self._horizon).splitlines()
        if continues:
            lines.append(f"Going on from {trainer.rounds:,} {trainer.unit}{'' if state else ', with no checkpoint'}.")
        print(*(self._label + line for line in lines), sep="\n", flush=True)

    def run(self) -> float | None:
        """Play to the horizon, and return the objective."""
        while True:
            with HeldSignals() as held, failures_in_the_users_keys(self._chosen):
                progress = Progress(self._trainer, self._horizon, self._label)
                result = self._writer.play(held, progress, f"run: marl-torch train resume={shown(self._folder.path)}")
                with suppress(OSError):  # After a hang-up there is nobody to tell.
                    self._tell(result)
            held.pass_on()
            if result.rounds == self._horizon:
                return _objective(self._config.objective, result.metrics)

    def _tell(self, result: Result) -> None:
        path = self._folder.path
        finished = result.rounds == self._horizon
        if self._label:
            tags = [tag for tag in HEADLINES if tag in result.metrics]
            figures = "".join(f", {tag} {text.figure(float(np.mean(result.metrics[tag])))}" for tag in tags)
            state = f"{'Finished' if finished else 'Stopped'} at {result.rounds:,} {self._trainer.unit}"
            print(f"{self._label}{state}{figures}. Saved in {shown(path)}", flush=True)
            return
        print(f"\n{terminal.closing(result, path, finished)}", flush=True)
        if note := policy_csv.shortened(result):
            print(note, flush=True)


def _objective(chosen: str | None, metrics: Any) -> float | None:
    """The mean over replicas of the chosen tag. An undefined one is the worst of all values."""
    tag = "amcr/behavior" if chosen is None else str(chosen).removeprefix("-")
    if tag not in metrics:
        if chosen is None:
            return None
        raise InputError(f"objective is {chosen!r}, which this run does not log. Choose one of: {', '.join(metrics)}.")
    mean = float(np.mean(metrics[tag])) * (-1 if str(chosen).startswith("-") else 1)
    return math.inf if math.isnan(mean) else mean
