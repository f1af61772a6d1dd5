"""What a sweep needs beyond Hydra's launchers and sweepers: saying where to look, and stopping without loss."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import Any

from hydra.experimental.callback import Callback
from omegaconf import DictConfig

from marl_torch.app import messages
from marl_torch.errors import InputError
from marl_torch.runs.folder import shown, tensorboard_command

# The module of this package that looks after each of Hydra's plugins.
_PLUGINS = {"hydra_joblib_launcher": "pool", "hydra_submitit_launcher": "slurm", "hydra_optuna_sweeper": "tuning"}
# A callback is sent to every job, and hears of no error, so what it opens is kept here for `supervised` to close.
_OPENED = ExitStack()


class Hints(Callback):
    """Prints the commands for a sweep's folder, before its jobs and after them, and at the end who leads."""

    def on_multirun_start(self, config: DictConfig, **_: Any) -> None:
        folder = Path(config.hydra.sweep.dir).absolute()
        print(f"To see the curves: {tensorboard_command(folder)}")
        print(f"To compare the runs: marl-torch report {shown(folder)}", flush=True)

    def on_multirun_end(self, config: DictConfig, **_: Any) -> None:
        if "figure" not in config.hydra.callbacks:  # An experiment has an answer of its own.
            from marl_torch.runs.comparison import compare  # Pandas is slow to import.
            from marl_torch.runs.reading import read_runs

            with suppress(InputError):  # No job may have begun.
                print(f"\n{compare(read_runs(Path(config.hydra.sweep.dir)))}")
        self.on_multirun_start(config)


class Supervisor(Callback):
    """Looks after the sweep's launcher and sweeper, until the command ends."""

    def on_multirun_start(self, config: DictConfig, **_: Any) -> None:
        resume = f" To go on, repeat the command with resume={shown(Path(config.hydra.sweep.dir).absolute())}"
        _OPENED.enter_context(_parting_with(f"Stopped.{resume if config.hydra.job.name == 'train' else ''}"))
        targets = f"{config.hydra.launcher._target_} {config.hydra.sweeper._target_}"
        for plugin, module in _PLUGINS.items():
            if plugin in targets:
                _OPENED.enter_context(import_module(f"{__name__}.{module}").supervising(config))


@contextmanager
def supervised() -> Iterator[None]:
    """The block in which Hydra may start a sweep."""
    with _OPENED:
        yield


def if_it_fails(action: Callable[[], None]) -> None:
    """Have this done if the sweep ends with an error, as it does after a failed job. Hydra then tells no callback."""

    def on_exit(kind: type[BaseException] | None, *_: object) -> None:
        if kind is not None and issubclass(kind, Exception):
            with suppress(InputError, OSError):  # The sweep's own error says more, as when no job began.
                action()

    _OPENED.push(on_exit)


@contextmanager
def _parting_with(words: str) -> Iterator[None]:
    """Say this if the sweep is stopped, unless its launcher has left a note of its own."""
    try:
        yield
    except (KeyboardInterrupt, SystemExit) as stop:
        messages.tell(*getattr(stop, "__notes__", [words]))
        raise
