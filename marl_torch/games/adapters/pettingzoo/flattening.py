"""Gymnasium's `flatten`, for all agents at once. A call of NumPy costs about the same for one entry as for all."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from marl_torch.games.adapters.pettingzoo.spaces import Layout

_LARGEST = np.finfo(float).max


class Flattening:
    """Gives the vectors of one value from each layout, [layout, feature], padded with zeros to `length`."""

    def __init__(self, layouts: Sequence[Layout], length: int) -> None:
        self._layouts = layouts
        self._shape = (len(layouts), length)
        leaves = [leaf for layout in layouts for leaf in layout.leaves]
        self._applies = bool(leaves) and not any(layout.others for layout in layouts)
        if not self._applies:
            return
        self._dtypes = [None if leaf.whole else leaf.dtype for leaf in leaves]
        sizes = [leaf.low.size for leaf in leaves]
        low = np.concatenate([leaf.low for leaf in leaves]).clip(min=-_LARGEST)
        high = np.concatenate([leaf.high for leaf in leaves]).clip(max=_LARGEST)
        whole = np.repeat([leaf.whole for leaf in leaves], sizes)
        self._bounds = {True: (low, high), False: (np.where(whole, low, -_LARGEST), np.where(whole, high, _LARGEST))}
        self._one_hot = np.repeat([leaf.one_hot for leaf in leaves], sizes)
        self._is_in_place = not self._one_hot.any() and len(low) == len(layouts) * length
        places = [row * length + _places(layout) for row, layout in enumerate(layouts)]
        self._places = np.concatenate(places) - np.where(self._one_hot, low, 0)

    def __call__(self, values: Sequence[Any], within_bounds: bool) -> np.ndarray | None:
        """None unless all parts are arrays, with finite entries, and with the discrete ones in their spaces.

        Args:
            values: One for each layout.
            within_bounds: Whether continuous entries must lie in their spaces too.
        """
        if not self._applies:
            return None
        parts = []
        for layout, value in zip(self._layouts, values, strict=True):
            parts += layout.entries(value)
        try:
            entries = np.concatenate(list(map(np.asarray, parts, self._dtypes)), dtype=float)
        except (TypeError, ValueError):
            return None
        low, high = self._bounds[within_bounds]
        if np.count_nonzero((entries >= low) & (entries <= high)) < len(entries):
            return None
        if self._is_in_place:
            return entries.reshape(self._shape)
        vectors = np.zeros(self._shape)
        vectors.put((self._places + entries * self._one_hot).astype(int), np.where(self._one_hot, 1.0, entries))
        return vectors


def _places(layout: Layout) -> np.ndarray:
    """Where each entry begins in the layout's vector."""
    widths = [leaf.high - leaf.low + 1 if leaf.one_hot else np.ones_like(leaf.low) for leaf in layout.leaves]
    return np.concatenate([[0], *widths]).cumsum()[:-1]
