"""A trainer's `state_dict()` is a stored format. This reads the earlier ones.

Format 2 has these names, whichever engine wrote it:

- "learner.…": the learner's own state dict.
- "play.…": the tallies; see `engines.play.Play`. With networks they include the batch in progress.
- "logbook._extra_state", and with `record` "recorder._extra_state".
- "_extra_state": the format, the rounds, the seconds, the stopwatch, the batch sizes, the metrics level, and the
  referee's sums.
"""

from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor

from marl_torch.errors import InputError
from marl_torch.games import TabularGame
from marl_torch.games.indexing import sum_into
from marl_torch.learners import QLearner
from marl_torch.referee.readings import Clocks, Reader
from marl_torch.referee.recorder import COLUMNS

FORMAT = 2
# Where format 1 kept each sum on the compiled engine.
_COMPILED_SUMS = {
    "advantages": "paths.behavior.advantages",
    "target_advantages": "paths.target.advantages",
    "target_regrets": "critic.regrets",
}


def current(state: Mapping[str, Any], reader: Reader) -> Mapping[str, Any]:
    """The state in today's format."""
    extra = state.get("_extra_state")
    version = extra.get("format", 1) if isinstance(extra, dict) else FORMAT
    if version > FORMAT:
        raise InputError(f"This state has format {version}, and this version reads {FORMAT}. Upgrade marl-torch.")
    return _from_format_1(state, reader) if version == 1 else state


def _from_format_1(old: Mapping[str, Any], reader: Reader) -> dict[str, Any]:
    new: dict[str, Any] = {"play.unchanged": torch.zeros_like(old["play.movement"])}
    referee = {}
    for key, part in old.items():
        owner, _, name = key.partition(".")
        if owner == "referee":
            referee[name] = part
        elif owner == "actor" and isinstance(reader.learner, QLearner):
            new["play.unchanged" if name == "unchanged" else f"learner.{name}"] = part
        else:
            new[f"learner.{key}" if owner in ("actor", "critic", "baselines") else key] = part
    sums = _sums_of_compiled(referee, reader) if "paths.behavior.law" in referee else referee
    levels = {"values": "tracked", "target_advantages": "full", "advantages": "exact"}
    level = next(
        (level for name, level in levels.items() if name in sums), "gaps" if old["play.law"].numel() else "none"
    )
    new["_extra_state"] = old["_extra_state"] | {"format": FORMAT, "level": level, "referee": sums}
    if "recorder._extra_state" in old:
        new["recorder._extra_state"] = _recording(old["recorder._extra_state"], reader)
    return new


def _sums_of_compiled(buffers: Mapping[str, Tensor], reader: Reader) -> dict[str, Tensor]:
    """The compiled engine padded its last axes, and summed a table's advantages by joint action."""
    game = reader.game
    sums = {name: buffers[old] for name, old in _COMPILED_SUMS.items() if old in buffers}
    if isinstance(game, TabularGame):
        sums = {
            name: sum_into(part[..., : game.law_size], game._digits, game.legal.shape[-1])
            for name, part in sums.items()
        }
    sums["law"] = buffers["paths.behavior.law"][..., : game.law_size]
    if "critic.errors" in buffers:
        sums["errors"] = buffers["critic.errors"][:, 0]
    if not buffers["paths.behavior.rows"].numel():
        sums["values"] = buffers["paths.behavior.values"][..., : game.num_states].mT
    return sums


def _recording(columns: list[Tensor], reader: Reader) -> dict[str, Tensor]:
    """Format 1 kept each round's clocks, from which its learners' behavior follows."""
    if not columns:
        return {}
    targets, visits, clocks, lengths, stages = columns
    _, steps, episodes, _ = clocks.unbind(-1)
    on_device = [part.double().to(reader.uniform.device) for part in (visits, steps, episodes, targets)]
    behaviors = reader.behavior(Clocks(*on_device[:3]), on_device[3]).cpu()
    return dict(zip(COLUMNS, (behaviors, targets, episodes, lengths, stages), strict=True))
