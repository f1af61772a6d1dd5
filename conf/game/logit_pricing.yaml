# Calvano, Calzolari, Denicolò and Pastorello's repeated pricing game. The state is the last prices.
_target_: marl_torch.games.logit_pricing
players: 2  # how many firms
prices: 15  # how many prices are on the grid
memory: 1  # how many past rounds the state holds
quality: 2.0  # the quality index of a product: one value, or one for each firm
outside_good: 0.0  # the quality index of buying nothing
cost: 1.0  # the cost of a unit: one value, or one for each firm, such as [1,0.5]
differentiation: 0.25  # the logit scale μ
margin: 0.1  # how far the grid extends beyond the Nash and monopoly prices, as a fraction of their distance
price_range: null  # [lowest, highest], once or for each firm, in place of the margin
moves: simultaneous  # simultaneous, or alternating for one firm in each round
shocks: null  # what each level of demand adds to the quality, such as [-0.1,0.1]; the state holds the present one
shock_chances: null  # the chance of each next shock, or such a list for each present shock; null for even chances
discount: 0.95  # the discount factor γ
