"""Where the solvers' profiles come from: a grid, a file, or the snapshots of a run."""

from pathlib import Path

import numpy as np
from torch import Tensor

from marl_torch import _checks
from marl_torch._arrays import read_arrays
from marl_torch.app.findings import Request
from marl_torch.errors import InputError
from marl_torch.games.policies import RUN_POLICIES, checked_profiles, read_policy_file
from marl_torch.solvers import grid_profiles


def read_candidates(
    request: Request, source: object, divisions: int, which: str, replica: int
) -> tuple[Tensor, np.ndarray | None]:
    """The profiles that `solver.candidates` names, [profile, state, player, action], and their state marginal."""
    if source in ("pure", "grid"):
        return grid_profiles(request.game, 1 if source == "pure" else divisions), None
    path = Path(str(source)).expanduser()
    if not path.exists():
        raise InputError(
            f"solver.candidates is {source!r}, and there is no such file. "
            "Give pure, grid, an .npz file that holds profiles, or a run's folder."
        )
    if path.name == "snapshots.npz" or (path.is_dir() and not (path / "solution.npz").exists()):
        return read_snapshots(request, path, [which], replica)[0], None
    file, arrays = read_policy_file(path, request.game)
    if "profiles" not in arrays:
        raise InputError(
            f'{file} holds no array named "profiles", only: {", ".join(arrays) or "none"}. Save a [profile, state, '
            "player, action] array with numpy.savez(path, profiles=...), or give a run's folder."
        )
    request.warn_of_another_game(file.parent)
    return checked_profiles(arrays["profiles"], request.game, f'"profiles" in {file}'), arrays.get("state_weights")


def read_snapshots(request: Request, run: object, policies: list[str], replica: int) -> list[Tensor]:
    """One replica's policies at the logged steps of a run, each [snapshot, state, player, action]."""
    path = Path(str(run)).expanduser()
    file = path / "snapshots.npz" if path.is_dir() else path
    if path.is_dir() and not file.exists():
        raise InputError(f"{path} has no snapshots.npz. Give the folder of one run; those of huge games keep none.")
    arrays = read_arrays(file)
    replica = _checks.whole("solver.replica", replica, least=0)
    request.warn_of_another_game(file.parent)
    paths = []
    for which in policies:
        if _checks.choice("solver.which", which, RUN_POLICIES) not in arrays or arrays[which].ndim != 5:
            raise InputError(f'{file} holds no snapshots named "{which}". Give the folder of a run.')
        if replica >= (count := arrays[which].shape[1]):
            raise InputError(f"solver.replica is {replica}, and {file} has {count}. Give 0 to {count - 1}.")
        paths.append(checked_profiles(arrays[which][:, replica], request.game, f'"{which}" in {file}'))
    return paths
