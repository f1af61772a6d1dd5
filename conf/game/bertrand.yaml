# Prices for one good: the cheapest firms split the demand. game.moves=alternating is Klein's. See docs/reference/market-games.md.
_target_: marl_torch.games.bertrand
players: 2  # how many firms
prices: 7  # how many prices are on the grid
memory: 1  # how many past rounds the state holds
demand: linear  # linear for quality - price, or unit for one unit at any price up to the quality
quality: 1.0  # the most that any buyer pays
cost: 0.0  # the cost of a unit: one value, or one for each firm, such as [1,0.5]
price_range: null  # [lowest, highest]; null runs from the lowest cost to the quality
moves: simultaneous  # simultaneous, or alternating for one firm in each round
shocks: null  # what each level of demand adds to the quality, such as [-0.1,0.1]; the state holds the present one
shock_chances: null  # the chance of each next shock, or such a list for each present shock; null for even chances
discount: 0.95  # the discount factor γ
