"""`marl-torch train`. Torch is imported only once the settings have passed their first checks."""

from pathlib import Path
from typing import Any, cast

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from marl_torch import _checks
from marl_torch.app import messages
from marl_torch.app.jobs import in_sweep, lasting_imports
from marl_torch.app.train import resume
from marl_torch.app.train.origin import this_job
from marl_torch.errors import InputError
from marl_torch.runs.folder import RunFolder
from marl_torch.runs.settings import with_later_keys


def run(config: DictConfig, folder: Path) -> float | None:
    """Start a run in `folder`, or go on with the one that `config.resume` names. Return its objective."""
    named = None if config.resume is None else Path(str(config.resume)).expanduser().resolve()
    sweep_goes_on = in_sweep() and named == folder.resolve().parent
    resuming = named is not None and not sweep_goes_on
    run_folder = RunFolder(named if named and resuming else folder, this_job())
    if resuming:
        run_folder.require_run()
    with run_folder.locked():
        config = _completed(config)
        config.resume = None
        continues = resuming or (run_folder.holds_run() if sweep_goes_on else run_folder.is_this_jobs())
        if resuming:
            config = resume.continued_config(run_folder, config)
        elif continues:
            config = resume.repeated_config(run_folder, config)
        else:
            run_folder.require_free()
            if in_sweep():  # A lone run with a bad setting leaves nothing behind.
                run_folder.announce(_as_announced(config))
        try:
            _check_settings(config)
            with lasting_imports():
                from marl_torch.app.train.training import Training

            return Training(config, run_folder, resuming, continues).run()
        except Exception as error:
            run_folder.note_failure(messages.explain(error) or repr(error))
            raise


def _completed(config: DictConfig) -> DictConfig:
    """The config as it is stored. A user's copy of an older config file lacks the later keys."""
    settings = with_later_keys(cast(dict[str, Any], OmegaConf.to_container(config)))
    # The option null leaves an empty node, and means no learner.
    settings["learner"] = settings["learner"] or None
    if isinstance(settings["players"], dict):
        settings["players"] = {key: node for key, node in settings["players"].items() if node not in ({}, None)}
    completed = OmegaConf.create(settings)
    OmegaConf.set_struct(completed, True)
    return completed


def _as_announced(config: DictConfig) -> Any:
    try:
        return OmegaConf.to_container(config, resolve=True)
    except OmegaConfBaseException:  # The checks that follow will name the setting.
        return OmegaConf.to_container(config)


def _check_settings(config: DictConfig) -> None:
    OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    _checks.whole("seed", config.seed, least=0)
    _checks.whole("replicas", config.replicas)
    _checks.choice("engine", config.engine, ("auto", "fused", "torch"))
    _checks.number("checkpoint_seconds", config.checkpoint_seconds, "[0, inf)")
    for key, example in (("players", "+learner@players.1=NAME"), ("extra_metrics", "+extra_metrics.TAG=module.name")):
        if not isinstance(config[key], DictConfig):
            raise InputError(f"{key} is {config[key]!r}. Give its entries one by one, as in {example}.")
    horizons: dict[str, Any] = {unit: config.trainer.get(unit) for unit in ("steps", "episodes")}
    given = [unit for unit, horizon in horizons.items() if horizon is not None]
    for unit in given:
        _checks.whole(f"trainer.{unit}", horizons[unit])
    overridden = " ".join(HydraConfig.get().overrides.task)
    typed = [unit for unit in given if f"trainer.{unit}=" in overridden]
    if len(given) == 2 and len(typed) == 1 and ("Episodic" in config.trainer._target_) == (typed == ["steps"]):
        counted = "episodes" if typed == ["steps"] else "steps"
        raise InputError(f"This trainer counts {counted}, not {typed[0]}. Give trainer.{counted}.")
