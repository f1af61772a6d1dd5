"""A game from a Python function: two fleets share a stock of fish.

python examples/fishery.py
marl-torch train --config-dir examples/conf game=fishery
"""

from marl_torch import games, metrics


def fishery(capacity: int = 6, growth: float = 0.7, discount: float = 0.9) -> games.TabularGame:
    """The state is the stock. Each fleet catches up to two units, and an empty sea ends the game."""

    def catches(stock):
        return [range(min(2, stock // 2) + 1)] * 2

    def step(stock, caught):
        left = stock - sum(caught)
        if left == 0:
            return caught, games.GAME_OVER
        if left == capacity:
            return caught, left
        return caught, {left + 1: growth, left: 1 - growth}

    return games.from_function(
        step, capacity, catches, discount, player_names=["north", "south"], features=lambda stock: [stock / capacity]
    )


if __name__ == "__main__":
    game = fishery()
    print(f"States: {', '.join(game.names.states)}")
    print(f"MPE gap of uniform play: {metrics.mpe_gap(game, game.uniform_profile()):.4f}")
