"""What differs between runs. Runs that differ only in their seeds are samples of one group."""

from collections.abc import Sequence
from typing import Any

from marl_torch.errors import InputError
from marl_torch.runs.reading import StoredRun
from marl_torch.runs.settings import CIRCUMSTANCES, HORIZONS

ONLY_GROUP = "all runs"
_SAME_GROUP = ("seed", "replicas", "record", *CIRCUMSTANCES)


def differing(runs: Sequence[StoredRun]) -> list[str]:
    """The keys whose value is not the same in all runs, with the config groups first and the game before those."""
    readable = [run for run in runs if run.settings]
    groups = {group for run in readable for group in run.record.get("choices", {})}
    keys = dict.fromkeys(key for run in readable for key in run.settings)
    found = [key for key in keys if len({run.settings.get(key) for run in readable}) > 1]
    rank = {"game": 0, "game.path": 0, "experiment": 3}
    return sorted(
        found, key=lambda key: (rank.get(key, 1 if key in groups else 4 if "_target_" in key else 2), "@" in key)
    )


def varied(runs: Sequence[StoredRun]) -> tuple[str, ...]:
    """The keys that name the groups.

    A key that only follows from others, as an actor's default step size does from the actor, is left out unless it
    was given on a command line. So two runs share a group only if they agree in every setting that counts.
    """
    readable = [run for run in runs if run.settings]
    typed = {text.lstrip("+").partition("=")[0] for run in readable for text in run.record.get("overrides", [])}
    candidates = [key for key in differing(runs) if key not in _SAME_GROUP and not _follows_seed(key, readable)]
    chosen = [key for key in candidates if key in typed and key not in ("experiment", *HORIZONS)]

    def count(keys: Sequence[str]) -> int:
        return len({tuple(run.settings.get(key) for key in keys) for run in readable})

    for key in candidates:
        if count([*chosen, key]) > count(chosen):
            chosen.append(key)
    return tuple(key for key in candidates if key in chosen)


def chosen_keys(runs: Sequence[StoredRun], wanted: Sequence[str]) -> list[str]:
    """The keys by which a user groups the runs, checked."""
    for key in wanted:
        if not any(key in run.settings for run in runs):
            keys = ", ".join(key for key in differing(runs) if "_target_" not in key)
            advice = f"These differ between the runs: {keys}." if keys else "The runs do not differ, so leave it out."
            raise InputError(f'group_by has "{key}", which is no setting of these runs. {advice}')
    return list(dict.fromkeys(wanted))


def pooled(runs: Sequence[StoredRun], keys: Sequence[str]) -> list[str]:
    """The settings that count, and yet differ within a group if the runs are grouped by these keys."""
    groups: dict[str, list[StoredRun]] = {}
    for run in runs:
        groups.setdefault(label(run.settings, keys), []).append(run)
    within = {key for members in groups.values() for key in differing(members)}
    return [key for key in varied(runs) if key in within]


def _follows_seed(key: str, runs: Sequence[StoredRun]) -> bool:
    """With `game.seed=${seed}`, each seed draws its own game, and the games are samples too."""
    return all(f"{key}=${{seed}}" in run.record.get("overrides", []) for run in runs if key in run.settings)


def label(settings: dict[str, Any], keys: Sequence[str]) -> str:
    """Some settings as they would be typed, such as "actor=hedge, actor.step_size=10"."""
    return ", ".join(f"{key}={as_typed(settings[key])}" for key in keys if key in settings)


def as_typed(value: Any) -> str:
    """A value in YAML's spelling. Equal numbers get equal text, and no digit is lost."""
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)
