"""The inputs and results in a run folder. Each file is replaced whole, so a reader never sees half of one."""

import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import torch

from marl_torch._arrays import replacing, write_arrays
from marl_torch.games import Game, PricingGame, TabularGame
from marl_torch.games.formats.npz import write_npz
from marl_torch.games.policies import name_arrays
from marl_torch.runs import policy_csv
from marl_torch.runs.summary import FORMAT, write_summary
from marl_torch.trainers import History, Result


def keep_inputs(folder: Path, game: Game | None, tables: Mapping[str, torch.Tensor | None]) -> None:
    """Copy the inputs into the folder, once, each table under its key."""
    if isinstance(game, TabularGame) and not (folder / "game.npz").exists():
        if isinstance(game, PricingGame):
            write_npz(game, folder / "game.npz", largest_dense=0)
        else:
            write_npz(game, folder / "game.npz")
    for key, table in tables.items():
        if table is not None and not (folder / f"{key}.npz").exists():
            name = "q" if key.endswith(".init_values") else "profile"
            write_arrays(folder / f"{key}.npz", {"format": FORMAT, name: table.cpu()})


def write_metrics(folder: Path, history: History) -> None:
    """`metrics.csv`, with a row for each logged round and replica, and `seconds.csv`, with one for each round."""
    lines = [",".join(["step", "replica", *history.metrics])]
    for done, replicas in zip(history.rounds, np.stack(list(history.metrics.values()), -1).tolist(), strict=True):
        for replica, row in enumerate(replicas):
            lines.append(",".join([str(done), str(replica), *map(_cell, row)]))
    _write_lines(folder / "metrics.csv", lines)
    times = (f"{done},{_cell(seconds)}" for done, seconds in zip(history.rounds, history.seconds.tolist(), strict=True))
    _write_lines(folder / "seconds.csv", ["step,seconds", *times])


def _cell(number: float) -> str:
    return "" if math.isnan(number) else repr(number)


def _write_lines(path: Path, lines: list[str]) -> None:
    with replacing(path) as stream:
        stream.write("\n".join([*lines, ""]).encode())


def write_results(folder: Path, game: Game, result: Result, unit: str, finished: bool) -> None:
    """Everything but the checkpoint and the events. The summary comes last."""

    def write(name: str, **arrays: object) -> None:
        write_arrays(folder / f"{name}.npz", {"format": FORMAT, **arrays}, compress=True)

    write_metrics(folder, result.history)
    policy_csv.write(folder / "policy.csv", result)
    if result.target.size:
        policies = {"target": result.target, "behavior": result.behavior, "average": result.average}
        standing = {"states": result.states} if isinstance(game, PricingGame) else {}
        learned = {} if result.q is None else {"q": result.q}
        write("policy", **policies, **learned, **standing, **name_arrays(game))
    if result.history.profiles:
        write("snapshots", steps=result.history.rounds, **result.history.profiles)
    if result.regrets is not None:
        worst = np.where(game.legal.cpu().numpy(), result.regrets, -np.inf)
        write(
            "regrets", regrets=result.regrets, amcr=worst.max(-1).clip(0), action=worst.argmax(-1), visits=result.visits
        )
    if result.trajectory is not None:
        write("trajectory", **vars(result.trajectory))
    write_summary(
        folder,
        result.seconds,
        result.metrics,
        engine=result.engine,
        level=result.level,
        finished=finished,
        steps=int(result.stages[0]),
        **({} if unit == "steps" else {unit: result.rounds}),
        payoffs=result.payoffs.tolist(),
        notes=dict(result.notes),
    )
