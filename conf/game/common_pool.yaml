# A shared stock that heavy use wears down, for any number of players. See docs/how-to/many-players.md.
_target_: marl_torch.games.common_pool
players: 10
discount: 0.9
levels: 3  # efforts, evenly spaced from 0 to 1
degraded_stock: 0.4  # a good stock is 1
fragility: 0.6  # what full effort by all adds to the chance of a degraded stock
floor: 0.05  # the least chance of each change of state
