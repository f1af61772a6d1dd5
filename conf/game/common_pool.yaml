# A shared stock that heavy use wears down, for any number of players. See docs/how-to/many-players.md.
_target_: marl_torch.games.common_pool
players: 10  # how many players
discount: 0.9  # the discount factor γ
levels: 3  # how many efforts there are, evenly spaced from 0 to 1
degraded_stock: 0.4  # the stock when it is degraded; a good stock is 1
# at the mean effort m, a good stock degrades with the chance floor + fragility·m, and a degraded one recovers with the
# chance floor + fragility·(1 - m)
fragility: 0.6
floor: 0.05  # the least chance of each change of state
