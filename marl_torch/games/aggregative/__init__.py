"""Games of many players who meet only through the loads that they put on a few resources."""

from marl_torch.games.aggregative.game import AggregativeGame

__all__ = ["AggregativeGame"]
