"""`checkpoint.pt`: a trainer's whole state, as tensors and plain data that load without running code."""

import json
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch

from marl_torch._arrays import compressing, replacing
from marl_torch.errors import InputError
from marl_torch.runs.provenance import digests
from marl_torch.runs.settings import require_same_run
from marl_torch.trainers import Trainer

FORMAT = 2


def save(path: Path, trainer: Trainer, settings: Mapping[str, Any], earlier: Mapping[str, Any] | None = None) -> None:
    """Write the trainer's state, or an `earlier` one. The old checkpoint stays until the new one is whole."""
    parts = earlier or trainer.state_dict()
    state = {name: part.cpu() if torch.is_tensor(part) else part for name, part in parts.items()}
    content = {"format": FORMAT, "config": json.dumps(settings), "game": _game_digest(path), "state": state}
    size = sum(part.nbytes for part in state.values() if torch.is_tensor(part))
    with replacing(path) as file, compressing(file, size) as stream:
        try:
            torch.save(content, stream)
        except RuntimeError as error:
            # torch.save hides a full disk behind an error of its own.
            raise error.__context__ if isinstance(error.__context__, OSError) else error from None


def read(path: Path, settings: Mapping[str, Any]) -> dict[str, Any]:
    """The stored state, if the file is whole and belongs to a run with these settings."""
    try:
        with zipfile.ZipFile(path) as archive:
            if archive.testzip() is not None:  # torch.load does not look at the checksums.
                raise ValueError
        content = torch.load(path, map_location="cpu", weights_only=True)
        version = int(content["format"])
        if version <= FORMAT:
            stored = dict(json.loads(content["config"]))
            game = content["game"]
            state = dict(content["state"])
    except PermissionError:
        raise
    except Exception:
        raise InputError(
            f"{path} is damaged, or is no checkpoint. Restore it from a copy, or delete it to run again from the start."
        ) from None
    if version > FORMAT:
        raise InputError(f"{path} has format {version}, and this version reads {FORMAT}. Upgrade marl-torch.")
    require_same_run(stored, settings)
    if game != _game_digest(path):
        raise InputError(f"A resume cannot change the game: {path.with_name('game.npz')} is not as the run left it.")
    return state


def restore(trainer: Trainer, state: dict[str, Any]) -> None:
    """Put a stored state into a new trainer."""
    try:
        trainer.load_state_dict(state)
    except (RuntimeError, KeyError) as error:
        raise InputError(
            f"The checkpoint does not fit this run's parts on the {trainer.engine} engine. "
            f"Resume on the same kind of device, with the same code for your own parts. {error}"
        ) from None


def _game_digest(checkpoint: Path) -> str:
    return digests(checkpoint.parent).get("game", "")
