"""Arrays over states, players and actions as tables with the game's labels: a row for each legal action."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from torch import Tensor

from marl_torch._display import MOST_ROWS, Overview, Shown, frame
from marl_torch.games.names import Names, make_names

if TYPE_CHECKING:
    import pandas as pd

    from marl_torch.games.base import Game


@dataclass(frozen=True)
class Listing:
    """What it takes to label a game's arrays.

    Attributes:
        names: The labels.
        legal: [state, player, action].
    """

    names: Names
    legal: np.ndarray

    @classmethod
    def of(cls, game: "Game") -> Self:
        return cls(game.names, game.legal.cpu().numpy())

    @classmethod
    def numbered(cls, states: int, players: int, actions: int) -> Self:
        """For arrays whose game is not known."""
        return cls(make_names(states, [actions] * players), np.ones((states, players, actions), dtype=bool))

    def labels(self, states: np.ndarray, players: np.ndarray, actions: np.ndarray) -> dict[str, np.ndarray]:
        """The columns `state`, `player` and `action` of the rows with these indices."""
        by_player = np.full(self.legal.shape[1:], "", dtype=object)
        for player, own in enumerate(self.names.actions):
            by_player[player, : len(own)] = own
        return {
            "state": np.array(self.names.states, dtype=object)[states],
            "player": np.array(self.names.players, dtype=object)[players],
            "action": by_player[players, actions],
        }

    def frame(self, columns: Mapping[str, Tensor], most: int | None = None) -> "pd.DataFrame":
        """The first `most` rows, or all. A column is [state], [state, player] or [state, player, action]."""
        places = tuple(axis[:most] for axis in np.nonzero(self.legal[:most]))
        numbers = {name: array.detach().cpu().numpy()[places[: array.ndim]] for name, array in columns.items()}
        return frame(self.labels(*places) | numbers)

    def overview(self, heading: str, columns: Mapping[str, Tensor]) -> Overview:
        return Overview(heading, self.frame(columns, MOST_ROWS), int(self.legal.sum()))


class Labelled(Shown):
    """A frozen result that knows its game's labels. They are no field, so that `asdict` gives only numbers."""

    def _labelled_by(self, game: "Game") -> Self:
        vars(self)["_listing"] = Listing.of(game)
        return self

    def _labels(self, shape: Any) -> Listing:
        """Those of the game, or numbers for arrays of this shape, [state, player, action]."""
        return vars(self).get("_listing") or Listing.numbered(*shape)
