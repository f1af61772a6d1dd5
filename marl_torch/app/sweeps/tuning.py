"""Optuna's studies as sweeps like any other: a failed trial costs no other, and `resume=` goes on.

The run folders are the study's only store. A resume proposes each trial that has a folder once more, so a finished one
gives its objective at once, and a stopped one goes on from its checkpoint.
"""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path
from typing import Any

import optuna
from omegaconf import DictConfig, OmegaConf

from marl_torch.errors import InputError, RunError
from marl_torch.runs.folder import shown
from marl_torch.runs.summary import read_json


@contextmanager
def supervising(config: DictConfig) -> Iterator[None]:
    """Hydra's sweeper keeps its study to itself, so this listens in on the call that makes it."""
    folder = Path(config.hydra.sweep.dir).absolute()
    # The plugin's default, 0, ends the study at its first failure.
    typed = any("max_failure_rate" in override for override in config.hydra.overrides.hydra)
    tolerant = not typed and config.hydra.sweeper.get("max_failure_rate") == 0
    if tolerant:
        config.hydra.sweeper.max_failure_rate = 1.0
    plain = optuna.create_study
    studies = []

    def create_study(*, sampler: Any, storage: Any, **options: Any) -> Any:
        if storage is None:  # A database of the user's own remembers the trials itself.
            sampler = _going_on(sampler, folder, config.get("resume") is not None)
        elif optuna.__version__.startswith("2.") and not metadata.version("sqlalchemy").startswith("1."):
            raise InputError(
                'hydra.sweeper.storage needs an older SQLAlchemy: pip install "sqlalchemy<2". '
                "Or leave it out, as resume= goes on with a study that has no database."
            )
        studies.append(plain(sampler=sampler, storage=storage, **options))
        studies[0].stop = lambda: None  # A grid calls it at its last trial, which raises if that one has failed.
        folder.mkdir(parents=True, exist_ok=True)
        OmegaConf.save(config, folder / "multirun.yaml")
        return studies[0]

    optuna.create_study = create_study
    try:
        yield
    except ValueError as error:
        if "No trials are completed" not in str(error):
            raise
        raise RunError(
            "No trial gave an objective, and their messages are above. A run without AMCR needs objective=TAG."
        ) from None
    finally:
        optuna.create_study = plain
    trials = studies[0].trials if studies and tolerant else []
    if failed := sum(trial.state == optuna.trial.TrialState.FAIL for trial in trials):
        raise RunError(
            f"{failed} of {len(trials)} trials failed, and their messages are above. "
            f"The best of the others is in {shown(folder / 'optimization_results.yaml')}"
        )


def _going_on(sampler: Any, folder: Path, resuming: bool) -> Any:
    """The sampler for a study in this folder."""
    if not (earlier := _earlier_trials(folder)):
        return sampler
    if not resuming:
        raise InputError(
            f"{folder} already holds a study, and a new one never overwrites. "
            f"Choose another folder, or to go on with that one, repeat the command with resume={shown(folder)}"
        )
    if isinstance(sampler, optuna.samplers.GridSampler):
        raise InputError("Optuna's grid sampler cannot be resumed. Hydra's own sweeper runs a grid, and resumes it.")
    return _Replay(sampler, earlier)


def _earlier_trials(folder: Path) -> dict[int, dict[str, str]]:
    """The overrides of each trial that began, by its number."""
    trials = {}
    for record in sorted(folder.glob("*/run.json")):
        if number := re.match(r"\d+(?=_|$)", record.parent.name):
            overrides = [str(override).partition("=") for override in read_json(record).get("overrides", [])]
            trials[int(number[0])] = {key: text for key, _, text in overrides}
    return trials


class _Replay(optuna.samplers.BaseSampler):
    """Proposes the earlier trials again. The sampler draws for them too, so with a seed it goes on as if unbroken."""

    def __init__(self, sampler: Any, earlier: Mapping[int, Mapping[str, str]]) -> None:
        self._sampler = sampler
        self._earlier = earlier

    def infer_relative_search_space(self, study: Any, trial: Any) -> Any:
        return self._sampler.infer_relative_search_space(study, trial)

    def sample_relative(self, study: Any, trial: Any, search_space: Any) -> Any:
        drawn = self._sampler.sample_relative(study, trial, search_space)
        return {key: self._chosen(trial, key, search_space[key], value) for key, value in drawn.items()}

    def sample_independent(self, study: Any, trial: Any, param_name: str, param_distribution: Any) -> Any:
        drawn = self._sampler.sample_independent(study, trial, param_name, param_distribution)
        return self._chosen(trial, param_name, param_distribution, drawn)

    def after_trial(self, *arguments: Any) -> None:
        self._sampler.after_trial(*arguments)

    def _chosen(self, trial: Any, key: str, distribution: Any, drawn: Any) -> Any:
        if trial.number not in self._earlier:
            return drawn
        text = self._earlier[trial.number].get(key, "")
        try:
            if isinstance(distribution, optuna.distributions.CategoricalDistribution):
                return distribution.choices[[str(choice) for choice in distribution.choices].index(text)]
            value = distribution.to_external_repr(float(text))
            if distribution.low <= value <= distribution.high and str(value) == text:
                return value
        except ValueError:
            pass
        raise InputError(
            f"A resume cannot change the values to try for {key}: trial {trial.number} had {text or 'none'}. "
            "Repeat the study's own command, or start a new study in another folder."
        )
