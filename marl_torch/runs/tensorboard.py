"""A run's TensorBoard events: the mean over replicas, their spread, each bound beside its metric, and the settings."""

import os
import re
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from tensorboard.compat.proto.event_pb2 import Event, SessionLog
from tensorboard.compat.proto.summary_pb2 import Summary
from tensorboard.plugins.custom_scalar import layout_pb2
from tensorboard.plugins.custom_scalar import metadata as layout_metadata
from tensorboard.plugins.hparams.summary_v2 import hparams_pb
from tensorboard.summary.writer.record_writer import RecordWriter
from tensorboard.util.tensor_util import make_tensor_proto

from marl_torch.games import Game
from marl_torch.trainers import History

_MOST_PROBABILITIES = 64
_BOUNDS = {
    "Regret-evaluation theorem": ("amcr/target", "bound/regret_evaluation"),
    "MCCE gap: largest violation + γC": ("gap/mcce", "bound/mcce"),
    "REINFORCE: bound on expected AMCR": ("amcr/behavior", "bound/reinforce"),
}


class Board:
    """Writes the rows of a history as they come. It replaces earlier events, so a resumed run is one curve."""

    def __init__(self, folder: Path, game: Game, settings: Mapping[str, Any]) -> None:
        self._path = _next_file(folder)
        self._written = 0
        self._actions = _action_tags(game)
        plain = {key: value if isinstance(value, int | float | str) else str(value) for key, value in settings.items()}
        trial = hparams_pb(plain, trial_id="")  # Then TensorBoard names the trial after its folder, and merges none.
        # A start tells a running TensorBoard to forget what it has read, unless it is the first that it sees.
        starts = [Event(step=0, session_log=SessionLog(status=SessionLog.START)) for _ in range(2)]
        self._append([Event(file_version="brain.Event:2"), *starts, Event(summary=trial)])

    def write(self, history: History) -> None:
        """Add the rows that are new."""
        events = []
        for row in range(self._written, len(history.rounds)):
            scalars = self._scalars(history, row)
            if row == 0:
                events.append(Event(summary=_layout(list(history.metrics), self._actions, history)))
            values = [Summary.Value(tag=tag, simple_value=value) for tag, value in scalars.items()]
            events.append(Event(step=int(history.rounds[row]), summary=Summary(value=values)))
        self._append(events)
        self._written = len(history.rounds)

    def _scalars(self, history: History, row: int) -> dict[str, float]:
        scalars = {}
        for tag, column in history.metrics.items():
            replicas = column[row]
            if not np.isnan(replicas).any():
                scalars[tag] = replicas.mean()
                if len(replicas) > 1:
                    scalars |= {f"spread/{tag}/min": replicas.min(), f"spread/{tag}/max": replicas.max()}
        if history.profiles:
            # Replicas may settle on different equilibria, and their mean would be a policy that none plays.
            scalars |= {tag: history.profiles["target"][row, 0][place] for tag, place in self._actions.items()}
        return scalars

    def _append(self, events: Sequence[Event]) -> None:
        with self._path.open("ab") as stream:
            for event in events:
                event.wall_time = time.time()
                RecordWriter(stream).write(event.SerializeToString())


def _next_file(folder: Path) -> Path:
    """Empty the earlier event files, and name one that sorts after them, whatever this node's clock says.

    TensorBoard's Python loader reads files in the order of their names, and stalls for good if its own one is deleted.
    """
    stamp = int(time.time())
    for old in folder.glob("events.out.tfevents.*"):
        if old.is_symlink() or old.stat().st_nlink > 1 or not os.access(old, os.W_OK):
            old.unlink()  # Its content is also another folder's, or another user's.
        old.write_bytes(b"")
        if earlier := re.match(r"events\.out\.tfevents\.(\d+)", old.name):
            stamp = max(stamp, int(earlier[1]) + 1)
    return folder / f"events.out.tfevents.{stamp}.{os.getpid()}"


def _action_tags(game: Game) -> dict[str, tuple[int, int, int]]:
    if game.legal.sum() > _MOST_PROBABILITIES:
        return {}
    names = game.names

    def tag(state: int, player: int, action: int) -> str:
        parts = (f"state {names.states[state]}", names.players[player], names.actions[player][action])
        return "/".join(["policy_of_replica_0", *(part.replace("/", "∕") for part in parts)])

    return {tag(*place): (place[0], place[1], place[2]) for place in game.legal.nonzero().tolist()}


def _layout(tags: Sequence[str], actions: Mapping[str, object], history: History) -> Summary:
    """The charts of the Custom Scalars tab."""

    def lines(title: str, patterns: Sequence[str]) -> Any:
        return layout_pb2.Chart(title=title, multiline=layout_pb2.MultilineChartContent(tag=patterns))

    def band(tag: str) -> Any:
        series = layout_pb2.MarginChartContent.Series(value=tag, lower=f"spread/{tag}/min", upper=f"spread/{tag}/max")
        return layout_pb2.Chart(title=tag, margin=layout_pb2.MarginChartContent(series=[series]))

    several = history.metrics[tags[0]].shape[1] > 1
    pairs = dict.fromkeys(tag.rpartition("/")[0] for tag in actions if history.profiles)
    categories = {
        "Mean and range over replicas": [band(tag) for tag in tags if several and not tag.startswith("bound/")],
        "Bounds, in the game's own units": [
            lines(title, [f"^{tag}$" for tag in pair]) for title, pair in _BOUNDS.items() if set(pair) <= set(tags)
        ],
        "Target policy of replica 0": [lines(pair.partition("/")[2], [f"^{re.escape(pair)}/"]) for pair in pairs],
    }
    # TensorBoard shows a category's charts from last to first.
    kept = [layout_pb2.Category(title=title, chart=charts[::-1]) for title, charts in categories.items() if charts]
    tensor = make_tensor_proto(layout_pb2.Layout(category=kept).SerializeToString())
    about = layout_metadata.create_summary_metadata()
    return Summary(value=[Summary.Value(tag=layout_metadata.CONFIG_SUMMARY_TAG, tensor=tensor, metadata=about)])
